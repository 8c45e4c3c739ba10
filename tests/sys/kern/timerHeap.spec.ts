import { expect } from "chai";
import fc from "fast-check";
import { TimerHeap } from "../../../sys/kern/timerHeap";
import { holds } from "../../support/property";

describe("the timer heap", () => {
  it("gives the earliest entry, and of equal ones the oldest, whatever is added and removed", () => {
    const step = fc.record({ add: fc.nat(3), number: fc.nat(20) });
    holds(fc.array(step, { maxLength: 120, size: "max" }), (steps) => {
      const [heap, model] = [new TimerHeap(), []];
      const remove = (index) => {
        const [entry] = model.splice(index, 1);
        heap.remove(entry);
        expect(entry.heapIndex).to.equal(-1);
        expect(heap.first).to.equal(model[0]);
      };
      for (const { add, number } of steps) {
        if (add > 0) {
          model.push({ due: number, serial: 0, heapIndex: -1 });
          heap.add(model.at(-1));
          model.sort((a, b) => a.due - b.due);
        } else if (model.length > 0) remove(number % model.length);
      }
      while (model.length > 0) remove(0);
    });
  });
});
