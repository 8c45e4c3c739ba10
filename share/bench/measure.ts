/** Measures one case, in this process. */

import { boot } from "../machine/index";
import { type BootCase, type Case, type ColdCase, type CopyCase, frameCase, type FrameCase } from "./cases";
import { FULL, PATHS, SMALL } from "./cases";
import { BATCH } from "./flows";
import { type Effort, timeCold, timeWarm, type Timing, warmUp, type Work } from "./stopwatch";
import { Traffic } from "./traffic";

const FULL_EFFORT: Effort = { warmUpMs: 600, slices: 200 };

async function perFrame(c: FrameCase, time: (carry: Work) => Promise<Timing>): Promise<Timing> {
  const traffic = await Traffic.start(c);
  const { ns, unitNs, garbageBytes } = await time((batches) => traffic.carry(batches));
  await traffic.verify();
  await traffic.stop();
  return { ns: ns / BATCH, unitNs, garbageBytes: garbageBytes / BATCH };
}

/** Shows the compiler every path, as a test suite or the simulation does. */
async function runEveryPath(warmUpMs: number): Promise<void> {
  for (const c of PATHS.flatMap((path) => [SMALL, FULL].map((bytes) => frameCase(path, { bytes })))) {
    const traffic = await Traffic.start(c);
    await warmUp((batches) => traffic.carry(batches), warmUpMs / PATHS.length);
    await traffic.stop();
  }
}

async function measureFrames(c: FrameCase, effort: Effort): Promise<Timing> {
  if (c.mixed) await runEveryPath(effort.warmUpMs);
  return perFrame(c, (carry) => timeWarm(carry, effort));
}

function measureCold({ format, direction, frames }: ColdCase): Promise<Timing> {
  return perFrame(frameCase({ format, direction }), (carry) => timeCold(carry, Math.ceil(frames / BATCH)));
}

/** As a user's test does it, through the package's entry point and the shell. */
function measureBoot({ format, checks }: BootCase, { warmUpMs, slices }: Effort): Promise<Timing> {
  const live = async (times: number): Promise<void> => {
    for (let i = 0; i < times; i++) {
      const machine = await boot({ checks, nics: [{ format }] });
      await machine.sh("kldload if_gve; ifconfig gve0 up");
      await machine.settle();
      if (machine.sysctl("dev.gve.0.main_stats.interface_up_cnt") !== 1) throw new Error(`${format} did not come up`);
      await machine.shutdown();
    }
  };
  return timeWarm(live, { warmUpMs: 2 * warmUpMs, slices: Math.ceil(slices / 4) });
}

function measureCopy({ bytes }: CopyCase, { warmUpMs, slices }: Effort): Promise<Timing> {
  const [source, target] = [new Uint8Array(bytes).fill(1), new Uint8Array(bytes)];
  const copy = (times: number): void => {
    for (let i = 0; i < times; i++) target.set(source);
  };
  return timeWarm(copy, { warmUpMs: warmUpMs / 4, slices });
}

export function measure(c: Case, effort = FULL_EFFORT): Promise<Timing> {
  switch (c.kind) {
    case "frames":
      return measureFrames(c, effort);
    case "cold":
      return measureCold(c);
    case "boot":
      return measureBoot(c, effort);
    case "copy":
      return measureCopy(c, effort);
  }
}
