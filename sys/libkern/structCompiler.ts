/**
 * Turns a struct's fields into a view class and a ring class. Their methods are generated as source, because closures would share one
 * inline cache among all structs, and the engine could then inline none of them.
 */

import { panic } from "./panic";
import type { Field } from "./struct";
import { StructRing, StructView } from "./structView";

/** The source of a getter's body, and of a setter's that takes `value`. */
type Accessors = readonly [get: string, set: string | null];

// V8 inlines by the length of the bytecode, so nothing is written that can be left out.
const position = (byte: number): string => (byte === 0 ? "this.byteOffset" : `this.byteOffset + ${byte}`);
const order = (bits: number, little: boolean): string => (bits > 8 && little ? ", true" : "");
const load = (bits: number, byte: number, little: boolean): string =>
  `this.dataView.getUint${bits}(${position(byte)}${order(bits, little)})`;
const store = (bits: number, byte: number, little: boolean, value: string): string =>
  `this.dataView.setUint${bits}(${position(byte)}, ${value}${order(bits, little)});`;

/** A bit field is reached through just the bytes that it touches, which may be three. */
function loadSpan(bits: number, byte: number): string {
  return bits === 24 ? `(${load(16, byte, true)} | (${load(8, byte + 2, true)} << 16))` : load(bits, byte, true);
}

function storeSpan(bits: number, byte: number, value: string): string {
  if (bits !== 24) return store(bits, byte, true, value);
  return `const span = ${value}; ${store(16, byte, true, "span")} ${store(8, byte + 2, true, "span >>> 16")}`;
}

function integerAccessors({ name, kind, bitOffset, bitWidth, order }: Field): Accessors {
  const little = order !== "be";
  const byte = bitOffset >> 3;
  if (bitWidth === 64) {
    const [low, high] = little ? [byte, byte + 4] : [byte + 4, byte];
    return [
      `const high = ${load(32, high, little)}, low = ${load(32, low, little)};
       return high === 0 ? low : high * 2 ** 32 + low;`,
      store(32, high, little, "value / 2 ** 32") + store(32, low, little, "value"),
    ];
  }

  const shift = bitOffset & 7;
  const unit = [8, 16, 24, 32].find((bits) => shift + bitWidth <= bits) ?? panic(`${name} spans five bytes`);
  if (unit === bitWidth && unit !== 24) {
    return [`return ${load(unit, byte, little)};`, store(unit, byte, little, "value")];
  }

  const mask = 2 ** bitWidth - 1;
  const bits = `((${loadSpan(unit, byte)} >>> ${shift}) & ${mask})`;
  const value = kind === "flag" ? "(value ? 1 : 0)" : `(value & ${mask})`;
  return [
    kind === "flag" ? `return ${bits} !== 0;` : `return ${bits};`,
    storeSpan(unit, byte, `(${loadSpan(unit, byte)} & ${~(mask << shift)}) | (${value} << ${shift})`),
  ];
}

/** Each view keeps the last object that it gave out for a nested member, so that using one again allocates nothing. */
function nestedAccessors({ kind, bitOffset, bitWidth, struct }: Field, index: number): Accessors {
  const start = position(bitOffset / 8);
  const cache = `this.#member${index}`;
  if (kind === "struct") {
    return [
      `const view = (${cache} ??= fields[${index}].struct.view(this.dataView, 0));
       view.dataView = this.dataView;
       view.byteOffset = ${start};
       return view;`,
      null,
    ];
  }
  const make =
    struct === null
      ? `new Uint8Array(this.dataView.buffer, this.dataView.byteOffset + ${start}, ${bitWidth / 8})`
      : `fields[${index}].struct.ring(this.dataView, ${start}, ${bitWidth / 8 / struct.size})`;
  return [
    `if (${cache}?.dataView !== this.dataView || ${cache}.byteOffset !== this.byteOffset)
       ${cache} = { dataView: this.dataView, byteOffset: this.byteOffset, array: ${make} };
     return ${cache}.array;`,
    null,
  ];
}

function zeroSource(size: number): string {
  if (size > 64) return "this.asBytes().fill(0);";
  let source = "";
  for (let byte = 0; byte < size;) {
    const width = size - byte >= 4 ? 4 : 1;
    source += store(width * 8, byte, true, "0");
    byte += width;
  }
  return source;
}

export interface CompiledStruct<V extends StructView> {
  readonly View: new (dataView: DataView, byteOffset: number) => V;
  readonly Ring: new (view: V, base: number, length: number) => StructRing<V>;
  /** Moves one view that all callers share. */
  readonly peek: (dataView: DataView, byteOffset: number) => V;
}

export const NO_BYTES = new DataView(new ArrayBuffer(0));

export function compileStruct<V extends StructView>(size: number, fields: readonly Field[]): CompiledStruct<V> {
  const members = fields.map((field, index) => {
    const nested = field.kind !== "integer" && field.kind !== "flag";
    const [get, set] = nested ? nestedAccessors(field, index) : integerAccessors(field);
    const name = JSON.stringify(field.name);
    return `${nested ? `#member${index} = null;` : ""}
      get ${name}() { ${get} }
      ${set === null ? "" : `set ${name}(value) { ${set} }`}`;
  });
  const source = `"use strict";
    class View extends StructView {
      get byteLength() { return ${size}; }
      zero() { ${zeroSource(size)} }
      ${members.join("\n")}
    }
    class Ring extends StructRing {
      at(index) {
        if (!(index >= 0 && index < this.length)) this.overrun(index);
        const view = this.view;
        view.byteOffset = this.base + index * ${size};
        return view;
      }
    }
    var shared = new View(NO_BYTES, 0);
    function peek(dataView, byteOffset) {
      shared.dataView = dataView;
      shared.byteOffset = byteOffset;
      return shared;
    }
    return { View, Ring, peek };`;
  const scope = { StructView, StructRing, NO_BYTES, fields };
  // eslint-disable-next-line @typescript-eslint/no-implied-eval -- the source holds only numbers and quoted names
  const build = new Function(...Object.keys(scope), source) as (...values: unknown[]) => CompiledStruct<V>;
  return build(...Object.values(scope));
}
