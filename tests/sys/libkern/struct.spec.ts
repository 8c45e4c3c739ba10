import { expect } from "chai";
import fc from "fast-check";
import { toHex } from "../../../sys/libkern/bytes";
import { array, at, defineStruct, defineUnion, offsetof } from "../../../sys/libkern/struct";
import { memcpy } from "../../../sys/libkern/structView";
import { holds } from "../../support/property";

const scalar = fc.oneof(
  fc.constantFrom("u8", "u16", "u32", "le16", "le32", "le64", "be16", "be32", "be64", "flag"),
  fc.integer({ min: 1, max: 25 }).map((bits) => `u32:${bits}`),
);

/** Lays a packed struct out as one little-endian number, as a C compiler for amd64 would. */
function reference(members) {
  let [bits, offset] = [0n, 0];
  const values = members.map(([type, raw]) => {
    const width = type === "flag" ? 1 : Number(/\d+$/.exec(type)[0]);
    if (type !== "flag" && !type.includes(":")) offset = Math.ceil(offset / 8) * 8;
    const value = BigInt.asUintN(Math.min(width, 53), raw);
    const swapped = () =>
      BigInt(
        `0x${Buffer.from(value.toString(16).padStart(width / 4, "0"), "hex")
          .reverse()
          .toString("hex")}`,
      );
    bits |= (type.startsWith("be") ? swapped() : value) << BigInt(offset);
    offset += width;
    return type === "flag" ? value === 1n : Number(value);
  });
  const bytes = Uint8Array.from({ length: Math.ceil(offset / 8) }, (_, i) =>
    Number(BigInt.asUintN(8, bits >> BigInt(8 * i))),
  );
  return { values, bytes };
}

describe("struct tables", () => {
  it("lay out, write and read any table as C does, within the struct's own bytes", () => {
    const member = fc.tuple(scalar, fc.bigInt({ min: 0n, max: 2n ** 64n }));
    holds(
      fc.array(member, { minLength: 1, maxLength: 8 }),
      (members) => {
        const { values, bytes } = reference(members);
        const view = defineStruct(
          bytes.length,
          Object.fromEntries(members.map(([type], i) => [`f${i}`, type])),
        ).create();
        // Ones first, and the last field first, so that a setter must clear its bits and spare its neighbours'.
        values.forEach((value, i) => (view[`f${i}`] = typeof value === "boolean" || 2 ** 53 - 1));
        for (let i = values.length - 1; i >= 0; i--) view[`f${i}`] = values[i];
        expect(toHex(view.asBytes())).to.equal(toHex(bytes));
        expect(values.map((_, i) => view[`f${i}`])).to.deep.equal(values);
        view.zero();
        expect(view.asBytes().some(Boolean)).to.equal(false);
      },
      300,
    );
  });

  it("reach a bit field that fills a struct of three bytes", () => {
    const view = defineStruct(3, { id: "u32:24" }).create();
    view.id = 0xab123456;
    expect([view.id, toHex(view.asBytes())]).to.deep.equal([0x123456, "563412"]);
  });

  it("check their size, padded to their alignment", () => {
    expect(() => defineStruct(8, { a: "be32", b: "u8" })).to.throw("struct { a, b } has 5 bytes, not 8");
    expect(defineStruct(64, { a: "be32" }, 64).size).to.equal(64);
  });

  it("overlap the arms of a union, named or not", () => {
    const named = defineUnion(4, { word: "be32", half: "be16" }).create();
    named.word = 0x01020304;
    expect(named.half).to.equal(0x0102);
    const anonymous = defineStruct(6, { kind: "be16", word: "be32", high: at(2, "be16"), low: "be16" });
    expect(["word", "high", "low"].map((name) => offsetof(anonymous, name))).to.deep.equal([2, 2, 4]);
  });

  const pair = defineStruct(2, { a: "u8", b: "u8" });
  const outer = defineStruct(12, { inner: pair, mac: array("u8", 2), words: array("be16", 2), pairs: array(pair, 2) });

  it("move nested structs and arrays along with a ring's one view", () => {
    const bytes = new Uint8Array(28);
    const ring = outer.ring(new DataView(bytes.buffer, 2), 2, 2);
    for (const i of [0, 1]) {
      const view = ring.at(i);
      view.inner.b = view.mac[0] = view.words.at(1).value = view.pairs.at(1).a = i + 1;
    }
    expect(ring.at(0)).to.equal(ring.at(1));
    expect(toHex(bytes)).to.equal("00000000" + "000101000000000100000100" + "000202000000000200000200");
    for (const index of [-1, 2, NaN]) expect(() => ring.at(index)).to.throw("page fault");
    expect(() => outer.noRing.at(0)).to.throw("page fault");
  });

  it("decode every field for display", () => {
    const view = outer.peek(new DataView(Uint8Array.from({ length: 12 }, (_, i) => i).buffer), 0);
    expect(Object.fromEntries(outer.decode(view))).to.deep.equal({
      "inner.a": 0,
      "inner.b": 1,
      mac: "0203",
      words: "04050607",
      pairs: "08090a0b",
    });
  });

  it("copy between structs, but not beyond either", () => {
    const [from, to] = [pair.create(), outer.create()];
    from.b = 7;
    memcpy(to, from, 2);
    expect(to.inner.b).to.equal(7);
    expect(() => memcpy(to, from, 3)).to.throw("overrun");
  });
});
