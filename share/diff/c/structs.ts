/** C structs, laid out as a compiler for amd64 does it. */

import type { Node } from "web-tree-sitter";
import { evaluate, NotConstant } from "../evaluate";
import type { FieldLayout } from "../facts";
import type { Scope, Syntax } from "../syntax";
import { integerBytes, POINTER_BYTES } from "./kernel";
import { declaredName, syntaxOf } from "./syntax";

interface Member {
  /** Empty for an anonymous struct or union. */
  readonly name: string;
  /** "*" for any pointer. */
  readonly type: string | Aggregate;
  readonly counts: readonly Syntax[];
  readonly bits?: Syntax;
}

interface Attributes {
  readonly packed: boolean;
  readonly aligned?: Syntax;
}

export interface Aggregate extends Attributes {
  readonly isUnion: boolean;
  readonly members: readonly Member[];
}

interface Layout {
  readonly size: number;
  readonly alignment: number;
  readonly fields: readonly FieldLayout[];
  /** It is packed, or has a bit field or a stated byte order somewhere in it. */
  readonly hardware: boolean;
}

export function aggregateOf(node: Node, attributesOf: (body: Node) => Attributes): Aggregate | undefined {
  const body = node.childForFieldName("body");
  if (body === null || node.type === "enum_specifier") return undefined;
  const members = body.namedChildren.flatMap((declaration): Member[] => {
    const specifier = declaration.childForFieldName("type");
    if (specifier === null) return [];
    const named = specifier.type === "enum_specifier" ? "int" : specifier.text.replace(/^(struct|union)\b/, "");
    const type = aggregateOf(specifier, attributesOf) ?? named.trim().replace(/\s+/g, " ");
    const declarators = declaration.childrenForFieldName("declarator");
    const widthAfter = (before: Node): Syntax | undefined =>
      before.nextNamedSibling?.type === "bitfield_clause" ? syntaxOf(before.nextNamedSibling) : undefined;

    if (declarators.length === 0) return [{ name: "", type, counts: [], bits: widthAfter(specifier) }];
    return declarators.map((declarator) => ({
      name: declaredName(declarator),
      type: declarator.descendantsOfType("pointer_declarator").length > 0 ? "*" : type,
      counts: declarator.descendantsOfType("array_declarator").map((array) => {
        const size = array.childForFieldName("size");
        return size === null ? { is: "number", value: 0n } : syntaxOf(size);
      }),
      bits: widthAfter(declarator),
    }));
  });
  return { isUnion: node.type === "union_specifier", members, ...attributesOf(body) };
}

/** Anonymous members are flattened; those of a named inner struct get dotted names. */
export function fieldNames({ members }: Aggregate): string[] {
  return members.flatMap(({ name, type }) => {
    if (typeof type === "string") return name === "" ? [] : [name];
    return name === "" ? fieldNames(type) : [name, ...fieldNames(type).map((inner) => `${name}.${inner}`)];
  });
}

function roundUp(amount: number, unit: number): number {
  return Math.ceil(amount / unit) * unit;
}

export class Layouts {
  constructor(
    private readonly structs: ReadonlyMap<string, Aggregate>,
    private readonly scope: Scope,
    private readonly pending = new Set<Aggregate>(),
  ) {}

  /** Undefined for a type that holds one of the kernel's structs, whose size is not known here. */
  find(type: string | Aggregate): Layout | undefined {
    try {
      return this.of(type);
    } catch (error) {
      if (error instanceof NotConstant) return undefined;
      throw error;
    }
  }

  private of(type: string | Aggregate): Layout {
    const size = type === "*" ? POINTER_BYTES : typeof type === "string" ? integerBytes(type) : undefined;
    if (size !== undefined) return { size, alignment: size, fields: [], hardware: orderOf(type) !== "host" };
    const aggregate = typeof type === "string" ? this.structs.get(type) : type;
    if (aggregate === undefined || this.pending.has(aggregate)) throw new NotConstant();
    this.pending.add(aggregate);
    try {
      return this.layOut(aggregate);
    } finally {
      this.pending.delete(aggregate);
    }
  }

  private layOut({ isUnion, members, packed, aligned }: Aggregate): Layout {
    const number = (node: Syntax): number => Number(evaluate(node, this.scope));
    const fields: FieldLayout[] = [];
    let alignment = aligned === undefined ? 1 : number(aligned);
    let hardware = packed;
    let end = 0;

    for (const { name, type, counts, bits } of members) {
      const inner = this.of(type);
      const count = counts.reduce((product, each) => product * number(each), 1);
      const unit = inner.size * 8;
      const bitWidth = bits === undefined ? unit * count : number(bits);
      let bitOffset = isUnion ? 0 : end;
      if (bits === undefined) bitOffset = roundUp(bitOffset, packed ? 8 : inner.alignment * 8);
      // Unless it is packed, a bit field does not straddle a unit of its type.
      else if (bitWidth === 0 || (!packed && (bitOffset % unit) + bitWidth > unit))
        bitOffset = roundUp(bitOffset, unit);

      if (typeof type !== "string") {
        const prefix = name === "" ? "" : `${name}.`;
        fields.push(...inner.fields.map((f) => ({ ...f, name: prefix + f.name, bitOffset: bitOffset + f.bitOffset })));
      } else if (name !== "") {
        const element = this.structs.has(type) ? type : orderOf(type);
        fields.push({ name, bitOffset, bitWidth, type: counts.length > 0 ? `${element}[${count}]` : element });
      }
      end = Math.max(end, bitOffset + bitWidth);
      if (!packed) alignment = Math.max(alignment, inner.alignment);
      hardware ||= inner.hardware || bits !== undefined;
    }
    return { size: roundUp(end / 8, alignment), alignment, fields, hardware };
  }
}

function orderOf(type: string | Aggregate): string {
  return (typeof type === "string" ? /^__([bl]e)\d+$/.exec(type)?.[1] : undefined) ?? "host";
}
