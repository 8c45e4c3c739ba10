import { expect } from "chai";
import fc from "fast-check";
import { foldSum, sumBytes } from "../../../sys/libkern/checksum";
import { holds } from "../../support/property";

/** Ones' complement addition is addition modulo 0xffff, in which only nothing at all sums to 0. */
const reduce = (sum: bigint) => (sum === 0n ? 0 : Number((sum - 1n) % 0xffffn) + 1);

describe("the Internet checksum", () => {
  it("agrees with the example of RFC 1071", () => {
    expect(sumBytes(Buffer.from("0001f203f4f5f6f7", "hex"), 0, 8)).to.equal(0xddf2);
  });

  it("folds any sum", () => {
    const edges = fc.constantFrom(0, 0xffff, 0x1ffff, 0x7fffffff, 0x80000000, 0xffffffff, 2 ** 48 - 1);
    holds(fc.oneof(edges, fc.maxSafeNat()), (sum) => expect(foldSum(sum)).to.equal(reduce(BigInt(sum))));
  });

  it("sums any range, of odd length too, onto an earlier sum", () => {
    holds(
      fc.tuple(fc.uint8Array({ minLength: 6, maxLength: 200 }), fc.nat(3), fc.nat(0xffff)),
      ([bytes, offset, initial]) => {
        const range = bytes.subarray(offset, -2);
        const sum = range.reduce((total, byte, i) => total + BigInt(i % 2 ? byte : byte * 256), BigInt(initial));
        expect(sumBytes(bytes, offset, range.length, initial)).to.equal(reduce(sum));
      },
    );
  });
});
