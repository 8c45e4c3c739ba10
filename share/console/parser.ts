/** The shell's grammar: lists of pipelines, joined by `&&` and `||`, and ended by `;`, `&` or a new line. */

import { ShellSyntaxError, type Token, type Word } from "./lexer";

export interface SimpleCommand {
  readonly line: number;
  readonly words: Word[];
  readonly redirections: string[];
}

export interface Pipeline {
  /** What the status so far must be for this to run. */
  readonly after: "anything" | "success" | "failure";
  readonly commands: SimpleCommand[];
}

export interface List {
  readonly pipelines: Pipeline[];
  readonly inBackground: boolean;
  readonly text: string;
}

/** They would otherwise be taken for commands, and the body of a loop or a condition would run once. */
const KEYWORDS = ["if", "for", "while", "until", "case", "{"];

class Parser {
  private at = 0;

  constructor(private readonly tokens: readonly Token[]) {}

  *lists(): Generator<List> {
    while (this.skipNewlines() < this.tokens.length) {
      const start = this.at;
      const pipelines = [this.pipeline("anything")];
      for (let joint; (joint = this.take("&&", "||"));) {
        this.skipNewlines();
        pipelines.push(this.pipeline(joint === "&&" ? "success" : "failure"));
      }
      const texts = this.tokens.slice(start, this.at).map(({ text }) => text);
      yield { pipelines, text: texts.join(" "), inBackground: this.take(";", "&") === "&" };
    }
  }

  private pipeline(after: Pipeline["after"]): Pipeline {
    const commands = [this.command()];
    while (this.take("|")) {
      this.skipNewlines();
      commands.push(this.command());
    }
    return { after, commands };
  }

  private command(): SimpleCommand {
    const first = this.tokens.at(this.at);
    const { line } = first ?? this.tokens[this.at - 1];
    if (first?.kind !== "word") {
      throw new ShellSyntaxError(line, `${first === undefined ? "end of file" : `"${first.text}"`} unexpected`);
    }
    if (KEYWORDS.includes(first.text)) {
      throw new ShellSyntaxError(line, `"${first.text}" is not supported: there are no loops, conditions or groups`);
    }
    const command: SimpleCommand = { line, words: [], redirections: [] };
    for (let token; (token = this.tokens.at(this.at)) && token.kind !== "operator"; this.at++) {
      if (token.kind === "word") command.words.push(token.word);
      else command.redirections.push(token.text);
    }
    return command;
  }

  private take(...operators: string[]): string | null {
    const token = this.tokens.at(this.at);
    if (token?.kind !== "operator" || !operators.includes(token.text)) return null;
    this.at++;
    return token.text;
  }

  private skipNewlines(): number {
    while (this.take("\n"));
    return this.at;
  }
}

export function parse(tokens: readonly Token[]): List[] {
  return [...new Parser(tokens.filter(({ kind }) => kind !== "comment")).lists()];
}
