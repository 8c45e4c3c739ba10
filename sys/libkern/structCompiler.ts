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
const order = (little: boolean): string => (little ? ", true" : "");
const shifted = (value: string, operator: string, by: number): string =>
  by === 0 ? value : `(${value} ${operator} ${by})`;

function load(bits: number, byte: number, little: boolean): string {
  if (bits === 8) return `this.dataBytes[${position(byte)}]`;
  return `this.dataView.getUint${bits}(${position(byte)}${order(little)})`;
}

function store(bits: number, byte: number, little: boolean, value: string): string {
  if (bits === 8) return `${load(bits, byte, little)} = ${value};`;
  return `this.dataView.setUint${bits}(${position(byte)}, ${value}${order(little)});`;
}

/** A bit field is reached through just the bytes that it touches, which may be three. */
function loadSpan(bits: number, byte: number): string {
  return bits === 24 ? `(${load(16, byte, true)} | (${load(8, byte + 2, true)} << 16))` : load(bits, byte, true);
}

/** Sets a span to `merge` of what it holds. */
function updateSpan(bits: number, byte: number, merge: (old: string) => string): string {
  if (bits === 8) return `const bytes = this.dataBytes, at = ${position(byte)}; bytes[at] = ${merge("bytes[at]")};`;
  if (bits === 24) {
    const halves = store(16, byte, true, "span") + store(8, byte + 2, true, "span >>> 16");
    return `const span = ${merge(loadSpan(bits, byte))}; ${halves}`;
  }
  return `const view = this.dataView, at = ${position(byte)};
    view.setUint${bits}(at, ${merge(`view.getUint${bits}(at, true)`)}, true);`;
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
  const others = ~(mask << shift);
  if (kind === "flag") {
    return [
      `return !!(${loadSpan(unit, byte)} & ${~others});`,
      updateSpan(unit, byte, (old) => `value ? ${old} | ${~others} : ${old} & ${others}`),
    ];
  }
  return [
    `return ${shifted(loadSpan(unit, byte), ">>", shift)} & ${mask};`,
    updateSpan(unit, byte, (old) => `(${old} & ${others}) | ${shifted(`(value & ${mask})`, "<<", shift)}`),
  ];
}

/** A view has one view for each nested struct, and keeps the last array that it gave out. So neither allocates. */
function nestedAccessors({ kind, bitOffset, bitWidth, struct }: Field, index: number): Accessors {
  const start = position(bitOffset / 8);
  const [kept, keptAt] = [`this.$${index}`, `this.$at${index}`];
  if (kind === "struct") return [`const view = ${kept}; view.byteOffset = ${start}; return view;`, null];
  const make =
    struct === null
      ? `new Uint8Array(this.dataView.buffer, this.dataView.byteOffset + ${start}, ${bitWidth / 8})`
      : `fields[${index}].struct.ring(this.dataView, ${start}, ${bitWidth / 8 / struct.size})`;
  return [
    `if (${keptAt} !== this.byteOffset) { ${kept} = ${make}; ${keptAt} = this.byteOffset; } return ${kept};`,
    null,
  ];
}

/** What a nested member needs whenever its view gets a DataView. */
function bindingSource({ kind }: Field, index: number): string {
  if (kind === "struct") return `this.$${index} = fields[${index}].struct.view(dataView, 0);`;
  return kind === "bytes" || kind === "array" ? `this.$${index} = null; this.$at${index} = -1;` : "";
}

function zeroSource(size: number): string {
  if (size > 64 || size % 4 !== 0) return "this.asBytes().fill(0);";
  // The float 0 is all zero bits, and is the widest store that there is.
  const stores = Array.from({ length: Math.ceil(size / 8) }, (_, i) =>
    size - 8 * i < 8 ? `view.setInt32(at + ${8 * i}, 0);` : `view.setFloat64(at + ${8 * i}, 0, true);`,
  );
  return `const view = this.dataView, at = this.byteOffset; ${stores.join(" ")}`;
}

export interface CompiledStruct<V extends StructView> {
  readonly View: new (dataView: DataView, byteOffset: number) => V;
  readonly Ring: new (view: StructView, base: number, length: number) => StructRing<V>;
  /** Moves one view that all callers share. */
  readonly peek: (dataView: DataView, byteOffset: number) => V;
}

export const NO_BYTES = new DataView(new ArrayBuffer(0));

export function compileStruct<V extends StructView>(size: number, fields: readonly Field[]): CompiledStruct<V> {
  const members = fields.map((field, index) => {
    const nested = field.kind !== "integer" && field.kind !== "flag";
    const [get, set] = nested ? nestedAccessors(field, index) : integerAccessors(field);
    const name = JSON.stringify(field.name);
    return `get ${name}() { ${get} }
      ${set === null ? "" : `set ${name}(value) { ${set} }`}`;
  });
  const source = `"use strict";
    class View extends StructView {
      get byteLength() { return ${size}; }
      zero() { ${zeroSource(size)} }
      moveInto(dataView) { super.moveInto(dataView); ${fields.map(bindingSource).join(" ")} }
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
      if (shared.dataView !== dataView) shared.moveInto(dataView);
      shared.byteOffset = byteOffset;
      return shared;
    }
    return { View, Ring, peek };`;
  const scope = { StructView, StructRing, NO_BYTES, fields };
  // eslint-disable-next-line @typescript-eslint/no-implied-eval -- the source holds only numbers and quoted names
  const build = new Function(...Object.keys(scope), source) as (...values: unknown[]) => CompiledStruct<V>;
  return build(...Object.values(scope));
}
