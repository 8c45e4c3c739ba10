/** The definitions of one C file. */

import path from "node:path";
import type { Node, Parser } from "web-tree-sitter";
import { UsageError } from "../../bin/errors";
import { readText } from "../../bin/textFile";
import { isUpperCase } from "../bodyFacts";
import { NotConstant, tryEvaluate } from "../evaluate";
import type { Item, Kind } from "../facts";
import { lineAt } from "../files";
import { type Definition, group, NOTHING, operator, type Scope, type Syntax } from "../syntax";
import { ATTRIBUTE, firstError, parsableText, withTree } from "./parser";
import { type Macro, preprocess } from "./preprocess";
import { type Aggregate, aggregateOf } from "./structs";
import { declaredName, syntaxOf, syntaxOfTokens } from "./syntax";
import { between, closingParenthesis, countBefore, hashOf, type Token, tokenize } from "./tokens";

const HANDLER_ARGS = ["oidp", "arg1", "arg2", "req"];

export class CFile {
  readonly definitions: Definition[] = [];
  readonly structs: (Omit<Item, "facts"> & { aggregate: Aggregate })[] = [];
  private readonly name: string;
  private readonly text: string;
  private readonly tokens: Token[];

  constructor(
    private readonly location: string,
    private readonly parser: Parser,
    private readonly scope: Scope,
  ) {
    this.name = path.basename(location);
    this.text = readText(location);
    this.tokens = tokenize(this.text);
  }

  read(): void {
    const unclosed = this.tokens.find(({ text }) => text === "/*");
    if (unclosed !== undefined) this.fail(unclosed.start, "a comment never ends");
    const { code, conditional } = preprocess(this.tokens, {
      isDefined: (name) => this.scope.find(name) !== undefined,
      isTrue: (condition, at) => this.isTrue(condition, at),
      define: (macro) => this.define(macro),
      fail: (at, reason) => this.fail(at.start, reason),
    });

    withTree(this.parser, parsableText(code), (root) => {
      const error = firstError(root);
      if (error?.isMissing) this.fail(error.startIndex, `"${error.type}" is missing`);
      if (error) this.fail(error.startIndex, `"${error.text.trim().split(/\s+/, 4).join(" ")}" is not expected`);
      let outside = conditional;
      for (const node of root.namedChildren) {
        this.declare(node);
        outside = outside.filter(({ start }) => start < node.startIndex || start >= node.endIndex);
      }
      if (outside.length > 0) this.add("other", "code under #if", outside, NOTHING);
    });
  }

  private fail(offset: number, reason: string): never {
    throw new UsageError(`${this.location}:${lineAt(this.text, offset)}: cannot parse the C: ${reason}`);
  }

  private isTrue(condition: readonly Token[], at: Token): boolean {
    const isKnown = (name: string): boolean => this.scope.find(name) !== undefined;
    const text = condition
      .map((token) => token.text)
      .join(" ")
      .replace(/\bdefined (?:\( (\w+) \)|(\w+))/g, (_, a?: string, b?: string) => (isKnown(a ?? b ?? "") ? "1" : "0"))
      .replace(/\b[a-z_]\w*/gi, (name) => (isKnown(name) ? name : "0"));
    const value = tryEvaluate(syntaxOfTokens(this.parser, tokenize(text)) ?? NOTHING, this.scope);
    return value instanceof NotConstant ? this.fail(at.start, "this condition has no value") : Number(value) !== 0;
  }

  private place(kind: Kind, name: string, tokens: readonly Token[]): Omit<Item, "facts"> {
    const { start } = tokens[0];
    const before = this.text.slice(this.tokens[countBefore(this.tokens, start) - 1]?.end ?? start, start);
    const comment = /\n(\/\*(?:(?!\*\/)[^])*\*\/\n)$/.exec(before)?.[1] ?? "";
    const text = comment + this.text.slice(start, tokens[tokens.length - 1].end);
    const source = { file: this.name, line: lineAt(this.text, start - comment.length), text };
    return { file: this.name, kind, name, hash: hashOf(tokens), source };
  }

  private add(kind: Kind, name: string, tokens: readonly Token[], body: Syntax, more?: Partial<Definition>): void {
    this.definitions.push({ ...this.place(kind, name, tokens), body, exported: true, scope: this.scope, ...more });
  }

  private define({ name, parameters, body, tokens }: Macro): void {
    const syntax = body.length === 0 ? undefined : syntaxOfTokens(this.parser, body);
    const kind = parameters !== undefined ? "macro" : syntax === undefined ? "other" : "constant";
    this.add(kind, name, tokens, syntax ?? NOTHING, { parameters });
  }

