/** The facts of a function's body. Every rule of normalisation that both languages share is here. */

import { branchesOf } from "./branches";
import { BYTE_SWAP, tryEvaluate } from "./evaluate";
import type { Facts } from "./facts";
import { isTable } from "./port/structs";
import { type Definition, flatten, group, isZero, NOTHING, operator, type Scope, type Syntax } from "./syntax";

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
const COMPARED_OPERATORS = new Set(["<", "<=", ">", ">=", "==", "!="]);

function sortedSet(names: readonly string[]): string[] {
  return [...new Set(names)].sort();
}

/** The constants in an argument, apart from those that an inner call takes. */
function constantsIn(node: Syntax): string[] {
  if (node.is === "name") return isUpperCase(node.name) ? [node.name] : [];
  return node.is !== "call" && "parts" in node ? node.parts.flatMap(constantsIn) : [];
}

function describeCall({ name, parts }: Extract<Syntax, { is: "call" }>): string {
  const constants = parts.map((part) => constantsIn(part).sort().join(" ")).filter((text) => text !== "");
  return constants.length === 0 || name.startsWith("SYSCTL_") ? name : `${name}(${constants.join(", ")})`;
}

/** The port's own helpers that a body calls, directly or not. */
export function helpersOf({ body, scope }: Definition, found = new Set<Definition>()): Set<Definition> {
  for (const node of flatten(body)) {
    const helper = node.is === "call" && isOurs(node.name) ? scope.find(node.name) : undefined;
    if (helper?.source !== undefined && !found.has(helper)) helpersOf(helper, found.add(helper));
  }
  return found;
}

function returnsFromCaller(callee: Definition | undefined): boolean {
  return (
    callee?.kind === "macro" && flatten(callee.body).some((node) => node.is === "operator" && node.name === "return")
  );
}

function normalise(node: Syntax, scope: Scope, callers: readonly Definition[], swapsCount: boolean): Syntax {
  if (!("parts" in node)) return node;
  const parts = node.parts.map((part) => normalise(part, scope, callers, swapsCount));

  if (node.is === "call") {
    // One side gives malloc a size and the other the new object.
    if (node.name === "malloc") return { ...node, parts: [NOTHING, ...parts.slice(1)] };
    // A buffer's size is in its declaration in C, and a literal here.
    if (node.name === "snprintf") return { ...node, parts: parts.toSpliced(1, 1) };
    if (node.name.startsWith("__predict_") || (BYTE_SWAP.test(node.name) && !swapsCount)) return group(parts);
    // What a C macro does for its caller, the port's caller does itself.
    if (returnsFromCaller(scope.find(node.name)))
      return operator("if", { ...node, parts }, NOTHING, operator("return"));
    if (!isOurs(node.name)) return { ...node, parts };
    // A helper of the port's counts as written out where it is called, so that nothing can hide in one.
    const helper = scope.find(node.name);
    if (helper?.source === undefined || callers.includes(helper)) return group(parts);
    return group([
      ...parts,
      operator("inline", normalise(helper.body, helper.scope, [...callers, helper], swapsCount)),
    ]);
  }
  const [left, right] = parts;
  if (node.is === "bound") {
    // `i < ring->count` is how C walks an array; any other bound is compared.
    if (left.is !== "operator" || left.name !== "<") return { ...node, parts };
    return { ...node, parts: left.parts.flatMap((part) => (part.is === "member" ? part.parts : [part])) };
  }
  if (node.is !== "operator") return { ...node, parts };
  if (node.name === "!=" && isZero(right)) return left;
  if (node.name === "==" && isZero(right)) return operator("!", left);
  // `buf - ring->bufs` is how C finds an element's index.
  if (node.name === "-" && left.is === "name" && right?.is === "member") return left;
  // `2 ** n` is `1 << n`, beyond 31 bits.
  if (node.name === "**" && left.is === "number" && left.value === 2) return right;
  if (node.name === "-" && parts.length === 1 && left.is === "number") return { is: "number", value: -left.value };
  return { ...node, parts };
}

/** `members` are the field names of the driver's own structs. */
export function bodyFacts(definition: Definition, members: ReadonlySet<string>): Facts {
  const { scope } = definition;
  const swapsCount = flatten(definition.body).some((node) => node.is === "call" && REGISTER_ACCESS.test(node.name));
  const body = normalise(definition.body, scope, [definition], swapsCount);
  const nodes = flatten(body);
  const calls = nodes.filter((node) => node.is === "call");
  const formats = calls.flatMap(({ name, parts }) => {
    const index = PRINTS.get(name);
    return index === undefined ? [] : parts.slice(index, index + 1);
  });
  const named = (is: Syntax["is"]): string[] => nodes.flatMap((n) => (n.is === is && "name" in n ? [n.name] : []));
  const locals = new Set([definition, ...helpersOf(definition)].flatMap(({ parameters = [] }) => parameters));
  for (const node of nodes) {
    if (node.is === "operator" && node.name === "declare" && node.parts[0].is === "name")
      locals.add(node.parts[0].name);
  }
  const isDriverName = (name: string): boolean => {
    const found = isOurs(name) || locals.has(name) ? undefined : scope.find(name);
    return found?.source !== undefined && !isTable(found.body);
  };

  return {
    calls: calls.map(describeCall),
    constants: sortedSet(named("name").filter((name) => isUpperCase(name) || isDriverName(name))),
    messages: formats.map((format) => {
      const text = tryEvaluate(format, scope);
      return typeof text === "string" ? JSON.stringify(text) : "(not a constant)";
    }),
    // The strings of a sysctl belong to its own entry.
    strings: calls
      .filter(({ name }) => !name.startsWith("SYSCTL_"))
      .flatMap(({ parts }) => parts.filter((part) => !formats.includes(part)))
      .flatMap((part) => (part.is === "string" ? [JSON.stringify(part.value)] : [])),
    labels: sortedSet(named("label")),
    numbers: nodes
      .flatMap((n) => (n.is === "number" && ![0, 1].includes(Number(n.value)) ? [String(n.value)] : []))
      .sort(),
    operators: named("operator").filter((name) => COMPARED_OPERATORS.has(name)),
    branches: definition.kind === "function" ? sortedSet(branchesOf(body)) : [],
    members: sortedSet(named("member").filter((name) => members.has(name))),
  };
}
