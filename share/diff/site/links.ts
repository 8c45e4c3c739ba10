/** Where things are in the site. */

import type { Audit, Finding } from "../audit";
import { type Item, keyOf } from "../facts";
import type { Linker } from "./code";
import { type Markup, markup } from "./html";

export function pageOf(file: string): string {
  return `${file}.html`;
}

export function anchorOf({ kind, name }: Pick<Item, "kind" | "name">): string {
  return (kind === "function" ? name : `${kind}-${name}`).replace(/[^\w.-]/g, "_");
}

/** Of a file's page, or of an item on it. */
export function addressOf({ file, kind, name }: Pick<Item, "file"> & Partial<Item>): string {
  return encodeURIComponent(pageOf(file)) + (kind && name ? `#${anchorOf({ kind, name })}` : "");
}

export function findingLink({ item, markers, uncovered }: Finding, { drift }: Audit): Markup {
  const differs = uncovered.length > 0 || drift.some((pair) => keyOf(pair.item) === keyOf(item));
  const state = differs ? "differs" : markers.length > 0 && "deviates";
  return markup`<a class="${state}" href="${addressOf(item)}">${item.name}</a>`;
}

/** Links the names in `file`'s listings. A file's own static function comes before another's of that name. */
export function linkerFor(file: string, items: readonly Pick<Item, "file" | "kind" | "name">[]): Linker {
  const byName = new Map<string, (typeof items)[number][]>();
  for (const item of items) byName.set(item.name, [...(byName.get(item.name) ?? []), item]);

  return (name, before, after) => {
    const isMember = /(\.|->)$/.test(before);
    const isCall = after.startsWith("(");
    const isType = /\b(struct|union) $/.test(before);
    // `stats` is a struct, and also the name of many a local variable.
    if (isMember || (!isCall && !isType && /^[a-z]+$/.test(name))) return undefined;
    const all = byName.get(name) ?? [];
    const fitting = all.filter(({ kind }) => (kind === "function") === isCall && (kind === "struct" || !isType));
    const candidates = fitting.length > 0 ? fitting : all;
    const item = candidates.find((each) => each.file === file) ?? candidates.at(0);
    return item && addressOf(item);
  };
}