  private declare(node: Node): void {
    const tokens = between(this.tokens, node.startIndex, node.endIndex);
    if (node.type === "function_definition") return this.declareFunction(node, tokens);
    if (node.type === "expression_statement") return this.declareByMacro(syntaxOf(node), tokens);

    const type = node.childForFieldName("type") ?? node;
    const declarators = node.childrenForFieldName("declarator");
    if (type.type === "enum_specifier") this.declareEnum(type);
    else this.declareStruct(type, type.childForFieldName("name")?.text ?? declaredName(declarators.at(0) ?? null));

    for (const declarator of declarators) {
      const name = declaredName(declarator);
      const isPrototype = declarator.descendantsOfType("function_declarator").length > 0;
      if (node.type === "type_definition") this.add("other", name, tokens, NOTHING);
      else if (!isPrototype && tokens[0].text !== "extern") {
        this.add("variable", name, tokens, syntaxOf(declarator.childForFieldName("value")));
      }
    }
  }

  private declareFunction(node: Node, tokens: readonly Token[]): void {
    const declarator = node.childForFieldName("declarator");
    const name = declaredName(declarator);
    const list = declarator?.descendantsOfType("parameter_list").at(0)?.namedChildren ?? [];
    const parameters = list.flatMap((parameter) => {
      if (parameter.text === "SYSCTL_HANDLER_ARGS") return HANDLER_ARGS;
      return parameter.text === "void" ? [] : [declaredName(parameter.childForFieldName("declarator")) || "..."];
    });
    // A header's static inline is there for other files to call.
    const exported = this.name.endsWith(".h") || !node.children.some(({ text }) => text === "static");
    this.add("function", name, tokens, syntaxOf(node.childForFieldName("body"), name), { parameters, exported });
  }

  private declareByMacro(call: Syntax, tokens: readonly Token[]): void {
    if (call.is !== "call") return;
    const [first = NOTHING, ...rest] = call.parts;
    if (call.name === "MALLOC_DEFINE" && first.is === "name")
      return this.add("variable", first.name, tokens, group(rest));
    if (!isUpperCase(call.name) || call.name === "CTASSERT" || call.name === "BITSET_DEFINE") {
      const subject = tokens.slice(1).find(({ text }) => /^(?!sizeof$|struct$|union$)[a-z_]/i.test(text));
      return this.add("other", `${call.name} of ${subject?.text ?? "a number"}`, tokens, NOTHING);
    }
    // These macros turn bare words into strings.
    const isWord = (name: string): boolean => !isUpperCase(name) && this.scope.find(name) === undefined;
    const parts = call.parts.map((p): Syntax =>
      p.is === "name" && isWord(p.name) ? { is: "string", value: p.name } : p,
    );
    this.add("declaration", call.name, tokens, { ...call, parts });
  }

  private declareEnum(node: Node): void {
    let next: Syntax = { is: "number", value: 0n };
    for (const member of node.childForFieldName("body")?.namedChildren ?? []) {
      const name = member.childForFieldName("name")?.text ?? "";
      const value = member.childForFieldName("value");
      const body: Syntax = value === null ? next : syntaxOf(value);
      this.add("constant", name, between(this.tokens, member.startIndex, member.endIndex), body);
      next =
        body.is === "number" && typeof body.value === "bigint"
          ? { is: "number", value: body.value + 1n }
          : operator("+", { is: "name", name }, { is: "number", value: 1n });
    }
  }

  private declareStruct(node: Node, name: string): void {
    const aggregate = aggregateOf(node, (body) => {
      const around = [
        ...between(this.tokens, body.parent?.startIndex ?? 0, body.startIndex),
        ...this.attributesAfter(body),
      ];
      const at = around.findIndex(({ text }) => text === "__aligned" || text === "aligned");
      const argument = around.slice(at + 1, closingParenthesis(around, at + 1) + 1);
      return {
        packed: around.some(({ text }) => /^(__)?packed(__)?$/.test(text)),
        aligned: at === -1 ? undefined : syntaxOfTokens(this.parser, argument),
      };
    });
    if (aggregate === undefined) return;
    const tokens = [...between(this.tokens, node.startIndex, node.endIndex), ...this.attributesAfter(node)];
    this.structs.push({ ...this.place("struct", name, tokens), aggregate });
  }

  private attributesAfter(node: Node): Token[] {
    const first = countBefore(this.tokens, node.endIndex);
    let next = first;
    while (ATTRIBUTE.test(this.tokens.at(next)?.text ?? "")) {
      next = (this.tokens.at(next + 1)?.text === "(" ? closingParenthesis(this.tokens, next + 1) : next) + 1;
    }
    return this.tokens.slice(first, next);
  }
}
