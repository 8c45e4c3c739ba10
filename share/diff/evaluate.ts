/** Constant expressions, each by the arithmetic of its own language. */

import type { Scope, Syntax } from "./syntax";

type Value = bigint | number | string;

/** The message completes "unknown: ...". */
export class NotConstant extends Error {}

/** Struct views own the byte order, so the port holds every value in host order. */
export const BYTE_SWAP = /^(hto[bl]e\d+|[bl]e\d+toh|hton[sl]|ntoh[sl])$/;

const MAX_DEPTH = 200;

const C_BINARY: Partial<Record<string, (a: bigint, b: bigint) => bigint | boolean>> = {
  "+": (a, b) => a + b,
  "-": (a, b) => a - b,
  "*": (a, b) => a * b,
  "/": (a, b) => a / b,
  "%": (a, b) => a % b,
  "<<": (a, b) => a << (b % 64n),
  ">>": (a, b) => a >> (b % 64n),
  "&": (a, b) => a & b,
  "|": (a, b) => a | b,
  "^": (a, b) => a ^ b,
  "<": (a, b) => a < b,
  "<=": (a, b) => a <= b,
  ">": (a, b) => a > b,
  ">=": (a, b) => a >= b,
  "==": (a, b) => a === b,
  "!=": (a, b) => a !== b,
  "&&": (a, b) => a !== 0n && b !== 0n,
  "||": (a, b) => a !== 0n || b !== 0n,
};

const TYPESCRIPT_BINARY: Partial<Record<string, (a: number, b: number) => number>> = {
  "+": (a, b) => a + b,
  "-": (a, b) => a - b,
  "*": (a, b) => a * b,
  "/": (a, b) => a / b,
  "%": (a, b) => a % b,
  "**": (a, b) => a ** b,
  "<<": (a, b) => a << b,
  ">>": (a, b) => a >> b,
  ">>>": (a, b) => a >>> b,
  "&": (a, b) => a & b,
  "|": (a, b) => a | b,
  "^": (a, b) => a ^ b,
};

function unary(name: string, value: Value): Value | undefined {
  if (typeof value === "string") return undefined;
  if (name === "-") return -value;
  if (name === "~") return ~value;
  if (name === "!") return BigInt(Number(value) === 0);
  if (name === "Math.floor") return Math.floor(Number(value));
  if (name === "Math.trunc") return Math.trunc(Number(value));
  const [, unsigned, bits] = /^\((u?)int(\d+)_t\)$/.exec(name) ?? [];
  if (bits === undefined) return name === "+" ? value : undefined;
  const narrowed = BigInt[unsigned ? "asUintN" : "asIntN"](Number(bits), BigInt(Math.trunc(Number(value))));
  return typeof value === "number" ? Number(narrowed) : narrowed;
}

function binary(name: string, a: Value, b: Value): Value | undefined {
  if (typeof a === "number" && typeof b === "number") return TYPESCRIPT_BINARY[name]?.(a, b);
  if (typeof a === "string" && typeof b === "string") return name === "+" ? a + b : undefined;
  if (typeof a !== "bigint" || typeof b !== "bigint") return undefined;
  if (b === 0n && (name === "/" || name === "%")) throw new NotConstant("it divides by zero");
  const result = C_BINARY[name]?.(a, b);
  return result === undefined ? undefined : BigInt(result);
}

export function evaluate(node: Syntax, scope: Scope, bound = new Map<string, Value>(), depth = 0): Value {
  if (depth > MAX_DEPTH) throw new NotConstant("it is defined by itself");
  const valueOf = (part: Syntax): Value => evaluate(part, scope, bound, depth + 1);
  const fail = (what: string): never => {
    throw new NotConstant(`it needs ${what}`);
  };

  switch (node.is) {
    case "number":
    case "string":
      return node.value;
    case "sizeof":
      return scope.sizeOf(node.name) ?? fail(`the size of ${node.name}`);
    case "name": {
      const argument = bound.get(node.name);
      if (argument !== undefined) return argument;
      const found = scope.find(node.name);
      return found?.kind === "constant" ? evaluate(found.body, found.scope, undefined, depth + 1) : fail(node.name);
    }
    case "call": {
      if (BYTE_SWAP.test(node.name) && node.parts.length === 1) return valueOf(node.parts[0]);
      const found = scope.find(node.name);
      if (found?.parameters?.length !== node.parts.length) return fail(`${node.name}()`);
      const values = new Map(found.parameters.map((name, i) => [name, valueOf(node.parts[i])]));
      return evaluate(found.body, found.scope, values, depth + 1);
    }
    case "operator": {
      const [a, b, c] = node.parts;
      if (node.name === "return") return valueOf(a);
      if (node.name === "?:") return valueOf(Number(valueOf(a)) === 0 ? c : b);
      const result = node.parts.length === 1 ? unary(node.name, valueOf(a)) : binary(node.name, valueOf(a), valueOf(b));
      return result ?? fail(`the operator ${node.name}`);
    }
    default:
      return fail("more than arithmetic");
  }
}

/** The value, or why there is none. */
export function tryEvaluate(node: Syntax, scope: Scope): Value | NotConstant {
  try {
    return evaluate(node, scope);
  } catch (error) {
    if (error instanceof NotConstant) return error;
    throw error;
  }
}

export function describeValue(node: Syntax, scope: Scope): string {
  const value = tryEvaluate(node, scope);
  if (value instanceof NotConstant) return `unknown: ${value.message}`;
  if (typeof value === "string") return JSON.stringify(value);
  return String(Number.isInteger(value) ? BigInt(value) : value);
}
