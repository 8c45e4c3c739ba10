/**
 * Spells each test of a boolean `x === true`. V8 does not know that a field or a parameter is a boolean, so for a bare
 * `if (x)` it also looks for an empty string, a zero, NaN and the rest, at every test.
 */

import ts from "typescript";

const { AmpersandAmpersandToken, BarBarToken, ExclamationToken } = ts.SyntaxKind;

/** Whether the program asks if this expression is truthy. */
function isTested(node: ts.Node): boolean {
  const { parent } = node;
  if (ts.isParenthesizedExpression(parent)) return isTested(parent);
  if (ts.isIfStatement(parent) || ts.isWhileStatement(parent) || ts.isDoStatement(parent)) {
    return parent.expression === node;
  }
  if (ts.isForStatement(parent) || ts.isConditionalExpression(parent)) return parent.condition === node;
  if (ts.isPrefixUnaryExpression(parent)) return parent.operator === ExclamationToken;
  if (!ts.isBinaryExpression(parent)) return false;
  const { kind } = parent.operatorToken;
  return (kind === AmpersandAmpersandToken || kind === BarBarToken) && (parent.left === node || isTested(parent));
}

export function withExactBooleanTests(source: ts.SourceFile, checker: ts.TypeChecker): string {
  const insertions: [position: number, text: string][] = [];
  const visit = (node: ts.Node): void => {
    const isValue = ts.isIdentifier(node) || ts.isPropertyAccessExpression(node);
    const isRewritten =
      isValue && isTested(node) && (checker.getTypeAtLocation(node).flags & ts.TypeFlags.Boolean) !== 0;
    if (isRewritten) insertions.push([node.getStart(), "("]);
    node.forEachChild(visit);
    if (isRewritten) insertions.push([node.end, " === true)"]);
  };
  visit(source);
  return insertions.reduceRight((text, [at, inserted]) => text.slice(0, at) + inserted + text.slice(at), source.text);
}
