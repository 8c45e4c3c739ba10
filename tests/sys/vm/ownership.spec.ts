import { expect } from "chai";
import fc from "fast-check";
import { bootKernel } from "../../../sys/kern/kernel";
import { OWNED_BY_DRIVER, OWNED_BY_NOBODY, OWNED_BY_STACK, ownershipFault, setOwner } from "../../../sys/vm/ownership";
import { holds } from "../../support/property";

const BASE = 0x100000;
const SPAN = 4 * 4096;
const GRANULE = 256;
const range = fc.tuple(fc.nat(SPAN), fc.oneof(fc.integer({ min: 1, max: 600 }), fc.integer({ min: 1, max: SPAN })));
const granulesOf = ([start, length]) => [Math.floor(start / GRANULE), Math.ceil((start + length) / GRANULE)];

describe("the owners of memory", () => {
  it("forbid a device what a plain table of granules would, and name the first fault", () => {
    const change = fc.tuple(range, fc.constantFrom(OWNED_BY_DRIVER, OWNED_BY_STACK, OWNED_BY_NOBODY));
    const accesses = fc.array(fc.tuple(range, fc.boolean()), { minLength: 20, maxLength: 20 });
    holds(fc.tuple(fc.array(change, { maxLength: 6 }), accesses), ([changes, accesses]) => {
      bootKernel({});
      const table = Array((2 * SPAN) / GRANULE + 1).fill(OWNED_BY_DRIVER);
      for (const [[start, length], owner] of changes) {
        setOwner(BASE + start, length, owner);
        table.fill(owner, ...granulesOf([start, length]));
      }
      for (const [[start, length], writes] of accesses) {
        const first = table
          .slice(...granulesOf([start, length]))
          .find((owner) => owner === OWNED_BY_NOBODY || (writes && owner === OWNED_BY_STACK));
        const fault = ownershipFault(BASE + start, length, writes);
        if (first === undefined) expect(fault).to.equal(null);
        else expect(fault).to.match(first === OWNED_BY_NOBODY ? /was freed/ : /stack still holds/);
      }
    });
  });
});
