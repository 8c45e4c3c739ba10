/** The differences between two sets of facts. */

import { type Aspect, ASPECTS, byKey, type Item, keyOf } from "./facts";
import { editsBetween } from "./sequence";

export interface Difference {
  /** "presence" and "order" are about the item as a whole. */
  readonly aspect: Aspect | "presence" | "order";
  /** The second side has it and the first does not. */
  readonly added: boolean;
  readonly text: string;
}

export interface Pair {
  /** Either side, for its file, kind and name. */
  readonly item: Item;
  readonly first?: Item;
  readonly second?: Item;
  readonly differences: readonly Difference[];
}

/** Where a fact stands is part of the difference, so that a marker covers it there and nowhere else. */
const PLACED = new Set<Aspect>(["calls", "operators"]);

function differencesOf(first: Item, second: Item): Difference[] {
  // A struct that only software sees is a class in the port, which has no layout.
  const laidOut = first.hardware === true || second.hardware === true;
  const skipped: Aspect = laidOut ? "fields" : "layout";
  return ASPECTS.filter((aspect) => aspect !== skipped).flatMap((aspect) =>
    editsBetween(first.facts[aspect] ?? [], second.facts[aspect] ?? []).map(({ added, entry, after }) => {
      const place = !PLACED.has(aspect)
        ? ""
        : after === undefined
          ? " (at the start)"
          : ` (after ${after.split("(")[0]})`;
      return { aspect, added, text: `${aspect}: ${added ? "+" : "-"} ${entry}${place}` };
    }),
  );
}

/** The keys of the fewest functions that must move to put the second side in the order of the first. */
function outOfOrder(first: ReadonlyMap<string, Item>, second: ReadonlyMap<string, Item>): Set<string> {
  const order = (side: ReadonlyMap<string, Item>): string[] =>
    [...side].flatMap(([key, { kind }]) => (kind === "function" && first.has(key) && second.has(key) ? [key] : []));
  return new Set(editsBetween(order(first), order(second)).map(({ entry }) => entry));
}

/** Every item of either side, by file. `words` name an item that only the first side has, and only the second. */
export function pairUp(firstItems: readonly Item[], secondItems: readonly Item[], words: [string, string]): Pair[] {
  const [firsts, seconds] = [byKey(firstItems), byKey(secondItems)];
  const moved = outOfOrder(firsts, seconds);
  const pairs = [...byKey([...firstItems, ...secondItems]).values()].map((item): Pair => {
    const [first, second] = [firsts.get(keyOf(item)), seconds.get(keyOf(item))];
    if (first === undefined || second === undefined) {
      const added = first === undefined;
      return { item, first, second, differences: [{ aspect: "presence", added, text: words[Number(added)] }] };
    }
    const differences = differencesOf(first, second);
    if (moved.has(keyOf(item))) differences.unshift({ aspect: "order", added: false, text: "out of order" });
    return { item, first, second, differences };
  });
  return pairs.sort((a, b) => Number(a.item.file > b.item.file) - Number(a.item.file < b.item.file));
}
