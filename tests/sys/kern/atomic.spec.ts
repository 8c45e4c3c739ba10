import { expect } from "chai";
import * as atomic from "../../../sys/kern/atomic";
import { scheduler, Timer } from "../../../sys/kern/scheduler";
import { ref } from "../../../sys/libkern/cIdioms";
import { defineStruct } from "../../../sys/libkern/struct";
import { useKernel } from "../../support/kernel";

describe("atomic(9)", () => {
  useKernel({ races: 1 });

  it("loads what was stored", () => {
    for (const [type, value] of [
      ["int", -5],
      ["32", -1],
      ["64", 2 ** 40],
      ["bool", true],
    ]) {
      const p = ref(0);
      atomic[`atomic_store_${type}`](p, value);
      expect(atomic[`atomic_load_${type}`](p)).to.equal(value);
    }
  });

  it("wraps an int as signed, and a uint32_t as unsigned", () => {
    const [int, uint] = [ref(2 ** 31 - 1), ref(2 ** 32 - 1)];
    atomic.atomic_add_int(int, 1);
    atomic.atomic_add_rel_32(uint, 3);
    expect([int.value, uint.value]).to.deep.equal([-(2 ** 31), 2]);
  });

  it("swaps, and sets only what has the expected bits", () => {
    const p = ref(7);
    expect(atomic.atomic_swap_32(p, -1)).to.equal(7);
    expect([atomic.atomic_cmpset_32(p, 7, 8), p.value]).to.deep.equal([false, -1]);
    expect([atomic.atomic_cmpset_rel_32(p, 0xffffffff, 9), p.value]).to.deep.equal([true, 9]);
  });

  it("loads one byte of a struct", () => {
    const view = defineStruct(2, { word: "be16" }).view(new DataView(Uint8Array.of(1, 2, 3, 4).buffer), 2);
    expect(atomic.atomic_load_acq_8(view, 1)).to.equal(4);
  });

  it("lets a device run at a fence", async () => {
    const done = ref(false);
    const seen = await scheduler.run("driver", () => {
      new Timer("device", "hardware", () => (done.value = true)).start(0);
      const before = done.value;
      atomic.atomic_thread_fence_seq_cst();
      return [before, done.value];
    });
    expect(seen).to.deep.equal([false, true]);
  });
});
