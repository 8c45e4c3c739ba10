/**
 * Hardware structs, each declared once as a table of C field names and types. Size, accessors, printing and the
 * comparison with upstream all come from that table.
 *
 * Fields are packed, and bit fields fill each byte from its low bit, as a C compiler for amd64 lays them out.
 * The view owns the byte order: every value read or written is in host order. 64-bit fields are plain numbers,
 * exact below 2^53.
 */

import { toHex } from "./bytes";
import { panic } from "./panic";
import { roundup2 } from "./param";
import { type CompiledStruct, compileStruct, NO_BYTES } from "./structCompiler";
import type { StructRing, StructView } from "./structView";

type Integer = "u8" | "u16" | "u32" | "le16" | "le32" | "le64" | "be16" | "be32" | "be64";
/** "flag" is a one-bit field that reads as a boolean. */
type Scalar = Integer | `${"u8" | "u16" | "u32"}:${number}` | "flag";

interface ArrayOf<E> {
  readonly element: E;
  readonly count: number;
}
interface Placed<T> {
  readonly offset: number;
  readonly placed: T;
}
type Member = Scalar | AnyStruct | ArrayOf<Integer | AnyStruct>;
type Table = Readonly<Record<string, Member | Placed<Member>>>;

type ValueOf<T> =
  T extends Placed<infer M>
    ? ValueOf<M>
    : T extends "flag"
      ? boolean
      : T extends string
        ? number
        : T extends ArrayOf<"u8">
          ? Uint8Array
          : T extends ArrayOf<infer E>
            ? StructRing<E extends Struct<infer V> ? V : StructView & { value: number }>
            : View<T>;

type ViewOfTable<T extends Table> = StructView & { -readonly [K in keyof T]: ValueOf<T[K]> };

/** The type of a struct's views: `type x = View<typeof x>`. */
export type View<S> = S extends Struct<infer V> ? V : never;
export type AnyStruct = Struct<StructView>;

export interface Field {
  readonly name: string;
  readonly bitOffset: number;
  readonly bitWidth: number;
  readonly kind: "integer" | "flag" | "bytes" | "struct" | "array";
  /** "host" where C declares a plain integer. It is little-endian. */
  readonly order: "be" | "le" | "host";
  /** What a nested struct, or each element of an array, is. */
  readonly struct: AnyStruct | null;
}

export class Struct<V extends StructView> {
  private readonly compiled: CompiledStruct<V>;
  /** Stands for a null pointer to an array of these. */
  readonly noRing: StructRing<V>;
  /** Like `view`, but allocates nothing: the result is valid until the next `peek` at this struct. */
  readonly peek: (dataView: DataView, byteOffset: number) => V;
  /** In bytes, by field name. */
  readonly offsets: Readonly<Partial<Record<string, number>>>;

  constructor(
    readonly size: number,
    readonly fields: readonly Field[],
  ) {
    this.compiled = compileStruct<V>(size, fields);
    this.noRing = this.ring(NO_BYTES, 0, 0);
    this.offsets = Object.fromEntries(fields.map(({ name, bitOffset }) => [name, bitOffset / 8]));
    this.peek = this.compiled.peek;
  }

  view(dataView: DataView, byteOffset: number): V {
    return new this.compiled.View(dataView, byteOffset);
  }

  ring(dataView: DataView, byteOffset: number, count: number): StructRing<V> {
    return new this.compiled.Ring(this.view(dataView, byteOffset), byteOffset, count);
  }

  /** A zeroed struct with bytes of its own, like a local variable in C. */
  create(): V {
    return this.view(new DataView(new ArrayBuffer(this.size)), 0);
  }

  /** Every field with its value, for display. Members of nested structs get dotted names. */
  decode(view: V): [name: string, value: number | string][] {
    return this.fields.flatMap(({ name, kind, struct, bitOffset, bitWidth }): [string, number | string][] => {
      if (kind === "integer" || kind === "flag") return [[name, Number(Reflect.get(view, name))]];
      const start = bitOffset / 8;
      if (kind !== "struct" || struct === null) {
        return [[name, toHex(view.asBytes().subarray(start, start + bitWidth / 8))]];
      }
      const members = struct.decode(struct.view(view.dataView, view.byteOffset + start));
      return members.map(([member, value]) => [`${name}.${member}`, value]);
    });
  }
}

export function array<const E extends Integer | AnyStruct>(element: E, count: number): ArrayOf<E> {
  return { element, count };
}

/** Puts a field at a byte offset, and the next ones after it. This is how the arms of an anonymous union overlap. */
export function at<const M extends Member>(offset: number, member: M): Placed<M> {
  return { offset, placed: member };
}

function describeMember(member: Member): Omit<Field, "name" | "bitOffset"> {
  if (member === "flag") return { kind: "flag", bitWidth: 1, order: "host", struct: null };
  if (typeof member === "string") {
    const order = member.startsWith("be") ? "be" : member.startsWith("le") ? "le" : "host";
    return { kind: "integer", bitWidth: Number(/\d+$/.exec(member)?.[0]), order, struct: null };
  }
  if (member instanceof Struct) return { kind: "struct", bitWidth: member.size * 8, order: "host", struct: member };

  const { element, count } = member;
  const { bitWidth, order } = describeMember(element);
  if (element === "u8") return { kind: "bytes", bitWidth: count * 8, order, struct: null };
  const struct = typeof element === "string" ? defineStruct(bitWidth / 8, { value: element }) : element;
  return { kind: "array", bitWidth: count * bitWidth, order, struct };
}

function isBitField(member: Member): boolean {
  return member === "flag" || (typeof member === "string" && member.includes(":"));
}

function layOut(size: number, table: Table, isUnion: boolean, alignment: number): Field[] {
  let next = 0;
  const fields = Object.entries(table).map(([name, entry]): Field => {
    const isPlaced = typeof entry === "object" && "placed" in entry;
    const type = isPlaced ? entry.placed : entry;
    if (!isBitField(type)) next = roundup2(next, 8);
    const bitOffset = isPlaced ? entry.offset * 8 : isUnion ? 0 : next;
    const member = describeMember(type);
    next = bitOffset + member.bitWidth;
    return { name, bitOffset, ...member };
  });
  const used = Math.max(...fields.map((field) => field.bitOffset + field.bitWidth)) / 8;
  if (Math.ceil(used / alignment) * alignment !== size) {
    panic(`struct { ${Object.keys(table).join(", ")} } has ${used} bytes, not ${size}`);
  }
  return fields;
}

/** `size` is checked against the table, like a _Static_assert. `alignment` pads the end, like __aligned. */
export function defineStruct<const T extends Table>(size: number, table: T, alignment = 1): Struct<ViewOfTable<T>> {
  return new Struct(size, layOut(size, table, false, alignment));
}

export function defineUnion<const T extends Table>(size: number, table: T): Struct<ViewOfTable<T>> {
  return new Struct(size, layOut(size, table, true, 1));
}

export function offsetof<V extends StructView>(struct: Struct<V>, field: keyof V & string): number {
  return struct.offsets[field] ?? noField(field);
}

function noField(field: string): never {
  return panic(`offsetof: no field ${field}`);
}
