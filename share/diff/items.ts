/** Draws the facts from either side's definitions. */

import { bodyFacts, isOurs } from "./bodyFacts";
import { describeValue } from "./evaluate";
import { type Facts, type Item, keyOf } from "./facts";
import { type Definition, flatten } from "./syntax";
import { isSysctl, sysctlsOf } from "./sysctlFacts";

/** What a file-level variable or macro call is made of: its strings, its numbers and the driver's own names. */
function contentsOf({ body, scope }: Definition): string[] {
  return flatten(body).flatMap((node) => {
    if (node.is === "string") return node.value === "" ? [] : [JSON.stringify(node.value)];
    if (node.is === "number") return Number(node.value) === 0 ? [] : [String(node.value)];
    return node.is === "name" && scope.find(node.name)?.source !== undefined ? [node.name] : [];
  });
}

function factsOf(definition: Definition, members: ReadonlySet<string>): Facts {
  const { kind, body, scope, exported, parameters } = definition;
  const linkage = [exported ? "exported" : "static"];
  if (kind === "function") return { linkage, parameters, ...bodyFacts(definition, members) };
  if (kind === "macro") return { parameters, ...bodyFacts(definition, members) };
  if (kind === "constant") return { value: [describeValue(body, scope)] };
  return kind === "other" ? {} : { value: contentsOf(definition) };
}

/** A C file may define again what a header defines; a module cannot. */
function repeatsHeader(item: Item, all: readonly Item[]): boolean {
  if (item.kind !== "constant" || item.file.endsWith(".h")) return false;
  return all.some(
    ({ file, name, facts }) => name === item.name && file.endsWith(".h") && facts.value?.[0] === item.facts.value?.[0],
  );
}

/** A struct's field names, but for those that say nothing: two names for the same bits, and a Ref's `value`. */
function distinctFields({ facts: { fields = [], layout = [] } }: Item): string[] {
  const placeOf = (name: string): string | undefined =>
    layout.find((line) => line.startsWith(`${name} at `))?.slice(name.length);
  const isAlias = (name: string): boolean =>
    layout.length > 0 && fields.some((other) => other !== name && placeOf(other) === placeOf(name));
  return fields.filter((name) => name !== "value" && !isAlias(name)).flatMap((name) => name.split("."));
}

/** The result is ordered by file, and then by line. */
export function itemsOf(definitions: readonly Definition[], structs: readonly Item[]): Item[] {
  const members = new Set(structs.flatMap(distinctFields));
  const drawn = definitions.flatMap((definition): Item[] => {
    const { file, kind, name, hash, source } = definition;
    if (isOurs(name)) return [];
    if (isSysctl(name)) return sysctlsOf(definition).map((sysctl) => ({ ...sysctl, hash }));
    return [{ file, kind, name, hash, source, facts: factsOf(definition, members) }, ...sysctlsOf(definition)];
  });

  const seen = new Map<string, number>();
  return [...drawn.filter((item) => !repeatsHeader(item, drawn)), ...structs]
    .sort((a, b) => (a.file === b.file ? (a.source?.line ?? 0) - (b.source?.line ?? 0) : a.file < b.file ? -1 : 1))
    .map((item) => {
      const count = (seen.get(keyOf(item)) ?? 0) + 1;
      seen.set(keyOf(item), count);
      return count === 1 ? item : { ...item, name: `${item.name} (${count})` };
    });
}
