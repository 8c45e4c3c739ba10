import { expect } from "chai";
import fc from "fast-check";
import * as queue from "../../../sys/libkern/queue";
import { holds } from "../../support/property";

describe("queue(3)", () => {
  const kinds = { SLIST: ["INSERT_HEAD"], STAILQ: ["INSERT_HEAD", "INSERT_TAIL"] };
  for (const [kind, inserts] of Object.entries(kinds)) {
    it(`keeps the order of an ${kind}, whose elements may be used again`, () => {
      const steps = fc.constantFrom(...inserts, ...inserts, "REMOVE_HEAD", "REMOVE_HEAD", "INIT");
      holds(
        fc.array(steps, { maxLength: 40, size: "max" }),
        (script) => {
          const [head, model, spare] = [new queue[`${kind}_HEAD`](), [], []];
          for (const step of script) {
            const elm = step.startsWith("INSERT") ? (spare.pop() ?? {}) : undefined;
            const call = () => queue[`${kind}_${step}`](head, elm);
            if (step === "REMOVE_HEAD" && model.length === 0) expect(call).to.throw("is empty");
            else call();
            if (elm === undefined) spare.push(...model.splice(0, step === "INIT" ? Infinity : 1));
            else model.splice(step === "INSERT_HEAD" ? 0 : Infinity, 0, elm);
            const links = [queue[`${kind}_FIRST`](head), ...model.map((each) => each[`${kind.toLowerCase()}_entry`])];
            expect(links).to.have.ordered.members([...model, null]);
          }
        },
        50,
      );
    });
  }
});
