/**
 * A struct held in plain fields, as C holds a local one in registers. It goes to and from memory whole, which beats a
 * view where most of its bit fields are used at once.
 */

import { panic } from "./panic";
import type { AnyStruct, Field, Struct } from "./struct";
import type { StructView } from "./structView";

export type StructCopy<S> =
  S extends Struct<infer V>
    ? Omit<V, keyof StructView> & {
        /** `copy = *p`. */
        load(byteOffset: number): void;
        /** `*p = copy`. Bytes that belong to no field become zero. */
        store(byteOffset: number): void;
      }
    : never;

type CopyClass = new (view: DataView) => unknown;

/** Fields are reached through the struct's 32-bit words, each read low byte first. */
function placeOf({ name, kind, order, bitOffset, bitWidth }: Field): { word: number; shift: number; member: string } {
  const shift = bitOffset & 31;
  const fits = shift + bitWidth <= 32 || (shift === 0 && bitWidth === 64);
  if (!fits || order === "be" || (kind !== "integer" && kind !== "flag")) {
    panic(`copyOf: ${name} is not a little-endian number within one word, or two whole words`);
  }
  return { word: bitOffset >> 5, shift, member: `this[${JSON.stringify(name)}]` };
}

function loadSource(field: Field): string {
  const { word, shift, member } = placeOf(field);
  const { kind, bitWidth } = field;
  if (kind === "flag") return `${member} = (w${word} & ${1 << shift}) !== 0;`;
  if (bitWidth === 64) return `${member} = (w${word + 1} >>> 0) * 2 ** 32 + (w${word} >>> 0);`;
  return `${member} = ${bitWidth === 32 ? `w${word} >>> 0` : `(w${word} >> ${shift}) & ${2 ** bitWidth - 1}`};`;
}

/** What a field adds to a word. */
function termsOf(field: Field, index: number): string[] {
  const { word, shift, member } = placeOf(field);
  if (index === word + 1 && field.bitWidth === 64) return [`(${member} / 2 ** 32)`];
  if (index !== word) return [];
  if (field.kind === "flag") return [`(+(${member} === true) << ${shift})`];
  return [field.bitWidth >= 32 ? member : `((${member} & ${2 ** field.bitWidth - 1}) << ${shift})`];
}

function compile({ size, fields }: AnyStruct): CopyClass {
  if (size % 4 !== 0) panic(`copyOf: a struct of ${size} bytes is not whole words`);
  const words = Array.from({ length: size / 4 }, (_, i) => fields.flatMap((field) => termsOf(field, i)));
  const loads = words.map((terms, i) => (terms.length > 0 ? `const w${i} = view.getInt32(at + ${4 * i}, true);` : ""));
  const stores = words.map((terms, i) => `view.setInt32(at + ${4 * i}, ${terms.join(" | ") || "0"}, true);`);
  const source = `"use strict";
    return class Copy {
      constructor(view) {
        this.$view = view;
        ${fields.map((field) => `${placeOf(field).member} = ${field.kind === "flag" ? "false" : "0"};`).join("\n")}
      }
      load(at) { const view = this.$view; ${[...loads, ...fields.map(loadSource)].join("\n")} }
      store(at) { const view = this.$view; ${stores.join("\n")} }
    };`;
  // eslint-disable-next-line @typescript-eslint/no-implied-eval -- the source holds only numbers and quoted names
  return (new Function(source) as () => CopyClass)();
}

const classes = new Map<AnyStruct, CopyClass>();

/** A zeroed copy, which loads from and stores to `view`. */
export function copyOf<S extends AnyStruct>(struct: S, view: DataView): StructCopy<S> {
  const Copy = classes.get(struct) ?? compile(struct);
  classes.set(struct, Copy);
  return new Copy(view) as StructCopy<S>;
}
