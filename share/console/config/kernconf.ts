/** A kernel configuration, as config(5) describes it. */

import { ConfigError, excerpt } from "../text";
import { passedOver, type TextFile, wordsOf } from "./assignments";

const MAX_INCLUDES = 100;
/** FreeBSD's own files, none of which names gve. */
const STOCK_FILE = /^(GENERIC(-[A-Z]+)?|MINIMAL(-[A-Z]+)?|DEFAULTS|std\.\w+)$/;
const CHECK_OPTIONS = ["INVARIANTS", "WITNESS"];
const KEYWORD =
  /^(include|includeoptions|ident|machine|maxusers|hints|env|envvar|files|profile|(no)?(cpu|devices?|options?|makeoptions?))$/i;

/** Finds a file that `from` includes. It throws an Error that says why if it cannot. */
export type Includer = (path: string, from: TextFile) => TextFile;

interface Directive {
  readonly line: number;
  text: string;
}

/** An indented line goes on with the one before, unless it starts with a keyword and so can only be a directive. */
function directivesOf({ text }: TextFile): Directive[] {
  const directives: Directive[] = [];
  for (const [index, raw] of text.replace(/[“”„]/g, '"').split("\n").entries()) {
    const code = /^(?:"[^"]*"|[^#])*/.exec(raw)?.[0] ?? "";
    for (const [i, part] of (code.match(/(?:"[^"]*"|[^;])+/g) ?? []).entries()) {
      const last = directives.at(-1);
      const goesOn = i === 0 && /^\s/.test(part) && !KEYWORD.test(wordsOf(part).at(0) ?? "");
      if (goesOn && last !== undefined) last.text += part;
      else if (part.trim() !== "") directives.push({ line: index + 1, text: part });
    }
  }
  return directives;
}

/** The items of `A, B=1, C+="x y"`, or null. */
function itemsOf(text: string): { name: string; appends: boolean; value: string }[] | null {
  const matches = [
    ...text.matchAll(/\s*"?([\w.[\]-]+)"?(?:\s*(\+?=)\s*("(?:\\.|[^"\\])*"|(?:\\.|[^\s,"\\])*))?\s*(?:,(?=\s*\S)|$)/gy),
  ];
  if (matches.length === 0 || matches.map(([all]) => all).join("") !== text) return null;
  return matches.map(([, name, sign, value = ""]) => ({
    name,
    appends: sign === "+=",
    value: value.replace(/^"|"$/g, ""),
  }));
}

export class Kernconf {
  /** Whether each of INVARIANTS and WITNESS is on, if the file says. */
  readonly checkOptions = new Map<string, boolean>();
  private builtIn = false;
  private readonly makeOptions = new Map<string, string>();
  private readonly unused: string[] = [];
  private includes = 0;

  constructor(
    private readonly file: TextFile,
    private readonly include: Includer,
  ) {
    this.read(file);
  }

  get driver(): "built in" | "module" | "left out" {
    const names = (option: string): boolean => wordsOf(this.makeOptions.get(option) ?? "").includes("gve");
    if (this.builtIn) return "built in";
    const overridden =
      this.makeOptions.has("MODULES_OVERRIDE") && !names("MODULES_OVERRIDE") && !names("MODULES_EXTRA");
    return overridden || names("WITHOUT_MODULES") || this.makeOptions.has("NO_MODULES") ? "left out" : "module";
  }

  /** The shim's checks go together, so they are off only once both options are taken out. */
  get checks(): boolean {
    return CHECK_OPTIONS.some((option) => this.checkOptions.get(option) !== false);
  }

  notices(): string[] {
    return passedOver(this.file, this.unused);
  }

  private read(file: TextFile): void {
    for (const { line, text } of directivesOf(file)) {
      const refuse = (reason: string): never => {
        throw new ConfigError(file.name, line, reason);
      };
      const [word] = wordsOf(text);
      const rest = text.trim().slice(word.length).trim();
      const syntaxError = (): never => refuse(`syntax error: ${excerpt(text)}`);
      if (!KEYWORD.test(word) || rest === "") syntaxError();
      const keyword = word.toLowerCase().replace(/(?<=device|option)s$/, "");

      if (keyword === "include") this.readIncluded(rest.replace(/^"|"$/g, ""), file, refuse);
      else if (!/^(no)?(device|option|makeoption)$/.test(keyword)) this.passOver(keyword, rest, syntaxError);
      else for (const item of itemsOf(rest) ?? syntaxError()) this.set(keyword, item, refuse);
    }
  }

  private passOver(keyword: string, rest: string, syntaxError: () => never): void {
    // Too many words mean that the next line was indented by mistake, and would be lost.
    if (wordsOf(rest.replace(/"[^"]*"/g, "_")).length > (keyword === "machine" ? 2 : 1)) syntaxError();
    if (keyword !== "ident") this.unused.push(`${keyword} ${rest}`);
  }

  private set(
    keyword: string,
    item: { name: string; appends: boolean; value: string },
    refuse: (reason: string) => never,
  ): void {
    const { name, appends, value } = item;
    const on = !keyword.startsWith("no");
    if (keyword.endsWith("device") && /^(if_)?gve$/i.test(name)) {
      if (name.toLowerCase() !== "gve") refuse(`device "${name}" is unknown: the device is gve`);
      this.builtIn = on;
    } else if (keyword.endsWith("makeoption") && name.includes("MODULES")) {
      if (on) this.makeOptions.set(name, appends ? `${this.makeOptions.get(name) ?? ""} ${value}` : value);
      else this.makeOptions.delete(name);
    } else if (keyword.endsWith("option") && CHECK_OPTIONS.includes(name)) {
      this.checkOptions.set(name, on);
    } else if (name !== "INVARIANT_SUPPORT") {
      this.unused.push(`${keyword} ${name}`);
    }
  }

  private readIncluded(path: string, from: TextFile, refuse: (reason: string) => never): void {
    const name = path.replace(/^.*\//, "");
    if (STOCK_FILE.test(name)) {
      if (/DEBUG$/i.test(name))
        for (const option of CHECK_OPTIONS) this.checkOptions.set(option, !/NODEBUG$/i.test(name));
      return;
    }
    if (++this.includes > MAX_INCLUDES)
      refuse(`more than ${MAX_INCLUDES} includes: does ${excerpt(path)} include itself?`);
    let included: TextFile;
    try {
      included = this.include(path, from);
    } catch (error) {
      if (!(error instanceof Error)) throw error;
      refuse(`cannot open included file: ${error.message}`);
    }
    this.read(included);
  }
}
