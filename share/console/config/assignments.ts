/** The `name="value"` lines of loader.conf, rc.conf and sysctl.conf. Nothing in them is ever executed. */

import { CLOSING_QUOTES, ConfigError, excerpt } from "../text";

const MAX_VALUE_LENGTH = 65536;
const NAMES_IN_A_NOTICE = 4;

export interface TextFile {
  readonly name: string;
  readonly text: string;
}

export interface Assignment {
  readonly name: string;
  readonly value: string;
  readonly line: number;
  /** Only a real shell could work the value out. */
  readonly needsShell: boolean;
}

export interface Dialect {
  /** Sticky. It takes the name, which is its first group, and the sign after it. */
  readonly name: RegExp;
  /** As in sh(1), a quoted value may span lines, and a line may hold several assignments. */
  readonly isShell?: boolean;
  /** A value needs no quotes, and `$` means nothing in it. */
  readonly isLiteral?: boolean;
}

const BETWEEN = /(?:\s|#.*)*/y;
const BLANKS = /[^\S\n]*/y;
const VARIABLE = /\$(?:\{([\w.]+)\}|([A-Za-z_]\w*))/y;
const SUBSTITUTION = /`[^`]*`|\$\((?:[^()]|\([^()]*\))*\)|\$\{[^}]*\}/y;

class AssignmentReader {
  readonly assignments: Assignment[] = [];
  private readonly latest = new Map<string, Assignment>();
  private at = 0;
  private line = 1;
  private needsShell = false;

  constructor(
    private readonly file: TextFile,
    private readonly dialect: Dialect,
  ) {
    for (this.take(BETWEEN); this.at < file.text.length; this.take(BETWEEN)) this.assignment();
  }

  private assignment(): void {
    const { line, at, file, dialect } = this;
    const refuse = (reason: string): never => {
      throw new ConfigError(file.name, line, `${reason}: ${excerpt(file.text.slice(at))}`);
    };
    const name = this.take(dialect.name)?.[1] ?? refuse('not of the form name="value"');
    this.needsShell = false;
    const spaced = this.take(BLANKS)?.[0] !== "";
    const value = spaced && dialect.isShell && this.sees(dialect.name) ? "" : this.value(refuse);
    this.take(BLANKS);
    const goesOn = dialect.isShell && (this.take(/;/y) !== null || this.sees(dialect.name));
    if (!goesOn && !this.sees(/[#\n]|$/y)) refuse("a value of several words needs quotes");
    const assignment = { name, value, line, needsShell: this.needsShell };
    this.assignments.push(assignment);
    this.latest.set(name, assignment);
  }

  private value(refuse: (reason: string) => never): string {
    const { isShell, isLiteral } = this.dialect;
    const end = isLiteral ? /[^\S\n]*(?:[#\n]|$)/y : isShell ? /[\s#;]|$/y : /[\s#]|$/y;
    let value = "";
    let closers: string | undefined;
    while (closers !== undefined || !this.sees(end)) {
      if (this.sees(isShell ? /$/y : /\n|$/y)) refuse("a quote is not closed");
      const next = this.file.text[this.at];
      if (closers === undefined ? next in CLOSING_QUOTES : closers.includes(next)) {
        closers = closers === undefined ? CLOSING_QUOTES[next] : undefined;
        this.at++;
      } else {
        value += (isLiteral || closers?.includes("'") ? null : this.special()) ?? this.take(/[^]/y)?.[0];
      }
      if (value.length > MAX_VALUE_LENGTH) refuse(`a value is longer than ${MAX_VALUE_LENGTH} characters`);
    }
    return value;
  }

  /** What an escape or an expansion here stands for. */
  private special(): string | null {
    const escape = this.take(/\\([^])/y);
    if (escape !== null) return escape[1].replace("\n", "");
    const variable = this.take(VARIABLE);
    if (variable !== null) {
      const known = this.latest.get(variable[1] ?? variable[2]);
      this.needsShell ||= known?.needsShell ?? false;
      return known?.value ?? "";
    }
    const substitution = this.take(SUBSTITUTION);
    this.needsShell ||= substitution !== null;
    return substitution?.[0] ?? null;
  }

  private sees(pattern: RegExp): boolean {
    pattern.lastIndex = this.at;
    return pattern.test(this.file.text);
  }

  private take(pattern: RegExp): RegExpExecArray | null {
    pattern.lastIndex = this.at;
    const match = pattern.exec(this.file.text);
    for (const character of match?.[0] ?? "") if (character === "\n") this.line++;
    this.at += match?.[0].length ?? 0;
    return match;
  }
}

export function readAssignments(file: TextFile, dialect: Dialect): Assignment[] {
  return new AssignmentReader(file, dialect).assignments;
}

/** The last setting of each name that is ours, and the other names. */
export function sortOut(
  file: TextFile,
  assignments: readonly Assignment[],
  isOurs: (name: string) => boolean,
): { ours: Map<string, Assignment>; others: string[] } {
  const ours = new Map(assignments.filter(({ name }) => isOurs(name)).map((each) => [each.name, each]));
  for (const { name, line, needsShell } of ours.values()) {
    if (needsShell) throw new ConfigError(file.name, line, `${name} needs a shell, and nothing in a file is executed`);
  }
  return { ours, others: assignments.map(({ name }) => name).filter((name) => !ours.has(name)) };
}

/** One notice for all the settings of a file that are for other things, or none. */
export function passedOver({ name }: TextFile, settings: readonly string[]): string[] {
  const names = [...new Set(settings)];
  if (names.length === 0) return [];
  const more = names.length > NAMES_IN_A_NOTICE ? ` and ${names.length - NAMES_IN_A_NOTICE} more` : "";
  return [
    `${name}: passed over, as this machine has no use for: ${names.slice(0, NAMES_IN_A_NOTICE).map(excerpt).join(", ")}${more}`,
  ];
}

export function wordsOf(value: string): string[] {
  return value.match(/\S+/g) ?? [];
}
