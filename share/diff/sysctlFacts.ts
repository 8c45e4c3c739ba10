/** The sysctl tree, from the SYSCTL_ macros at the top of a file and in its functions. */

import { isUpperCase } from "./bodyFacts";
import type { Item } from "./facts";
import { type Definition, flatten, type Syntax } from "./syntax";

/** Where a list that a function was handed is taken to hang. */
const DEVICE_NODE = "dev.gve.N";

export function isSysctl(name: string): boolean {
  return name.startsWith("SYSCTL_") && name !== "SYSCTL_CHILDREN";
}

function wordOf(node: Syntax | undefined): string {
  return node?.is === "string" ? node.value : node?.is === "name" ? node.name : "";
}

/** The variable, field or handler that a leaf shows. */
function targetOf(node: Syntax, definition: Definition): string[] {
  if (node.is === "member") return [node.name];
  if (node.is === "call") return node.parts.slice(-1).flatMap((part) => targetOf(part, definition));
  if (node.is === "name") return definition.scope.find(node.name)?.source === undefined ? [] : [node.name];
  return node.is === "string" ? [JSON.stringify(node.value)] : [];
}

export function sysctlsOf(definition: Definition): Item[] {
  const items: Item[] = [];
  /** What each variable and call stands for so far: the path of a node, or the format of a name. */
  const meanings = new Map<string | Syntax, string>();
  const meaningOf = (node: Syntax): string | undefined => meanings.get(node.is === "name" ? node.name : node);
  const learn = (key: string | Syntax, meaning: string | undefined): unknown => meaning && meanings.set(key, meaning);

  for (const node of flatten(definition.body)) {
    if (node.is === "operator" && ["=", "declare"].includes(node.name)) {
      learn(wordOf(node.parts[0]), meaningOf(node.parts[1]));
    }
    if (node.is !== "call" || node.parts.length === 0) continue;
    if (node.name === "SYSCTL_CHILDREN") learn(node, meaningOf(node.parts[0]));
    if (node.name === "snprintf") {
      const format = wordOf(node.parts.find((part) => part.is === "string"));
      for (const key of [node, wordOf(node.parts[0])]) learn(key, format);
    }
    const isDynamic = node.name.startsWith("SYSCTL_ADD_");
    if (!isSysctl(node.name) || node.parts.length < 6) continue;

    const [parent, , leaf, flags, ...rest] = node.parts.slice(isDynamic ? 1 : 0);
    const above = isDynamic
      ? (meaningOf(parent) ?? DEVICE_NODE)
      : wordOf(parent).replace(/^_/, "").replaceAll("_", ".");
    const name = `${above}.${meaningOf(leaf) ?? wordOf(leaf)}`;
    learn(node, name);
    const facts = {
      type: [node.name],
      flags: flatten(flags).map(wordOf).filter(isUpperCase).sort(),
      value: rest.slice(0, -1).flatMap((part) => targetOf(part, definition)),
      description: [JSON.stringify(wordOf(rest.at(-1)))],
    };
    items.push({ file: definition.file, kind: "sysctl", name, facts, source: definition.source });
  }
  return items;
}
