/** grep(1), head(1) and tail(1), for the end of a pipe. */

import { Flags, wholeNumber } from "../getopt";
import type { Filter } from "../pipeline";
import { Failure, UsageError } from "../process";

const MAX_LINES = 2 ** 31 - 1;
const GREP_TROUBLE = 2;

const CLASSES: Readonly<Partial<Record<string, string>>> = {
  alnum: "A-Za-z\\d",
  alpha: "A-Za-z",
  blank: " \\t",
  digit: "\\d",
  lower: "a-z",
  space: "\\s",
  upper: "A-Z",
  xdigit: "\\dA-Fa-f",
};

/** A POSIX pattern as JavaScript's. In a basic one, `(|+?{` are special only after a backslash. */
function translate(pattern: string, extended: boolean): string {
  return pattern.replace(/\[\^?\]?(?:\[:\w+:\]|[^\]])*\]|\\.|[(){}|+?]|^\*/g, (piece) => {
    if (piece.startsWith("[")) {
      const inside = piece
        .slice(1, -1)
        .replace(/\[:(\w+):\]|[\\\]]/g, (all, name: string) => CLASSES[name] ?? `\\${all}`);
      return `[${inside}]`;
    }
    if (piece === "\\<" || piece === "\\>") return "\\b";
    if (piece === "*") return "\\*";
    if (extended || !/[(){}|+?]/.test(piece)) return piece;
    return piece.length === 1 ? `\\${piece}` : piece[1];
  });
}

function compile(patterns: readonly string[], flags: Flags): RegExp {
  const sources = patterns.map((pattern) =>
    flags.has("F") ? pattern.replace(/[^\w\s]/g, "\\$&") : translate(pattern, flags.has("E")),
  );
  const any = `(?:${sources.join("|")})`;
  const source = flags.has("x") ? `^${any}$` : flags.has("w") ? `(?<!\\w)${any}(?!\\w)` : any;
  try {
    return new RegExp(source, flags.has("i") ? "gi" : "g");
  } catch {
    throw new Failure(`invalid regular expression: ${patterns.join(" ")}`, GREP_TROUBLE);
  }
}

export const grep: Filter = {
  name: "grep",
  summary: "after |, keep the lines that match",
  usage: ["[-cEFinoqvwx] [-A num] [-B num] [-C num] [-m num] [-e pattern | pattern]"],
  usageStatus: GREP_TROUBLE,
  open(process) {
    const flags = new Flags(process.args, "A:B:C:cEe:Fim:noqvwx", { anywhere: true });
    flags.expectOperands(flags.has("e") ? 0 : 1);
    const pattern = compile([...flags.values("e"), ...flags.operands], flags);
    const number = (text: string): number => wholeNumber(text, "number of lines", 0, MAX_LINES, GREP_TROUBLE);
    const [after, before] = ["A", "B"].map((letter) => number(flags.value(letter) ?? flags.value("C") ?? "0"));
    const most = flags.has("q") ? 1 : number(flags.value("m") ?? String(MAX_LINES));

    const earlier: string[] = [];
    let [lines, matches, lastShown, lastMatch] = [0, 0, 0, -Infinity];
    const show = (line: number, mark: string, text: string): void => {
      if (flags.has("c") || flags.has("q")) return;
      if (after + before > 0 && lastShown > 0 && line > lastShown + 1) process.print("--");
      lastShown = line;
      process.print(flags.has("n") ? `${line}${mark}${text}` : text);
    };
    return {
      line(text) {
        lines++;
        const found = text.match(pattern);
        if (matches < most && (found !== null) !== flags.has("v")) {
          matches++;
          lastMatch = lines;
          earlier.splice(0).forEach((line, i, { length }) => show(lines - length + i, "-", line));
          for (const part of flags.has("o") ? (found ?? []).filter(Boolean) : [text]) show(lines, ":", part);
        } else if (lines <= lastMatch + after) {
          show(lines, "-", text);
        } else if (earlier.push(text) > before) {
          earlier.shift();
        }
        return matches < most || lines < lastMatch + after;
      },
      end() {
        if (flags.has("c") && !flags.has("q")) process.print(String(matches));
        return matches > 0 ? 0 : 1;
      },
    };
  },
};

/** From `-n 5`, or the older `-5`. */
function lineCount(args: readonly string[]): string {
  const flags = new Flags(args.length === 1 ? [args[0].replace(/^-(?=\d)/, "-n")] : args, "n:");
  if (flags.operands.length > 0) throw new UsageError("it reads no files");
  return flags.value("n") ?? "10";
}

export const head: Filter = {
  name: "head",
  summary: "after |, keep the first lines",
  usage: ["[-n lines]"],
  open(process) {
    let left = wholeNumber(lineCount(process.args), "line count", 1, MAX_LINES);
    return {
      line(text) {
        process.print(text);
        return --left > 0;
      },
      end: () => 0,
    };
  },
};

export const tail: Filter = {
  name: "tail",
  summary: "after |, keep the last lines",
  usage: ["[-n [+]lines]"],
  open(process) {
    const text = lineCount(process.args);
    const count = wholeNumber(text.replace(/^[-+]/, ""), "line count", 0, MAX_LINES);
    const kept: string[] = [];
    let lines = 0;
    return {
      line(line) {
        if (text.startsWith("+")) {
          if (++lines >= count) process.print(line);
        } else if (kept.push(line) > count) {
          kept.shift();
        }
        return true;
      },
      end() {
        for (const line of kept) process.print(line);
        return 0;
      },
    };
  },
};
