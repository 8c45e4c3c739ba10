/** Reduces TypeScript to the common tree. */

import ts from "typescript";
import { isOurs } from "../bodyFacts";
import { caseClause, forLoop, group, isZero, NOTHING, operator, type Syntax } from "../syntax";

const ZERO: Syntax = { is: "number", value: 0 };
const OPERATORS: Partial<Record<string, string>> = { "===": "==", "!==": "!=" };
const CASTS: Partial<Record<string, string>> = { u8: "(uint8_t)", u16: "(uint16_t)", u32: "(uint32_t)" };

/** Where an imported name comes from, and what it is called there. */
export type Imports = ReadonlyMap<string, { readonly module: string; readonly name: string }>;

export function syntaxOf(node: ts.Node | undefined, imports: Imports): Syntax {
  if (node === undefined || ts.isTypeNode(node)) return NOTHING;
  const convert = (child: ts.Node | undefined): Syntax => syntaxOf(child, imports);
  const nameOf = ({ text }: ts.Identifier): string => imports.get(text)?.name ?? text;

  if (ts.isNumericLiteral(node)) return { is: "number", value: Number(node.text) };
  if (ts.isStringLiteralLike(node)) return { is: "string", value: node.text };
  if (ts.isIdentifier(node)) return node.text === "undefined" ? ZERO : { is: "name", name: nameOf(node) };
  if (node.kind === ts.SyntaxKind.TrueKeyword) return { is: "number", value: 1 };
  if (node.kind === ts.SyntaxKind.FalseKeyword || node.kind === ts.SyntaxKind.NullKeyword) return ZERO;

  if (ts.isPropertyAccessExpression(node)) {
    if (node.name.text === "noRing") return ZERO;
    // Following a Ref is C's `*`.
    if (node.name.text === "value") return convert(node.expression);
    return { is: "member", name: node.name.text, parts: [convert(node.expression)] };
  }
  if (ts.isPropertyAssignment(node) || ts.isShorthandPropertyAssignment(node)) {
    const value = convert(ts.isPropertyAssignment(node) ? node.initializer : node.name);
    return { is: "member", name: node.name.getText(), parts: [value] };
  }
  if (ts.isBindingElement(node) && ts.isObjectBindingPattern(node.parent)) {
    return { is: "member", name: (node.propertyName ?? node.name).getText(), parts: [convert(node.initializer)] };
  }
  if (ts.isCallExpression(node)) {
    const parts = node.arguments.map(convert);
    const callee = node.expression;
    if (ts.isPropertyAccessExpression(callee) && callee.expression.getText() === "Math" && parts.length === 1) {
      return operator(callee.getText(), ...parts);
    }
    if (!ts.isIdentifier(callee)) {
      return {
        is: "group",
        parts: [convert(ts.isPropertyAccessExpression(callee) ? callee.expression : callee), ...parts],
      };
    }
    const name = nameOf(callee);
    if (imports.get(callee.text)?.module.endsWith("/cIdioms")) return idiom(name, parts);
    // Number(), String() and their like are casts.
    if (/^[A-Z][a-z]+$/.test(name)) return group(parts);
    return { is: "call", name, parts: isOurs(name) ? parts.map(asField) : parts };
  }
  if (ts.isNewExpression(node)) return { is: "group", parts: node.arguments?.map(convert) ?? [] };
  if (ts.isArrayLiteralExpression(node)) return { is: "group", parts: node.elements.map(convert) };

  if (ts.isBinaryExpression(node)) {
    const name = node.operatorToken.getText();
    const [left, right] = [convert(node.left), convert(node.right)];
    if (name === "+" && left.is === "string" && right.is === "string") {
      return { is: "string", value: left.value + right.value };
    }
    // An empty array stands for a null pointer.
    if (name === ">" && left.is === "member" && left.name === "length")
      return operator(isZero(right) ? "!=" : name, left, right);
    return operator(OPERATORS[name] ?? name, left, right);
  }
  if (ts.isPrefixUnaryExpression(node) || ts.isPostfixUnaryExpression(node)) {
    return operator(ts.tokenToString(node.operator) ?? "", convert(node.operand));
  }
  if (ts.isConditionalExpression(node)) {
    return operator("?:", convert(node.condition), convert(node.whenTrue), convert(node.whenFalse));
  }
  if (ts.isVariableDeclaration(node) && ts.isObjectBindingPattern(node.name)) {
    const locals = node.name.elements.map(({ name }) => operator("declare", convert(name), NOTHING));
    return group([convert(node.initializer), convert(node.name), ...locals]);
  }
  if (ts.isVariableDeclaration(node)) return operator("declare", convert(node.name), convert(node.initializer));
  const statement = controlStatement(node, convert);
  if (statement !== undefined) return statement;

  const parts: Syntax[] = [];
  node.forEachChild((child) => {
    if (!ts.isTypeNode(child)) parts.push(convert(child));
  });
  return group(parts);
}

function controlStatement(node: ts.Node, convert: (child: ts.Node | undefined) => Syntax): Syntax | undefined {
  const of = (name: string, ...children: (ts.Node | undefined)[]): Syntax => operator(name, ...children.map(convert));
  if (ts.isIfStatement(node)) return of("if", node.expression, node.thenStatement, node.elseStatement);
  if (ts.isWhileStatement(node)) return of("while", node.expression, node.statement);
  if (ts.isDoStatement(node)) return of("do", node.statement, node.expression);
  if (ts.isForStatement(node)) {
    const [start, condition, update] = [node.initializer, node.condition, node.incrementor].map(convert);
    return forLoop(start, condition, update, convert(node.statement));
  }
  if (ts.isForOfStatement(node)) {
    const loop = operator("while", { is: "bound", parts: [NOTHING] }, convert(node.statement));
    return group([convert(node.initializer), convert(node.expression), loop]);
  }
  if (ts.isSwitchStatement(node)) return of("switch", node.expression, node.caseBlock);
  if (ts.isCaseClause(node)) return caseClause(convert(node.expression), node.statements.map(convert));
  if (ts.isDefaultClause(node)) return of("default", ...node.statements);
  if (ts.isReturnStatement(node)) return of("return", node.expression);
  if (ts.isLabeledStatement(node)) return group([convert(node.statement), { is: "label", name: node.label.text }]);
  if (!ts.isBreakOrContinueStatement(node)) return undefined;
  if (node.label) return operator("goto", { is: "label", name: node.label.text });
  return operator(ts.isBreakStatement(node) ? "break" : "continue");
}

/** One word in quotes, passed to a helper of ours, names a field. */
function asField(node: Syntax): Syntax {
  return node.is === "string" && /^\w+$/.test(node.value) ? { is: "member", name: node.value, parts: [] } : node;
}

/** A helper that stands for C's syntax. */
function idiom(name: string, parts: readonly Syntax[]): Syntax {
  const [first, second] = parts;
  const cast = CASTS[name];
  if (cast !== undefined) return operator(cast, first);
  if (name === "sizeof") return { is: "sizeof", name: first.is === "name" ? first.name : "" };
  if (name === "fieldRef" && second.is === "string") return { is: "member", name: second.value, parts: [first] };
  return name === "nonnull" ? first : { is: "group", parts };
}
