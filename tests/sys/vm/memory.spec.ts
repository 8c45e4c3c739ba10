import { expect } from "chai";
import fc from "fast-check";
import { bootKernel } from "../../../sys/kern/kernel";
import { allocatePages, freePages, memory, MEMORY_BYTES, tryAllocatePages } from "../../../sys/vm/memory";
import { OWNED_BY_NOBODY, ownershipFault, setOwner } from "../../../sys/vm/ownership";
import { PageRanges } from "../../../sys/vm/pageRanges";
import { Zone } from "../../../sys/vm/zone";
import { useKernel } from "../../support/kernel";
import { holds } from "../../support/property";

describe("physical memory", () => {
  useKernel();

  it("never hands out a page twice, nor one outside its range or alignment", () => {
    const step = fc.record({
      count: fc.integer({ min: 1, max: 4 }),
      alignment: fc.constantFrom(1, 4),
      give: fc.boolean(),
    });
    holds(
      fc.array(step, { maxLength: 60, size: "max" }),
      (steps) => {
        const [ranges, runs] = [new PageRanges(1, 40), []];
        for (const { count, alignment, give } of steps) {
          if (give && runs.length > 0) ranges.give(...runs.shift());
          const start = ranges.take(count, alignment);
          if (start === 0) continue;
          const overlaps = runs.some(([other, length]) => start < other + length && other < start + count);
          expect([start % alignment, start + count <= 40, overlaps]).to.eql([0, true, false]);
          runs.push([start, count]);
        }
      },
      60,
    );
  });

  it("gives a page again without what it held, in this kernel or the next", () => {
    const page = allocatePages(1, false);
    const fresh = memory.slice(page, page + 4096);
    memory[page + 9] = 1;
    freePages(page, 1);
    expect([allocatePages(1, true), memory.subarray(page, page + 4096).some(Boolean)]).to.deep.equal([page, false]);
    setOwner(page, 4096, OWNED_BY_NOBODY);
    bootKernel();
    expect([allocatePages(1, false), ownershipFault(page, 4096, true)]).to.deep.equal([page, null]);
    expect(memory.slice(page, page + 4096)).to.deep.equal(fresh);
  });

  it("refuses more than there is", () => {
    expect(tryAllocatePages(MEMORY_BYTES / 4096, false)).to.equal(0);
    expect(() => allocatePages(MEMORY_BYTES / 4096, false)).to.throw("out of memory");
  });

  it("carves a zone into items that do not overlap, and uses freed ones again", () => {
    const zone = new Zone("nine", 9216);
    const items = Array.from({ length: 70 }, () => zone.allocate()).sort((a, b) => a - b);
    expect(Math.min(...items.slice(1).map((item, i) => item - items[i]))).to.equal(9216);
    items.forEach((item) => zone.free(item));
    expect([zone.cached, ownershipFault(items[3], 1, false)]).to.deep.equal([96, "the memory was freed"]);
    const again = zone.allocate();
    expect([items.includes(again), ownershipFault(again, 9216, true)]).to.deep.equal([true, null]);
    zone.free(again);
  });
});
