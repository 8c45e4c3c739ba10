/**
 * Fails the first fallible call or admin command of a phase, then the second, and so on: once in passing, and once with
 * all that follow. Each case then gets the simulation's check, and a shutdown. SWEEP=full starts with two queues.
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
import { sampleCalls } from "./sweepSampling";

const QUEUES = process.env.SWEEP === "full" ? 2 : 1;
const PASSING = 1;
const LASTING = 0;
/** Long enough for any number of admin commands to time out, and too short for a transmit timeout. */
const PATIENCE = { do: "wait", microseconds: 4_000_000 } as const;

async function prepare(setup: Setup, phase: Phase) {
  const world = await World.boot(setup);
  await world.take(phase.before);
  return world;
}

async function perform(world: World, phase: Phase) {
  for (const action of phase.actions) await world.take([action, PATIENCE]);
}

async function fallibleCalls(setup: Setup, phase: Phase) {
  const world = await prepare(setup, phase);
  const calls: string[] = [];
  for (const name in KERNEL_FAULTS) {
    failPoints.get(name).rule = (_point, cannotFail) => {
      if (!cannotFail) calls.push(name);
      return 0;
    };
  }
  await perform(world, phase);
  await world.finish();
  return calls;
}

/** Returns whether the fault fired. */
async function runCase(setup: Setup, phase: Phase, fault: Action, isPassing: boolean) {
  const world = await prepare(setup, phase);
  const [action] = phase.actions;
  const setting = SETTINGS.some((name) => name === action.do) ? `${DEVICE_SYSCTLS}.${action.do}` : null;
  const [objectsBefore, valueBefore] = [liveObjects(), setting && readSysctl(setting)];
  try {
    await world.take([fault, { do: "wait", microseconds: 0 }]);
    await perform(world, phase);
    const error = world.lastResult;

    if (action.do === "attach" && error !== 0) expect(liveObjects()).to.deep.equal(objectsBefore);
    if (setting !== null && "value" in action) {
      expect(readSysctl(setting), "the new value, or the old one back").to.be.oneOf([action.value, valueBefore]);
    }
    await world.finish();
    // Nothing retries a reset that fails. Anything else falls back, or is rescued by a reset.
    if (isPassing && phase.name !== "a reset") expect(world.revivals, "needs of ifconfig up").to.equal(0);
  } catch (error) {
    error.message = `with ${describeStep(fault)}: ${error.message}`;
    throw error;
  }
  return Object.keys(world.staging.fired).some((name) => name !== "reset-request");
}

async function sweep(setup: Setup, phase: Phase) {
  let cases = 0;
  const calls = await fallibleCalls(setup, phase);
  const faults: FaultName[] = ["admin-fail", "admin-hang", ...(phase.faults ?? [])];
  for (const count of [PASSING, LASTING]) {
    for (const skip of sampleCalls(calls)) {
      const fired = await runCase(setup, phase, { do: "fail", point: "any", skip, count }, count === PASSING);
      expect(fired, `call ${skip}, of ${calls[skip]}, was failed`).to.equal(true);
      cases++;
    }
    for (const name of faults.filter((name) => findFault(name).formats.includes(setup.device.format))) {
      const fault = (skip: number): Action => ({ do: "fault", name, params: { skip, count } });
      for (let skip = 0; await runCase(setup, phase, fault(skip), count === PASSING); skip++) cases++;
    }
  }
  return cases;
}

describe("the failure sweep", () => {
  it("samples a loop at its ends, and takes every other call", () => {
    const loop = (turn: string, turns: number) => [...turn.repeat(turns)];
    expect(sampleCalls(["x", ...loop("a", 100), "y"])).to.deep.equal([0, 1, 2, 99, 100, 101]);
    expect(sampleCalls(loop("abcd", 5))).to.have.length(20);
    expect(sampleCalls(loop("abcd", 100)))
      .to.include.members([0, 7, 392, 399])
      .and.have.length(22);
  });

  for (const format of FORMATS) {
    // GQI's buffers have one size.
    for (const phase of PHASES.filter(({ tunables }) => tunables === undefined || format !== "gqi-qpl")) {
      it(`${format}: ${phase.name} survives every failure`, async function () {
        const cases = await sweep(setupFor(format, phase, QUEUES), phase);
        expect(cases).to.be.above(0);
        this.test.title += ` (${cases} cases)`;
      });
    }
  }
});
