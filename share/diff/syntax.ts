/** The small tree that both C and TypeScript are reduced to, so that one set of rules reads both. */

import type { Item } from "./facts";

export type Syntax =
  /** C's integers are bigints and TypeScript's are numbers, so that each keeps its own arithmetic. */
  | { readonly is: "number"; readonly value: bigint | number }
  | { readonly is: "string"; readonly value: string }
  | { readonly is: "name"; readonly name: string }
  | { readonly is: "label"; readonly name: string }
  | { readonly is: "sizeof"; readonly name: string }
  | { readonly is: "member"; readonly name: string; readonly parts: readonly Syntax[] }
  | { readonly is: "call"; readonly name: string; readonly parts: readonly Syntax[] }
  | { readonly is: "operator"; readonly name: string; readonly parts: readonly Syntax[] }
  /** The condition of a `for` loop that counts. */
  | { readonly is: "bound"; readonly parts: readonly Syntax[] }
  | { readonly is: "group"; readonly parts: readonly Syntax[] };

export const NOTHING: Syntax = { is: "group", parts: [] };

export function group(parts: readonly Syntax[]): Syntax {
  return parts.length === 1 ? parts[0] : { is: "group", parts };
}

export function operator(name: string, ...parts: Syntax[]): Syntax {
  return { is: "operator", name, parts };
}

/** A loop that has an update counts, and so its condition is a bound. */
export function forLoop(start: Syntax, condition: Syntax, update: Syntax, body: Syntax): Syntax {
  if (condition === NOTHING) return group([start, operator("for", { is: "number", value: 1 }, update, body)]);
  const test: Syntax = update === NOTHING ? condition : { is: "bound", parts: [condition] };
  return group([start, operator("for", test, update, body)]);
}

export function caseClause(value: Syntax, statements: readonly Syntax[]): Syntax {
  return operator("case", operator("==", NOTHING, value), ...statements);
}

export function isZero(node: Syntax): boolean {
  return node.is === "number" && Number(node.value) === 0;
}

/** Every node in the order of evaluation: a call comes after its arguments. */
export function flatten(node: Syntax): Syntax[] {
  return "parts" in node ? [...node.parts.flatMap(flatten), node] : [node];
}

/** Something that a file declares, before its facts are drawn. */
export interface Definition extends Omit<Item, "facts"> {
  readonly body: Syntax;
  readonly exported: boolean;
  readonly parameters?: readonly string[];
  /** Where the names in its body are looked up. */
  readonly scope: Scope;
}

export interface Scope {
  /** A function, macro, constant or variable that is visible here. */
  find(name: string): Definition | undefined;
  sizeOf(type: string): bigint | number | undefined;
}
