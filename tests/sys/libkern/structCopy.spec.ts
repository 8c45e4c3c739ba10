import { expect } from "chai";
import fc from "fast-check";
import { toHex } from "../../../sys/libkern/bytes";
import { array, at, defineStruct } from "../../../sys/libkern/struct";
import { copyOf } from "../../../sys/libkern/structCopy";
import { holds } from "../../support/property";

const entry = defineStruct(24, {
  address: "le64",
  kind: "u8:5",
  first: "flag",
  length: at(9, "u16:14"),
  rest: "u16:9",
  last: "flag",
  hash: "le32",
  tag: at(22, "le16"),
});
const fieldsOf = (struct) => Object.fromEntries(entry.fields.map(({ name }) => [name, struct[name]]));
const anyBytes = fc.uint8Array({ minLength: 32, maxLength: 32 });

describe("a struct's copy", () => {
  it("loads what a view reads", () => {
    holds(fc.tuple(anyBytes, fc.nat(8)), ([bytes, offset]) => {
      const view = new DataView(bytes.buffer);
      const copy = copyOf(entry, view);
      copy.load(offset);
      expect(fieldsOf(copy)).to.deep.equal(fieldsOf(entry.view(view, offset)));
    });
  });

  it("stores what a zeroed view would hold, cutting each value to its field, and nothing beyond", () => {
    const word = fc.integer({ min: -(2 ** 31), max: 2 ** 32 - 1 });
    const numbers = { address: fc.maxSafeNat(), kind: word, length: word, rest: word, hash: word, tag: word };
    const values = fc.record({ ...numbers, first: fc.boolean(), last: fc.boolean() });
    holds(fc.tuple(anyBytes, fc.nat(8), values), ([bytes, offset, fields]) => {
      const right = bytes.slice();
      right.set(Object.assign(entry.create(), fields).asBytes(), offset);
      Object.assign(copyOf(entry, new DataView(bytes.buffer)), fields).store(offset);
      expect(toHex(bytes)).to.equal(toHex(right));
    });
  });

  for (const [what, struct] of Object.entries({
    "a big-endian field": defineStruct(4, { a: "be32" }),
    "a field across two words": defineStruct(8, { a: at(3, "le16"), b: at(7, "u8") }),
    "an array": defineStruct(4, { a: array("u8", 4) }),
    "half a word": defineStruct(2, { a: "le16" }),
  })) {
    it(`is refused for ${what}`, () => {
      expect(() => copyOf(struct, new DataView(new ArrayBuffer(8)))).to.throw(/^copyOf: /);
    });
  }
});
