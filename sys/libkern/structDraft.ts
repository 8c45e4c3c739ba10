/**
 * A struct built in plain fields, as C builds a local one in registers, and then stored whole. For a struct of many bit
 * fields that beats a view, which reads and writes memory for each.
 */

import { arrayOf } from "./cIdioms";
import { panic } from "./panic";
import type { AnyStruct, Field, View } from "./struct";
import type { StructView } from "./structView";

export type Draft<S> = Omit<View<S>, keyof StructView> & {
  /** Bytes that belong to no field become zero. The draft keeps its values. */
  store(byteOffset: number): void;
};

type DraftClass = new (view: DataView) => unknown;

const memberOf = ({ name }: Field): string => `this[${JSON.stringify(name)}]`;

/** What a field adds to its 32-bit word. */
function termOf(field: Field): string {
  const { name, kind, order, bitOffset, bitWidth } = field;
  const shift = bitOffset & 31;
  if (kind === "flag") return `(+(${memberOf(field)} === true) << ${shift})`;
  if (kind !== "integer" || order === "be" || shift + bitWidth > 32) {
    panic(`draftOf: ${name} is not a little-endian number within one word`);
  }
  return `((${memberOf(field)} & ${(2 ** bitWidth - 1) | 0}) << ${shift})`;
}

function compile({ size, fields }: AnyStruct): DraftClass {
  if (size % 4 !== 0) panic(`draftOf: a struct of ${size} bytes is not whole words`);
  const stores = arrayOf(size / 4, (word) => {
    const terms = fields.filter(({ bitOffset }) => bitOffset >> 5 === word).map(termOf);
    return `view.setInt32(at + ${4 * word}, ${terms.join(" | ") || "0"}, true);`;
  });
  const zeros = fields.map((field) => `${memberOf(field)} = ${field.kind === "flag" ? "false" : "0"};`);
  const source = `"use strict";
    return class Draft {
      constructor(view) { this.$view = view; ${zeros.join("\n")} }
      store(at) { const view = this.$view; ${stores.join("\n")} }
    };`;
  // eslint-disable-next-line @typescript-eslint/no-implied-eval -- the source holds only numbers and quoted names
  return (new Function(source) as () => DraftClass)();
}

const classes = new Map<AnyStruct, DraftClass>();

/** A zeroed draft, which stores to `view`. */
export function draftOf<S extends AnyStruct>(struct: S, view: DataView): Draft<S> {
  const Draft = classes.get(struct) ?? compile(struct);
  classes.set(struct, Draft);
  return new Draft(view) as Draft<S>;
}
