import { expect } from "chai";
import fc from "fast-check";
import { execFileSync } from "node:child_process";
import { arena, arenaAddress, moveInArena, sumInArena } from "../../../sys/libkern/arena";
import { copyBytes } from "../../../sys/libkern/bytes";
import { sumBytes } from "../../../sys/libkern/checksum";
import { MAX_SUM_BYTES } from "../../../sys/libkern/simd";
import { holds } from "../../support/property";

const SPAN = 1024;
/** The very end, which no kernel reaches, and where reading too far would trap. */
const top = arena.subarray(-2 * MAX_SUM_BYTES);
const contents = fc.uint8Array({ minLength: SPAN, maxLength: SPAN });
const upTo = (max) => fc.integer({ min: 0, max });

function plainSum(bytes) {
  const total = bytes.reduce((sum, byte, i) => sum + (i % 2 === 0 ? byte << 8 : byte), 0);
  return total === 0 ? 0 : total % 0xffff || 0xffff;
}

describe("the arena", () => {
  it("has its SIMD routines under Node", () => {
    expect(sumInArena).to.be.a("function");
  });

  it("knows its own parts, and neither other arrays nor ranges that overrun", () => {
    expect(arenaAddress(top, 5, 100)).to.equal(top.byteOffset + 5);
    expect(arenaAddress(arena, 5, 1)).to.equal(5);
    expect(arenaAddress(new Uint8Array(200), 5, 100)).to.equal(-1);
    expect(arenaAddress(top, top.length - 99, 100)).to.equal(-1);
    expect(arenaAddress(top, -1, 100)).to.equal(-1);
  });

  it("sums any range, its own or another array's, as the plain loop does", () => {
    holds(fc.tuple(contents, upTo(63), upTo(SPAN - 64)), ([bytes, offset, length]) => {
      const right = plainSum(bytes.subarray(offset, offset + length));
      top.set(bytes);
      expect([sumBytes(top, offset, length), sumBytes(bytes, offset, length)]).to.deep.equal([right, right]);
    });
  });

  it("loses no carry in the longest sums, up to its last byte", () => {
    top.fill(0xff).fill(0xfe, -1);
    for (const length of [1, 17, MAX_SUM_BYTES - 1, MAX_SUM_BYTES, MAX_SUM_BYTES + 1, top.length]) {
      expect(sumBytes(top, top.length - length, length), `${length} bytes`).to.equal(plainSum(top.subarray(-length)));
    }
  });

  it("tells a sum of zeros from a sum of ones", () => {
    expect(sumBytes(top.fill(0, 0, 200), 0, 200)).to.equal(0);
    expect(sumBytes(top.fill(0xff, 0, 200), 0, 200)).to.equal(0xffff);
  });

  it("moves ranges that may overlap as copyWithin does, and touches nothing else", () => {
    const ranges = fc.tuple(contents, upTo(400), upTo(400), fc.oneof(upTo(40), upTo(600)));
    const rule = ([bytes, to, from, length]) => {
      const right = Buffer.from(bytes.slice().copyWithin(to, from, from + length));
      top.set(bytes);
      moveInArena(top.byteOffset + to, top.byteOffset + from, length);
      expect(right.equals(top.subarray(0, SPAN))).to.equal(true);
      top.set(bytes);
      copyBytes(top, from, top, to, length);
      expect(right.equals(top.subarray(0, SPAN))).to.equal(true);
    };
    holds(ranges, rule, 1000);
  });

  it("moves every short length, up or down over itself", () => {
    const bytes = Uint8Array.from({ length: 256 }, (_, i) => i);
    for (let length = 0; length <= 130; length++) {
      for (const to of [47, 53]) {
        top.set(bytes);
        moveInArena(top.byteOffset + to, top.byteOffset + 50, length);
        const right = Buffer.from(bytes.slice().copyWithin(to, 50, 50 + length));
        expect(right.equals(top.subarray(0, 256)), `${length} bytes to ${to}`).to.equal(true);
      }
    }
  });

  it("gives the same results in an engine without WebAssembly", () => {
    const script = `
      delete globalThis.WebAssembly;
      const { arena, moveInArena, sumInArena } = require("./sys/libkern/arena");
      arena.fill(0xa7, 0, 301);
      moveInArena(1001, 0, 301);
      console.log(sumInArena, require("./sys/libkern/checksum").sumBytes(arena, 1001, 400));`;
    const output = execFileSync(process.execPath, ["-r", "ts-node/register/transpile-only", "-e", script], {
      encoding: "utf8",
      env: { ...process.env, FORCE_COLOR: "0" },
    });
    expect(output).to.equal(`null ${plainSum(new Uint8Array(301).fill(0xa7))}\n`);
  });
});
