/** The facts of a function's body. Every rule of normalisation that both languages share is here. */

import { BYTE_SWAP, tryEvaluate } from "./evaluate";
import type { Facts } from "./facts";
import { type Definition, flatten, group, NOTHING, type Scope, type Syntax } from "./syntax";

/** By the project's naming rule, a name in camelCase or PascalCase is not FreeBSD's. */
export function isOurs(name: string): boolean {
  return !name.includes("_") && /[a-z]/.test(name) && /[A-Z]/.test(name);
}

export function isUpperCase(name: string): boolean {
  return /^[A-Z][A-Z\d_]+$/.test(name);
}

const PRINTS = new Map([
  ["device_printf", 1],
  ["if_printf", 1],
  ["log", 1],
  ["printf", 0],
]);
const REGISTER_ACCESS = /^bus_(read|write)_\d$/;
const COMPARED_OPERATORS = new Set(["<", "<=", ">", ">=", "==", "!=", "&&", "||", "!"]);

function isZero(node: Syntax): boolean {
  return node.is === "number" && Number(node.value) === 0;
}

/** The port's own helpers that a body calls, directly or not. */
export function helpersOf({ body, scope }: Definition, found = new Set<Definition>()): Set<Definition> {
  for (const node of flatten(body)) {
    const helper = node.is === "call" && isOurs(node.name) ? scope.find(node.name) : undefined;
    if (helper?.source !== undefined && !found.has(helper)) helpersOf(helper, found.add(helper));
  }
  return found;
}

function normalise(node: Syntax, scope: Scope, callers: readonly Definition[]): Syntax {
  if (!("parts" in node)) return node;
  const parts = node.parts.map((part) => normalise(part, scope, callers));

  if (node.is === "call") {
    // One side gives malloc a size and the other the new object.
    if (node.name === "malloc") return { ...node, parts: [NOTHING, ...parts.slice(1)] };
    if (node.name.startsWith("__predict_")) return group(parts);
    if (!isOurs(node.name)) return { ...node, parts };
    // A helper of the port's counts as written out where it is called, so that nothing can hide in one.
    const helper = scope.find(node.name);
    if (helper?.source === undefined || callers.includes(helper)) return group(parts);
    return group([...parts, normalise(helper.body, helper.scope, [...callers, helper])]);
  }
  // `i < n` is how C walks an array; any other bound is compared.
  if (node.is === "bound")
    return parts[0].is === "operator" && parts[0].name === "<" ? group(parts[0].parts) : parts[0];
  if (node.is === "operator" && parts.length === 2 && isZero(parts[1])) {
    if (node.name === "!=") return parts[0];
    if (node.name === "==") return { is: "operator", name: "!", parts: [parts[0]] };
  }
  if (node.is === "operator" && node.name === "-" && parts.length === 1 && parts[0].is === "number") {
    return { is: "number", value: -parts[0].value };
  }
  return { ...node, parts };
}

/** `members` are the field names of the driver's own structs. */
export function bodyFacts(definition: Definition, members: ReadonlySet<string>): Facts {
  const { scope } = definition;
  const nodes = flatten(normalise(definition.body, scope, [definition]));
  const calls = nodes.filter((node) => node.is === "call");
  const swapsCount = calls.some(({ name }) => REGISTER_ACCESS.test(name));
  const formats = calls.flatMap(({ name, parts }) => {
    const index = PRINTS.get(name);
    return index === undefined ? [] : parts.slice(index, index + 1);
  });
  const named = (is: Syntax["is"]): string[] => nodes.flatMap((n) => (n.is === is && "name" in n ? [n.name] : []));
  const locals = new Set(definition.parameters);
  for (const n of nodes)
    if (n.is === "operator" && n.name === "declare" && n.parts[0].is === "name") locals.add(n.parts[0].name);

  return {
    calls: calls.map(({ name }) => name).filter((name) => swapsCount || !BYTE_SWAP.test(name)),
    constants: named("name").filter(
      (name) => isUpperCase(name) || (!isOurs(name) && scope.find(name)?.source !== undefined && !locals.has(name)),
    ),
    messages: formats.map((format) => {
      const text = tryEvaluate(format, scope);
      return typeof text === "string" ? JSON.stringify(text) : "(not a constant)";
    }),
    // The strings of a sysctl belong to its own entry.
    strings: calls
      .filter(({ name }) => !name.startsWith("SYSCTL_"))
      .flatMap(({ parts }) => parts.filter((part) => !formats.includes(part)))
      .flatMap((part) => (part.is === "string" ? [JSON.stringify(part.value)] : [])),
    labels: named("label").sort(),
    numbers: nodes.flatMap((n) => (n.is === "number" && ![0, 1].includes(Number(n.value)) ? [String(n.value)] : [])),
    operators: named("operator").filter((name) => COMPARED_OPERATORS.has(name)),
    members: [...new Set(named("member").filter((name) => members.has(name)))].sort(),
  };
}
