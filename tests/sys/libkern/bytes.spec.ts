import { expect } from "chai";
import fc from "fast-check";
import { be16dec, be16enc, be32dec, be32enc, copyBytes, toHex } from "../../../sys/libkern/bytes";
import { be16toh, be32toh, htobe16, htobe32 } from "../../../sys/libkern/endian";
import { holds } from "../../support/property";

describe("byteorder(9)", () => {
  it("agrees with Buffer, and is never negative", () => {
    holds(fc.uint8Array({ minLength: 5, maxLength: 5 }), (bytes) => {
      const [buffer, written] = [Buffer.from(bytes), new Uint8Array(6)];
      const [half, word] = [buffer.readUInt16BE(1), buffer.readUInt32BE(1)];
      expect([be16dec(bytes, 1), be32dec(bytes, 1)]).to.deep.equal([half, word]);
      expect([htobe16(half), htobe32(word)]).to.deep.equal([buffer.readUInt16LE(1), buffer.readUInt32LE(1)]);
      expect([be16toh(htobe16(half)), be32toh(htobe32(word))]).to.deep.equal([half, word]);
      be16enc(written, 0, half);
      be32enc(written, 2, word);
      expect(toHex(written)).to.equal(buffer.toString("hex", 1, 3) + buffer.toString("hex", 1));
    });
  });
});

describe("copyBytes", () => {
  it("copies short, long, whole and overlapping ranges", () => {
    holds(
      fc.tuple(fc.nat(100), fc.nat(100), fc.nat(100), fc.constantFrom("same", "other", "whole")),
      ([from, to, length, kind]) => {
        const target = Uint8Array.from({ length: 200 }, (_, i) => i);
        const source = kind === "same" ? target : target.toReversed().slice(0, kind === "whole" ? length : 200);
        if (kind === "whole") from = 0;
        const expected = target.slice();
        expected.set(source.slice(from, from + length), to);
        copyBytes(source, from, target, to, length);
        expect(toHex(target)).to.equal(toHex(expected));
      },
    );
  });
});
