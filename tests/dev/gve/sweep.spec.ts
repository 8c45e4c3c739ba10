/**
 * Fails the first fallible call or admin command of a phase, then the second, and so on: once in passing, and once with
 * all that follow. Each case then gets the simulation's check.
 *
 * SWEEP=full takes no short cuts: it has two queues each way, thins nothing, and boots and shuts down for every case.
 */

import { expect } from "chai";
import { type FaultName, findFault } from "../../../dev/gvnic/faultCatalogue";
import { DEVICE_SYSCTLS } from "../../../share/sim/controls";
import { type Action, describeStep, SETTINGS, type Setup } from "../../../share/sim/scenario";
import { KERNEL_FAULTS } from "../../../share/sim/staging";
import { World } from "../../../share/sim/world";
import { readSysctl } from "../../../sys/kern/sysctlUser";
import { failPoints } from "../../../sys/libkern/failPoint";
import { liveObjects } from "../../../sys/libkern/ledger";
import { FORMATS } from "../../support/machine";
import { type Phase, PHASES, setupFor } from "./sweepPhases";
import { sampleCalls, thinDmaCalls } from "./sweepSampling";

const IS_FULL = process.env.SWEEP === "full";
const PASSING = 1;
const LASTING = 0;
/** Long enough for any number of admin commands to time out, and too short for a transmit timeout. */
const PATIENCE = { do: "wait", microseconds: 4_000_000 } as const;

class Sweep {
  cases = 0;
  private world: World | null = null;
  /** The kernel's objects by type, before the first case. */
  private objects: Record<string, number> = {};

  constructor(
    private readonly setup: Setup,
    private readonly phase: Phase,
  ) {}

  async run() {
    const { setup, phase } = this;
    const [calls, commands] = await this.rehearse();
    for (const count of [PASSING, LASTING]) {
      const sample = sampleCalls(calls);
      for (const skip of IS_FULL ? sample : thinDmaCalls(calls, sample, 2 * count)) {
        expect(await this.runCase({ do: "fail", point: "any", skip, count }, count)).to.equal(true);
      }

      const fault = (name: FaultName, skip: number): Action => ({ do: "fault", name, params: { skip, count } });
      for (const name of ["admin-fail", "admin-hang"] as const) {
        for (let skip = 0; skip < commands; skip++) expect(await this.runCase(fault(name, skip), count)).to.equal(true);
      }
      for (const name of phase.faults?.filter((name) => findFault(name).formats.includes(setup.device.format)) ?? []) {
        for (let skip = 0; await this.runCase(fault(name, skip), count);) skip++;
      }
    }
    await this.world?.finish();
  }

  /** Runs the phase with no fault. Returns its fallible calls, and the number of its admin commands. */
  private async rehearse() {
    const world = await this.prepare();
    const { counters } = world.port.device;
    const before = counters.adminCommands;
    const calls: string[] = [];
    for (const name in KERNEL_FAULTS) {
      failPoints.get(name).rule = (_point, cannotFail) => {
        if (!cannotFail) calls.push(name);
        return 0;
      };
    }
    await this.perform(world);
    const commands = counters.adminCommands - before;
    await world.finish();
    this.world = null;
    return [calls, commands] as const;
  }

  /** Returns whether the fault fired. */
  private async runCase(fault: Action, count: number) {
    const world = await this.prepare();
    const { name, actions, undo } = this.phase;
    const [action] = actions;
    const setting = SETTINGS.some((name) => name === action.do) ? `${DEVICE_SYSCTLS}.${action.do}` : null;
    const firings = () => Object.values({ ...world.staging.fired, "reset-request": 0 }).reduce((a, b) => a + b);
    const before = { value: setting && readSysctl(setting), firings: firings() };
    world.revivals = 0;
    try {
      await world.take([fault, { do: "wait", microseconds: 0 }]);
      await this.perform(world);
      if (action.do === "attach" && world.lastResult !== 0) expect(liveObjects()).to.deep.equal(this.objects);
      if (setting !== null && "value" in action) {
        expect(readSysctl(setting), "the new value, or the old one back").to.be.oneOf([action.value, before.value]);
      }

      if (IS_FULL || undo === undefined) {
        await world.finish();
        this.world = null;
      } else {
        await world.take([{ do: "check" }, ...undo, PATIENCE]);
        // There may be fewer: a queue runs on without LRO state, for one.
        for (const [type, live] of Object.entries(liveObjects()))
          expect(live, type).to.be.at.most(this.objects[type] ?? 0);
      }
      // Nothing retries a reset that fails. Anything else falls back, or is rescued by a reset.
      if (count === PASSING && name !== "a reset") expect(world.revivals, "needs of ifconfig up").to.equal(0);
    } catch (error) {
      error.message = `with ${describeStep(fault)}: ${error.message}`;
      throw error;
    }
    const fired = firings() > before.firings;
    if (fired) this.cases++;
    return fired;
  }

  private async prepare() {
    if (this.world !== null) return this.world;
    this.world = await World.boot(this.setup);
    await this.world.take(this.phase.before);
    this.objects = liveObjects();
    return this.world;
  }

  private async perform(world: World) {
    for (const action of this.phase.actions) await world.take([action, PATIENCE]);
  }
}

describe("the failure sweep", function () {
  this.timeout(600_000);

  it("samples a loop at its ends, and takes every other call", () => {
    const loop = (turn: string, turns: number) => [...turn.repeat(turns)];
    expect(sampleCalls(["x", ...loop("a", 100), "y"])).to.deep.equal([0, 1, 2, 99, 100, 101]);
    expect(sampleCalls(loop("abcd", 5))).to.have.length(20);
    expect(sampleCalls(loop("abcd", 100)))
      .to.include.members([0, 7, 392, 399])
      .and.have.length(22);
  });

  for (const format of FORMATS) {
    for (const phase of PHASES.filter(({ formats }) => formats?.includes(format) ?? true)) {
      it(`${format}: ${phase.name} survives every failure`, async function () {
        const sweep = new Sweep(setupFor(format, phase, IS_FULL ? 2 : 1), phase);
        await sweep.run();
        expect(sweep.cases).to.be.above(0);
        this.test.title += ` (${sweep.cases} cases)`;
      });
    }
  }
});
