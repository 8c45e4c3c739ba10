import { expect } from "chai";
import { NS_PER_SECOND, scheduler } from "../../../sys/kern/scheduler";
import { bintime, getbintime, pause } from "../../../sys/kern/time";
import { useKernel } from "../../support/kernel";

describe("getbintime(9) and pause(9)", () => {
  useKernel();

  it("starts the day at a fixed date, and follows the virtual clock", async () => {
    const bt = new bintime();
    await scheduler.advance(61.25 * NS_PER_SECOND);
    getbintime(bt);
    expect(new Date(bt.sec * 1000).toISOString()).to.equal("2026-01-01T00:01:01.000Z");
    expect(bt.frac / 2 ** 64).to.be.closeTo(0.25, 1e-12);
  });

  it("pauses for so many ticks, and at least one", async () => {
    await scheduler.run("driver", () => pause("nap", 20));
    expect(scheduler.now).to.equal(20e6);
    await scheduler.run("driver", () => pause("nap", 0));
    expect(scheduler.now).to.equal(21e6);
  });
});
