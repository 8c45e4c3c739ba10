/** The port's struct tables, laid out from their source by the rules of sys/libkern/struct.ts. */

import { evaluate, NotConstant } from "../evaluate";
import type { FieldLayout } from "../facts";
import type { Scope, Syntax } from "../syntax";

interface Table {
  readonly size: number;
  readonly fields: readonly FieldLayout[];
  /** False if the stated size is not what the fields take, which would panic when the port loads. */
  readonly addsUp: boolean;
}

export function isTable(node: Syntax): node is Extract<Syntax, { is: "call" }> {
  return node.is === "call" && (node.name === "defineStruct" || node.name === "defineUnion");
}

/** A table with the one field `value` stands for a typedef of an integer. */
export function isTypedef({ fields }: Table): boolean {
  return fields.length === 1 && fields[0].name === "value";
}

function memberOf(node: Syntax, scope: Scope): Pick<FieldLayout, "bitWidth" | "type"> {
  if (node.is === "string") {
    const bitWidth = node.value === "flag" ? 1 : Number(/\d+$/.exec(node.value)?.[0]);
    return { bitWidth, type: /^[bl]e/.exec(node.value)?.[0] ?? "host" };
  }
  if (node.is === "call" && node.name === "array" && node.parts.length === 2) {
    const element = memberOf(node.parts[0], scope);
    const count = Number(evaluate(node.parts[1], scope));
    return { bitWidth: element.bitWidth * count, type: `${element.type}[${count}]` };
  }
  const found = node.is === "name" ? scope.find(node.name) : undefined;
  if (found === undefined) throw new NotConstant("a field has no known type");
  const table = layOut(found.body, found.scope);
  return { bitWidth: table.size * 8, type: isTypedef(table) ? table.fields[0].type : found.name };
}

export function layOut(node: Syntax, scope: Scope): Table {
  if (!isTable(node) || node.parts.length < 2) throw new NotConstant("it is not a struct table");
  const number = (part: Syntax): number => Number(evaluate(part, scope));
  const [stated, table, aligned] = node.parts;
  let next = 0;

  const fields = (table.is === "group" ? table.parts : [table]).map((entry): FieldLayout => {
    if (entry.is !== "member") throw new NotConstant("its table is not written out");
    const [type] = entry.parts;
    const isPlaced = type.is === "call" && type.name === "at" && type.parts.length === 2;
    const bitOffset = isPlaced ? number(type.parts[0]) * 8 : node.name === "defineUnion" ? 0 : next;
    const { bitWidth, ...rest } = memberOf(isPlaced ? type.parts[1] : type, scope);
    next = bitOffset + bitWidth;
    return { name: entry.name, bitOffset, bitWidth, ...rest };
  });
  const size = number(stated);
  const alignment = aligned === undefined ? 1 : number(aligned);
  const used = Math.max(...fields.map(({ bitOffset, bitWidth }) => bitOffset + bitWidth)) / 8;
  return { size, fields, addsUp: Math.ceil(used / alignment) * alignment === size };
}
