/** Cuts text into the words and operators of sh(1). It forgives what a web page or a mail does to pasted commands. */

import { CLOSING_QUOTES, normaliseText } from "./text";

export class ShellSyntaxError extends Error {
  constructor(
    readonly line: number,
    message: string,
  ) {
    super(message);
  }
}

/** The pieces of a word that lie between its uses of `$?`. */
export type Word = readonly string[];

export type Token = { readonly line: number; readonly text: string } & (
  { readonly kind: "word"; readonly word: Word } | { readonly kind: "operator" | "redirection" | "comment" }
);

/** `$ `, `% `, `user@host:~ # ` and `[user@host ~]$ `. A bare `# ` starts a comment. */
const PROMPT = /[^\S\n]*(?:[$%]|[\w.-]+@[\w.-]+(?::\S*?)? ?[#$%]|\[[\w.-]+@[^\]\n]{1,200}\][#$%])(?=\s|$)/y;
const BLANKS = /(?:[^\S\n]|\\\n)+/y;
const COMMENT = /#[^\n]*/y;
const OPERATOR = /&&|\|\||[;&|\n]/y;
const REDIRECTION = /(?:2>&1|1?>&2|[12&]?>>?[^\S\n]*\/dev\/null)(?![^\s;&|])/y;
const PLAIN = /[^\s;&|<>()`$\\'"‘’“”„]+/y;
const EXPANSION = /`|\$[\w{(@*#!$]/y;

class Lexer {
  private at = 0;
  private line = 1;

  constructor(private readonly text: string) {}

  *tokens(): Generator<Token> {
    for (;;) {
      if (this.at === 0 || this.text[this.at - 1] === "\n") this.take(PROMPT);
      this.take(BLANKS);
      if (this.at >= this.text.length) return;
      const { line, at } = this;
      const kind = this.take(COMMENT)
        ? "comment"
        : this.take(REDIRECTION)
          ? "redirection"
          : this.take(OPERATOR)
            ? "operator"
            : null;
      if (kind !== null) yield { kind, line, text: this.text.slice(at, this.at) };
      else yield { kind: "word", line, word: this.word(), text: this.text.slice(at, this.at) };
    }
  }

  private take(pattern: RegExp): string {
    pattern.lastIndex = this.at;
    return this.skip(pattern.exec(this.text)?.[0].length ?? 0);
  }

  private skip(count: number): string {
    const taken = this.text.slice(this.at, (this.at += count));
    for (const character of taken) if (character === "\n") this.line++;
    return taken;
  }

  private word(): Word {
    const pieces = [""];
    while (this.at < this.text.length && !/[\s;&|]/.test(this.text[this.at])) {
      REDIRECTION.lastIndex = this.at;
      if (this.text[this.at] === ">" && REDIRECTION.test(this.text)) break;
      const plain = this.take(PLAIN).replace(/[‐‑–−]/g, "-");
      const next = this.text[this.at];
      const closers = CLOSING_QUOTES[next];
      if (plain !== "") pieces[pieces.length - 1] += plain;
      else if (closers !== undefined) this.quoted(pieces, closers);
      else if ("<>".includes(next)) this.fail("only /dev/null and 2>&1 can be redirected to; quote a > that is text");
      else if ("()".includes(next)) this.fail(`"${next}" unexpected; quote it if it is text`);
      else this.character(pieces, /./s);
    }
    return pieces;
  }

  private quoted(pieces: string[], closers: string): void {
    const { line } = this;
    this.skip(1);
    for (;;) {
      if (this.at >= this.text.length) throw new ShellSyntaxError(line, "Unterminated quoted string");
      if (closers.includes(this.text[this.at])) break;
      if (closers.includes("'")) pieces[pieces.length - 1] += this.skip(1);
      else this.character(pieces, /["$`\\\n]/);
    }
    this.skip(1);
  }

  private character(pieces: string[], escapable: RegExp): void {
    if (this.take(/\$\?/y)) return void pieces.push("");
    if (this.take(EXPANSION)) this.fail("there are no variables but $?, and no command substitution");
    const character = this.skip(1);
    const escapes = character === "\\" && escapable.test(this.text.charAt(this.at));
    pieces[pieces.length - 1] += escapes ? this.skip(1).replace("\n", "") : character;
  }

  private fail(message: string): never {
    throw new ShellSyntaxError(this.line, message);
  }
}

export function tokenize(text: string): Token[] {
  return [...new Lexer(normaliseText(text)).tokens()];
}
