/** Reduces tree-sitter's C to the common tree. */

import type { Node, Parser } from "web-tree-sitter";
import { caseClause, forLoop, group, NOTHING, operator, type Syntax } from "../syntax";
import { integerBytes } from "./kernel";
import { firstError, parsableText, withTree } from "./parser";
import { type Token, tokenize } from "./tokens";

const ESCAPES: Partial<Record<string, string>> = { n: "\n", t: "\t", r: "\r", a: "\x07", b: "\b", f: "\f", "\n": "" };

function unquote(literal: string): string {
  return literal.slice(1, -1).replace(/\\(x[\da-fA-F]+|[0-7]{1,3}|[^])/g, (_, code: string) => {
    if (/^x./.test(code)) return String.fromCharCode(parseInt(code.slice(1), 16));
    return /^[0-7]/.test(code) ? String.fromCharCode(parseInt(code, 8)) : (ESCAPES[code] ?? code);
  });
}

function numberOf(literal: string): Syntax {
  const [, sign, digits] = /^([-+]?)(0x[\da-f]+|0b[01]+|0[0-7]*|[1-9]\d*)[ul]*$/i.exec(literal) ?? [];
  if (digits === undefined) return { is: "number", value: parseFloat(literal) };
  const value = BigInt(digits.replace(/^0(?=\d)/, "0o"));
  return { is: "number", value: sign === "-" ? -value : value };
}

/** The name inside a declarator such as `*table[4]`. */
export function declaredName(declarator: Node | null): string {
  if (declarator === null) return "";
  if (declarator.type.endsWith("identifier") || declarator.type === "primitive_type") return declarator.text;
  return declaredName(declarator.childForFieldName("declarator") ?? declarator.firstNamedChild);
}

/** `func` is what `__func__` stands for; outside a function it is empty. */
export function syntaxOf(node: Node | null, func = ""): Syntax {
  if (node === null) return NOTHING;
  const convert = (child: Node | null): Syntax => syntaxOf(child, func);
  const field = (name: string): Syntax => convert(node.childForFieldName(name));
  const textOf = (name: string): string => node.childForFieldName(name)?.text ?? "";

  switch (node.type) {
    case "number_literal":
      return numberOf(node.text);
    case "char_literal":
      return { is: "number", value: BigInt(unquote(node.text).charCodeAt(0) || 0) };
    case "true":
      return { is: "number", value: 1n };
    case "false":
    case "null":
      return { is: "number", value: 0n };
    case "string_literal":
      return { is: "string", value: unquote(node.text) };
    case "concatenated_string":
      return node.namedChildren
        .map(convert)
        .reduce((a, b) =>
          a.is === "string" && b.is === "string" ? { is: "string", value: a.value + b.value } : operator("+", a, b),
        );
    case "identifier":
      // A macro that reads the processor's state, which in the port takes a call.
      if (node.text === "curcpu") return { is: "call", name: node.text, parts: [] };
      return node.text === "__func__" ? { is: "string", value: func } : { is: "name", name: node.text };
    case "field_expression":
      return { is: "member", name: textOf("field"), parts: [field("argument")] };
    case "field_designator":
      return { is: "member", name: node.firstNamedChild?.text ?? "", parts: [] };
    case "call_expression": {
      const parts = node.childForFieldName("arguments")?.namedChildren.map(convert) ?? [];
      const callee = field("function");
      return callee.is === "name" ? { is: "call", name: callee.name, parts } : group([callee, ...parts]);
    }
    case "offsetof_expression":
      return { is: "call", name: "offsetof", parts: [NOTHING, { is: "string", value: textOf("member") }] };
    case "sizeof_expression":
      return { is: "sizeof", name: node.text.replace(/^sizeof|\b(struct|union)\b|[()\s]/g, "") };
    case "cast_expression": {
      const type = textOf("type");
      const value = node.childForFieldName("value");
      // Without the typedefs, `(x) - 1` and `(x) & y` look like casts.
      const isType = !/^\w+$/.test(type) || type.endsWith("_t") || type === "void" || integerBytes(type) !== undefined;
      if (!isType && value !== null && /^[-+&*]/.test(value.text)) {
        const right = value.childForFieldName("argument");
        return operator(
          value.text[0],
          { is: "name", name: type },
          right ? convert(right) : numberOf(value.text.slice(1)),
        );
      }
      return /^u?int(8|16|32)_t$/.test(type) ? operator(`(${type})`, convert(value)) : convert(value);
    }
    case "pointer_expression":
      return field("argument");
    case "unary_expression":
    case "update_expression":
      return operator(textOf("operator"), field("argument"));
    case "initializer_list": {
      // `.field = { a, b }` sets elements 0 and 1.
      const isArray = node.parent?.type === "initializer_pair" && node.firstNamedChild?.type !== "initializer_pair";
      return group(node.namedChildren.flatMap((child, i) => [...(isArray ? [numberOf(`${i}`)] : []), convert(child)]));
    }
    case "binary_expression":
      // And `(bus_addr_t)-1` looks like a subtraction.
      if (/^\(\w+_t\)$/.test(textOf("left"))) return operator(textOf("operator"), field("right"));
      return operator(textOf("operator"), field("left"), field("right"));
    case "assignment_expression":
      return operator(textOf("operator"), field("left"), field("right"));
    case "conditional_expression":
      return operator("?:", field("condition"), field("consequence"), field("alternative"));
    case "declaration":
      return group(
        node.childrenForFieldName("declarator").map((declarator) => {
          const value = convert(declarator.childForFieldName("value"));
          return operator("declare", { is: "name", name: declaredName(declarator) }, value);
        }),
      );
    case "if_statement":
      return operator("if", field("condition"), field("consequence"), field("alternative"));
    case "while_statement":
      return operator("while", field("condition"), field("body"));
    case "do_statement":
      return operator("do", field("body"), field("condition"));
    case "for_statement":
      return forLoop(field("initializer"), field("condition"), field("update"), field("body"));
    case "switch_statement":
      return operator("switch", field("condition"), field("body"));
    case "case_statement": {
      const parts = node.namedChildren.map(convert);
      return node.childForFieldName("value") ? caseClause(parts[0], parts.slice(1)) : operator("default", ...parts);
    }
    case "return_statement":
      // A macro returns from its caller, which in the port the caller does.
      return operator("return", func === "" ? NOTHING : convert(node.firstNamedChild));
    case "goto_statement":
      return operator("goto", field("label"));
    case "break_statement":
      return operator("break");
    case "continue_statement":
      return operator("continue");
    case "statement_identifier":
      return { is: "label", name: node.text };
    case "type_descriptor":
      return NOTHING;
    default:
      return group(node.namedChildren.map(convert));
  }
}

/** The body of a macro, or the condition of an `#if`. Undefined if it is neither an expression nor statements. */
export function syntaxOfTokens(parser: Parser, tokens: readonly Token[]): Syntax | undefined {
  const text = parsableText(tokenize(`void f(void) { ${tokens.map((token) => token.text).join(" ")}; }`));
  return withTree(parser, text, (root) =>
    firstError(root) === undefined ? syntaxOf(root.firstNamedChild?.childForFieldName("body") ?? null) : undefined,
  );
}
