import { expect } from "chai";
import { BIT_CLR_ATOMIC, BIT_ISSET, BIT_SET_ATOMIC, bitset } from "../../../sys/libkern/bitset";

describe("bitset(9)", () => {
  it("keeps each bit apart, across words", () => {
    const set = new bitset(70);
    for (const n of [0, 1, 31, 32, 69]) BIT_SET_ATOMIC(70, n, set);
    for (const n of [1, 33]) BIT_CLR_ATOMIC(70, n, set);
    expect([...Array(70).keys()].filter((n) => BIT_ISSET(70, n, set))).to.deep.equal([0, 31, 32, 69]);
  });

  it("refuses a bit outside the set, and the wrong size", () => {
    for (const [size, n] of [
      [4, 4],
      [4, -1],
      [8, 0],
    ])
      expect(() => BIT_ISSET(size, n, new bitset(4))).to.throw("no bit");
  });
});
