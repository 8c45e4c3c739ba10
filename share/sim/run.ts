/** Runs one scenario, and shrinks one that fails. */

import type { Scenario, Step } from "./scenario";
import { World } from "./world";

export interface Outcome {
  /** Frames that crossed the driver intact. */
  readonly frames: number;
  readonly faults: Readonly<Record<string, number>>;
  /** The first thing found wrong, with the console's last lines. */
  readonly problem: string | null;
}

const MAX_SHRINK_RUNS = 300;

export async function runScenario({ setup, steps }: Scenario, recordPlaces = false): Promise<Outcome> {
  const world = await World.boot(setup, recordPlaces);
  let problem: string | null = null;
  try {
    await world.take(steps);
    await world.finish();
  } catch (error) {
    problem = error instanceof Error ? error.message : String(error);
  }
  return { frames: world.traffic.frames, faults: world.staging.fired, problem };
}

/** A problem's first line without its numbers, which shrinking changes. */
function gist(problem: string | null): string | undefined {
  return problem?.split("\n")[0].replace(/\b(0x[\da-f]+|\d+)\b/g, "");
}

function simplerSteps(step: Step): Step[] {
  if (step.do === "wait" || step.do === "check") return [];
  const { after, ...atOnce } = step;
  const isLongBurst = (step.do === "send" || step.do === "receive") && step.count > 1;
  const shorter = isLongBurst ? [1, step.count >> 1].map((count) => ({ ...step, count })) : [];
  return after === undefined ? shorter : [atOnce, ...shorter];
}

/** Drops and simplifies steps for as long as the same problem remains. `onRun` is called before each try. */
export async function shrink({ setup, steps }: Scenario, problem: string, onRun = (): void => {}): Promise<Step[]> {
  let best = [...steps];
  let runs = 0;
  const adopt = async (candidate: Step[]): Promise<boolean> => {
    if (runs++ >= MAX_SHRINK_RUNS) return false;
    onRun();
    const stillFails = gist((await runScenario({ setup, steps: candidate })).problem) === gist(problem);
    if (stillFails) best = candidate;
    return stillFails;
  };

  for (let before: Step[] = []; before !== best;) {
    before = best;
    for (let size = Math.ceil(best.length / 2); size >= 1; size >>= 1) {
      for (let at = 0; at < best.length;) if (!(await adopt(best.toSpliced(at, size)))) at += size;
    }
    for (let at = 0; at < best.length; at++) {
      for (const simpler of simplerSteps(best[at])) if (await adopt(best.with(at, simpler))) break;
    }
  }
  return best;
}
