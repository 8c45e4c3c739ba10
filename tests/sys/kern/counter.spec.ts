import { expect } from "chai";
import {
  counter_enter,
  counter_exit,
  counter_u64_add,
  counter_u64_add_protected,
  counter_u64_alloc,
  counter_u64_fetch,
  counter_u64_free,
  counter_u64_zero,
} from "../../../sys/kern/counter";
import { auditKernel } from "../../../sys/kern/kernel";
import { M_NOWAIT, M_WAITOK } from "../../../sys/kern/malloc";
import { pause } from "../../../sys/kern/time";
import { ENOMEM } from "../../../sys/libkern/errno";
import { failPoints } from "../../../sys/libkern/failPoint";
import { useKernel } from "../../support/kernel";
import { expectReport, panicIn } from "../../support/reports";

describe("counter(9)", () => {
  useKernel({ recordPlaces: true });
  const foo_attach = () => counter_u64_alloc(M_WAITOK);
  const foo_detach = (c) => counter_u64_free(c);

  it("counts up and down from zero, beyond 32 bits", () => {
    const c = foo_attach();
    counter_u64_add(c, 2 ** 40);
    counter_enter();
    counter_u64_add_protected(c, 5);
    counter_exit();
    counter_u64_add_protected(c, -2);
    expect(counter_u64_fetch(c)).to.equal(2 ** 40 + 3);
    counter_u64_zero(c);
    expect(counter_u64_fetch(c)).to.equal(0);
    foo_detach(c);
  });

  it("can fail only with M_NOWAIT, and NULL can be freed but not read", () => {
    failPoints.get("counter_u64_alloc").rule = () => ENOMEM;
    expect(counter_u64_alloc(M_NOWAIT)).to.equal(null);
    foo_detach(null);
    expect(() => counter_u64_fetch(null)).to.throw("the counter is NULL");
    const c = foo_attach();
    expect(c).to.not.equal(null);
    foo_detach(c);
  });

  it("reports a leak", () => {
    const c = foo_attach();
    expectReport(auditKernel().join(), 'leak: 1 of type "counter"', "foo_attach");
    foo_detach(c);
  });

  for (const call of [
    counter_u64_add,
    counter_u64_add_protected,
    counter_u64_fetch,
    counter_u64_zero,
    counter_u64_free,
  ]) {
    it(`reports ${call.name} of a freed counter`, async () => {
      const c = foo_attach();
      foo_detach(c);
      const foo_stats = () => call(c, 1);
      const rule = call === counter_u64_free ? "double free of a counter" : "use of a freed counter";
      expectReport(await panicIn(foo_stats), `${call.name}: ${rule}`, "foo_detach", "foo_stats");
    });
  }

  it("reports a sleep between counter_enter and counter_exit", async () => {
    expectReport(await panicIn(() => (counter_enter(), pause("nap", 1))), "nap: may sleep", "critical section");
  });

  it("reports counter_enter and counter_exit that do not pair up", async () => {
    expect(counter_exit).to.throw("no counter_enter came before it");
    expectReport(await panicIn(counter_enter), "driver returned inside a critical section");
  });
});
