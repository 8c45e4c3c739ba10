/** What is known about a driver, in the one form that upstream, the pin and the port all take. */

export const KINDS = ["function", "macro", "constant", "struct", "variable", "sysctl", "declaration", "other"] as const;
/** "other" is C with no counterpart in the port, such as a typedef. Only drift is reported for it. */
export type Kind = (typeof KINDS)[number];

export const ASPECTS = [
  "linkage",
  "parameters",
  "calls",
  "constants",
  "messages",
  "strings",
  "labels",
  "numbers",
  "operators",
  "branches",
  "members",
  "value",
  "fields",
  "layout",
  "type",
  "flags",
  "description",
] as const;
export type Aspect = (typeof ASPECTS)[number];

/** Each aspect is a list of facts, compared in order. One whose order means nothing is kept sorted. */
export type Facts = Partial<Record<Aspect, readonly string[]>>;

export interface Source {
  readonly file: string;
  readonly line: number;
  /** With the comment above it. */
  readonly text: string;
}

export interface Item {
  /** The C file, on the port's side too. */
  readonly file: string;
  readonly kind: Kind;
  readonly name: string;
  readonly facts: Facts;
  /** Of its C tokens. */
  readonly hash?: string;
  /** Set on a struct whose bytes the device reads or writes. */
  readonly hardware?: boolean;
  /** The pin holds none. */
  readonly source?: Source;
}

/** Two files may each have a static function of the same name, and a function may share its name with a struct. */
export function keyOf({ file, kind, name }: Pick<Item, "file" | "kind" | "name">): string {
  return `${file} ${kind} ${name}`;
}

export function byKey<T extends Item>(items: readonly T[]): Map<string, T> {
  return new Map(items.map((item) => [keyOf(item), item]));
}

export interface FieldLayout {
  readonly name: string;
  readonly bitOffset: number;
  readonly bitWidth: number;
  /** "be", "le" or "host" for an integer, else a struct's name; an array adds its count. */
  readonly type: string;
}

export function describeLayout(size: number, fields: readonly FieldLayout[]): string[] {
  const lines = fields.map(({ name, bitOffset, bitWidth, type }) => {
    const bit = bitOffset % 8 === 0 ? "" : ` bit ${bitOffset % 8}`;
    return `${name} at byte ${Math.floor(bitOffset / 8)}${bit}, width ${bitWidth}, ${type}`;
  });
  return [`size ${size}`, ...lines];
}
