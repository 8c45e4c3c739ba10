/** Conditionals and `#define`s. Nothing is expanded, because the port keeps upstream's macros by name. */

import { closingParenthesis, type Token } from "./tokens";

export interface Macro {
  readonly name: string;
  readonly parameters?: readonly string[];
  readonly body: readonly Token[];
  /** The whole directive. */
  readonly tokens: readonly Token[];
}

export interface Preprocessed {
  /** What the compiler would see. */
  readonly code: Token[];

  /** The conditionals themselves, and the arms that they leave out. */
  readonly conditional: Token[];
}

export interface Environment {
  isDefined(name: string): boolean;
  isTrue(condition: readonly Token[], at: Token): boolean;
  define(macro: Macro): void;
  fail(at: Token, reason: string): never;
}

function linesOf(tokens: readonly Token[]): Token[][] {
  const lines: Token[][] = [];
  for (const token of tokens) {
    if (token.startsLine) lines.push([]);
    lines[lines.length - 1].push(token);
  }
  return lines;
}

function macroOf(tokens: readonly Token[]): Macro {
  const [, , name, next] = tokens;
  if (next?.text !== "(" || next.start !== name.end) return { name: name.text, body: tokens.slice(3), tokens };
  const close = closingParenthesis(tokens, 3);
  const parameters = tokens.slice(4, close).flatMap(({ text }) => (text === "," ? [] : [text]));
  return { name: name.text, parameters, body: tokens.slice(close + 1), tokens };
}

/** The lines inside a header's include guard, or all of them. */
function withoutGuard(lines: Token[][]): Token[][] {
  const [first, second, last] = [lines[0], lines[1], lines.at(-1)].map((line) => line?.map(({ text }) => text) ?? []);
  const isGuard = first[1] === "ifndef" && second[1] === "define" && first[2] === second[2] && last[1] === "endif";
  return isGuard && /_H_*$/.test(first[2]) ? lines.slice(2, -1) : lines;
}

export function preprocess(tokens: readonly Token[], environment: Environment): Preprocessed {
  const result: Preprocessed = { code: [], conditional: [] };
  const open: { at: Token; active: boolean; settled: boolean }[] = [];
  const isActive = (): boolean => open.every(({ active }) => active);

  for (const line of withoutGuard(linesOf(tokens))) {
    const [at] = line;
    const directive = at.text === "#" ? (line.at(1)?.text ?? "") : undefined;
    const holds = (): boolean => {
      if (directive === "if" || directive === "elif") return environment.isTrue(line.slice(2), at);
      return directive === "else" || environment.isDefined(line.at(2)?.text ?? "") === (directive === "ifdef");
    };

    if (directive === "if" || directive === "ifdef" || directive === "ifndef") {
      const active = isActive() && holds();
      open.push({ at, active, settled: active });
    } else if (directive === "elif" || directive === "else" || directive === "endif") {
      const arm = open.pop() ?? environment.fail(at, `#${directive} without #if`);
      const active = directive !== "endif" && !arm.settled && isActive() && holds();
      if (directive !== "endif") open.push({ at: arm.at, active, settled: arm.settled || active });
    } else if (isActive()) {
      if (directive === undefined) for (const token of line) result.code.push(token);
      if (directive === "define") {
        const macro = line.length > 2 ? macroOf(line) : environment.fail(at, "#define without a name");
        environment.define(macro);
      }
      if (directive === undefined || directive === "define" || directive === "include") continue;
    }
    for (const token of line) result.conditional.push(token);
  }
  if (open.length > 0) environment.fail(open[0].at, "#if without #endif");
  return result;
}
