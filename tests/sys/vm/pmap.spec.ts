import { expect } from "chai";
import fc from "fast-check";
import { auditKernel, bootKernel } from "../../../sys/kern/kernel";
import { ENOMEM } from "../../../sys/libkern/errno";
import { failPoints } from "../../../sys/libkern/failPoint";
import { defineStruct } from "../../../sys/libkern/struct";
import { bcopy, bzero, readMemory, ringAt, viewAt, writeMemory } from "../../../sys/vm/access";
import { memory } from "../../../sys/vm/memory";
import { kva_alloc, kva_free, pmap_qenter, pmap_qremove, vtophys } from "../../../sys/vm/pmap";
import { vm_page_alloc_noobj, vm_page_free } from "../../../sys/vm/vm_page";
import { holds } from "../../support/property";

describe("pmap(9)", () => {
  const SIZE = 3 * 4096;
  let va, pages;
  beforeEach(() => {
    bootKernel();
    va = kva_alloc(SIZE);
    pages = [0, 1, 2].map(() => vm_page_alloc_noobj(0)).reverse();
    pmap_qenter(va, pages, 3);
  });

  it("leads each virtual page to its own physical one, until it is removed", () => {
    expect([vtophys(va + 4095), vtophys(va + 4096)]).to.deep.equal([pages[0].phys_addr + 4095, pages[1].phys_addr]);
    pmap_qremove(va, 3);
    for (const address of [va, 0, 4095]) expect(() => vtophys(address)).to.throw("page fault");
    kva_free(va, SIZE);
    pages.forEach(vm_page_free);
    expect(auditKernel()).to.deep.equal([]);
  });

  it("copies and zeroes across pages that are not adjacent, even if the ranges overlap", () => {
    const start = Uint8Array.from({ length: SIZE }, (_, i) => i % 251);
    holds(fc.tuple(fc.nat(6000), fc.nat(6000), fc.nat(6000), fc.nat(6000)), ([from, to, length, zeroAt]) => {
      const actual = new Uint8Array(SIZE);
      writeMemory(va, start, 0, SIZE);
      bcopy(va + from, va + to, length);
      bzero(va + zeroAt, 500);
      readMemory(va, actual, 0, SIZE);
      const expected = start
        .slice()
        .copyWithin(to, from, from + length)
        .fill(0, zeroAt, zeroAt + 500);
      expect(Buffer.compare(actual, expected)).to.equal(0);
    });
  });

  it("shows structs in place, but not across virtual pages", () => {
    const word = defineStruct(2, { value: "be16" });
    ringAt(word, va + 4096, 4).at(1).value = 0x1234;
    expect([viewAt(word, va + 4098).value, memory[pages[1].phys_addr + 2]]).to.deep.equal([0x1234, 0x12]);
    expect(() => viewAt(word, va + 4095)).to.throw("crosses a virtual page");
  });

  it("reports a range that is freed while mapped, in part, or twice", () => {
    expect(() => kva_free(va, SIZE)).to.throw("is mapped");
    pmap_qremove(va, 3);
    expect(() => kva_free(va, 4096)).to.throw("not an allocated range");
    kva_free(va, SIZE);
    expect(() => kva_free(va, SIZE)).to.throw("not an allocated range");
  });

  it("maps only at addresses from kva_alloc, which can fail", () => {
    for (const address of [4096, va + 4096]) expect(() => pmap_qenter(address, pages, 3)).to.throw("did not come from");
    failPoints.get("kva_alloc").rule = () => ENOMEM;
    expect(kva_alloc(4096)).to.equal(0);
  });
});
