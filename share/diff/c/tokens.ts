/** C's tokens, without comments or white space. */

import { createHash } from "node:crypto";

export interface Token {
  readonly text: string;
  readonly start: number;
  readonly end: number;
  /** The first of a line, once continued lines are joined. */
  readonly startsLine: boolean;
}

const TOKEN = new RegExp(
  [
    /(?<skipped>[^\S\n]+|\\[ \t]*\n|\/\*[^]*?\*\/|\/\/(?:\\\n|.)*)/,
    /"(?:\\[^]|[^"\\\n])*"|'(?:\\.|[^'\\\n])*'/,
    /\w+|\.\.\.|<<=|>>=|->|\+\+|--|<<|>>|&&|\|\||##|\/\*|[-+*/%&|^<>=!]=|[^]/,
  ]
    .map(({ source }) => source)
    .join("|"),
  "g",
);

export function tokenize(text: string): Token[] {
  const tokens: Token[] = [];
  let startsLine = true;
  for (const { 0: word, index, groups } of text.matchAll(TOKEN)) {
    if (groups?.skipped !== undefined) continue;
    if (word !== "\n") tokens.push({ text: word, start: index, end: index + word.length, startsLine });
    startsLine = word === "\n";
  }
  return tokens;
}

export function between(tokens: readonly Token[], start: number, end: number): Token[] {
  return tokens.slice(countBefore(tokens, start), countBefore(tokens, end));
}

/** How many tokens start before an offset. */
export function countBefore(tokens: readonly Token[], offset: number): number {
  let [low, high] = [0, tokens.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (tokens[middle].start < offset) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** The index of the parenthesis that closes the one at `open`, or of the last token if none does. */
export function closingParenthesis(tokens: readonly Token[], open: number): number {
  for (let i = open, depth = 0; i < tokens.length; i++) {
    if (tokens[i].text === "(") depth++;
    if (tokens[i].text === ")" && --depth === 0) return i;
  }
  return tokens.length - 1;
}

/** Adjacent strings are joined first, so that breaking a long line changes nothing. */
export function hashOf(tokens: readonly Token[]): string {
  const text = tokens.map((token) => token.text).join("\n");
  return createHash("sha256").update(text.replaceAll('"\n"', "")).digest("hex").slice(0, 16);
}
