import { expect } from "chai";
import {
  callout,
  callout_drain,
  callout_init,
  callout_pending,
  callout_reset,
  callout_reset_sbt,
  callout_stop,
} from "../../../sys/kern/callout";
import { auditKernel } from "../../../sys/kern/kernel";
import { free, M_DEVBUF, M_WAITOK, malloc } from "../../../sys/kern/malloc";
import { NS_PER_SECOND, scheduler } from "../../../sys/kern/scheduler";
import { hz, SBT_1S } from "../../../sys/kern/time";
import { rejection, useKernel } from "../../support/kernel";
import { expectReport, panicIn } from "../../support/reports";

describe("callout(9)", () => {
  useKernel({ recordPlaces: true });
  let c, fired;
  const foo_tick = (arg) => fired.push([arg, scheduler.now / NS_PER_SECOND]);
  const foo_up = (arg = null) => callout_reset(c, hz, foo_tick, arg);
  beforeEach(() => {
    fired = [];
    c = new callout();
    callout_init(c, true);
  });

  it("calls once, on time, and is pending until then", async () => {
    expect(callout_reset_sbt(c, 2.5 * SBT_1S, 0, foo_tick, "arg", 0)).to.equal(0);
    await scheduler.advance(2.5 * NS_PER_SECOND - 1);
    expect([callout_pending(c), fired]).to.deep.equal([true, []]);
    await scheduler.advance(10 * NS_PER_SECOND);
    expect([callout_pending(c), fired]).to.deep.equal([false, [["arg", 2.5]]]);
  });

  it("waits one tick when asked for none", async () => {
    callout_reset(c, 0, foo_tick, "soon");
    await scheduler.advance(NS_PER_SECOND);
    expect(fired).to.deep.equal([["soon", 1 / hz]]);
  });

  it("replaces a pending call", async () => {
    foo_up("first");
    expect(callout_reset(c, 2 * hz, foo_tick, "second")).to.equal(1);
    await scheduler.advance(5 * NS_PER_SECOND);
    expect(fired).to.deep.equal([["second", 2]]);
  });

  it("repeats when the handler resets it, until it is drained", async () => {
    const repeat = (count) => {
      foo_tick(count);
      callout_reset(c, hz, repeat, count + 1);
    };
    callout_reset(c, hz, repeat, 1);
    await scheduler.advance(2 * NS_PER_SECOND);
    expect(await scheduler.run("driver", () => callout_drain(c))).to.equal(1);
    await scheduler.advance(5 * NS_PER_SECOND);
    expect(fired).to.deep.equal([
      [1, 1],
      [2, 2],
    ]);
  });

  it("says on stopping whether it was idle, pending or running", async () => {
    expect(callout_stop(c)).to.equal(-1);
    foo_up();
    expect(callout_stop(c)).to.equal(1);
    callout_reset(c, 1, () => fired.push(callout_stop(c)), null);
    await scheduler.advance(2 * NS_PER_SECOND);
    expect(fired).to.deep.equal([0]);
  });

  it("does not keep the kernel from settling, and is a leak while pending", async () => {
    foo_up();
    await scheduler.settle();
    expectReport(auditKernel().join(), 'leak: 1 of type "pending callout"', "foo_up");
    callout_stop(c);
  });

  it("reports a callout that was never initialised", () => {
    expect(() => callout_reset(new callout(), 1, foo_tick, null)).to.throw("never initialized");
  });

  it("reports a pending callout that is initialised again", async () => {
    foo_up();
    const foo_start = () => callout_init(c, true);
    expectReport(await panicIn(foo_start), "callout foo_tick() is still pending", "foo_up", "foo_start");
  });

  it("reports a struct that is freed while its callout is pending", async () => {
    const softc = malloc({}, M_DEVBUF, M_WAITOK);
    foo_up(softc);
    const foo_detach = () => free(softc, M_DEVBUF);
    expectReport(await panicIn(foo_detach), "callout foo_tick()", "its argument is freed", "foo_up", "foo_detach");
  });

  it("reports a handler that may sleep", async () => {
    callout_reset(c, 1, () => malloc({}, M_DEVBUF, M_WAITOK), null);
    expectReport((await rejection(scheduler.advance(NS_PER_SECOND))).message, "malloc(M_WAITOK)", "callout context");
  });
});
