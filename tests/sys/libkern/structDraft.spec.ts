import { expect } from "chai";
import fc from "fast-check";
import { toHex } from "../../../sys/libkern/bytes";
import { array, at, defineStruct } from "../../../sys/libkern/struct";
import { draftOf } from "../../../sys/libkern/structDraft";
import { holds } from "../../support/property";

const entry = defineStruct(24, {
  kind: at(8, "u8:5"),
  first: "flag",
  length: at(9, "u16:14"),
  rest: "u16:9",
  last: "flag",
  hash: "le32",
  tag: at(22, "le16"),
});
const anyBytes = fc.uint8Array({ minLength: 32, maxLength: 32 });

describe("a struct's draft", () => {
  it("stores what a zeroed view would hold, cutting each value to its field, and nothing beyond", () => {
    const word = fc.integer({ min: -(2 ** 31), max: 2 ** 32 - 1 });
    const numbers = { kind: word, length: word, rest: word, hash: word, tag: word };
    const values = fc.record({ ...numbers, first: fc.boolean(), last: fc.boolean() });
    holds(fc.tuple(anyBytes, fc.nat(8), values), ([bytes, offset, fields]) => {
      const right = bytes.slice();
      right.set(Object.assign(entry.create(), fields).asBytes(), offset);
      Object.assign(draftOf(entry, new DataView(bytes.buffer)), fields).store(offset);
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
      expect(() => draftOf(struct, new DataView(new ArrayBuffer(8)))).to.throw(/^draftOf: /);
    });
  }
});
