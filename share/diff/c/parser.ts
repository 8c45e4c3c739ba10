/** tree-sitter, fed C without the kernel macros that are not C until they are expanded. */

import { Language, type Node, Parser } from "web-tree-sitter";
import { closingParenthesis, type Token } from "./tokens";

export const ATTRIBUTE =
  /^__(packed|aligned|unused|diagused|used|inline|always_inline|noinline|printflike|read_mostly|attribute__)$/;
const KEYWORDS = new Set(["sizeof", "return", "if", "while", "for", "switch", "else", "case"]);

let loading: Promise<Parser> | undefined;

export function loadParser(): Promise<Parser> {
  return (loading ??= Parser.init().then(async () =>
    new Parser().setLanguage(await Language.load(require.resolve("tree-sitter-c/tree-sitter-c.wasm"))),
  ));
}

/** The tokens as text that the grammar accepts, each at its own offset. */
export function parsableText(tokens: readonly Token[]): string {
  const words = tokens.map(({ text }) => text);
  const blank = (from: number, to: number): unknown => words.fill("", from, to + 1);
  let depth = 0;

  tokens.forEach(({ text }, i) => {
    if (text === "{") depth++;
    if (text === "}") depth--;
    const isCall = /^\w+$/.test(text) && words[i + 1] === "(" && !KEYWORDS.has(text);
    if (ATTRIBUTE.test(text)) return blank(i, isCall ? closingParenthesis(tokens, i + 1) : i);
    if (!isCall) return;
    // static MALLOC_DEFINE(...)
    if (words[i - 1] === "static") words[i - 1] = "";
    // SLIST_HEAD(, type)
    if (words[i + 2] === ",") words[i + 2] = "";
    const close = closingParenthesis(tokens, i + 1);
    // TAILQ_FOREACH(...) statement
    if (/_FOREACH/.test(text) && tokens[close].end < tokens[close + 1]?.start) words[close] = ");";
    // mtod(m, struct ip *), __DECONST(char *, name)
    for (let at = i + 2, argument = at, nesting = 0; depth > 0 && at <= close; at++) {
      if (nesting === 0 && (at === close || words[at] === ",")) {
        if (words[at - 1] === "*") words.fill("", argument, at)[argument] = "0";
        argument = at + 1;
      }
      nesting += Number(words[at] === "(") - Number(words[at] === ")");
    }
    return undefined;
  });

  let text = "";
  tokens.forEach(({ start }, i) => (text += " ".repeat(start - text.length) + words[i]));
  return text;
}

/** The first place where the grammar gave up. */
export function firstError(node: Node): Node | undefined {
  // TAILQ_FOREACH(...){ ... } reads as a call without its semicolon, and then a block.
  if (node.isMissing) return /^\w+_FOREACH\w*\s*\(/.test(node.parent?.text ?? "") ? undefined : node;
  if (!node.hasError) return undefined;
  for (const child of node.children) {
    const error = firstError(child);
    if (error !== undefined) return error;
  }
  return node.isError ? node : undefined;
}

/** Trees live in WebAssembly memory, so each is freed once it has been read. */
export function withTree<T>(parser: Parser, text: string, read: (root: Node) => T): T {
  const tree = parser.parse(text);
  if (tree === null) throw new Error("tree-sitter has no language");
  try {
    return read(tree.rootNode);
  } finally {
    tree.delete();
  }
}
