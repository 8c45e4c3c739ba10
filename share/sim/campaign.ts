/** Runs a range of seeds on several cores. The report does not depend on which worker ran which. */

import { arrayOf } from "../../sys/libkern/cIdioms";
import type { Answer, Job } from "./jobs";
import { Runner, type RunnerOptions } from "./runner";

export interface Campaign extends RunnerOptions {
  /** Both ends are included. */
  readonly first: number;
  readonly last: number;
  readonly jobs: number;
  readonly mtu?: number;
  readonly recordPlaces?: boolean;
}

export interface Failure extends Pick<Answer, "setup" | "steps"> {
  readonly seed: number;
  readonly problem: string;
  /** The command that repeats it. */
  readonly repeat: string;
}

export interface Report {
  readonly seeds: number;
  readonly failed: readonly number[];
  readonly frames: number;
  /** How often each fail point and device fault fired, by name. */
  readonly faults: Readonly<Record<string, number>>;
  /** The lowest few of `failed`. */
  readonly failures: readonly Failure[];
}

/** Shrinking one takes as long as hundreds of seeds, and one bug tends to fail many. */
const FAILURES_IN_DETAIL = 3;

/** Each runner takes the next item as soon as it is free. */
async function share<T>(
  runners: Runner[],
  items: IterableIterator<T>,
  work: (runner: Runner, item: T) => Promise<void>,
) {
  await Promise.all(
    runners.map(async (runner) => {
      for (const item of items) await work(runner, item);
    }),
  );
}

function* range(first: number, last: number): Generator<number> {
  for (let seed = first; seed <= last; seed++) yield seed;
}

function repeatCommand({ seed, mtu }: Job): string {
  return `gve sim --seed ${seed}${mtu === undefined ? "" : ` --mtu ${mtu}`} --record-places`;
}

export async function runCampaign(campaign: Campaign, onProgress: (text: () => string) => void): Promise<Report> {
  const { first, last, mtu, recordPlaces } = campaign;
  const seeds = last - first + 1;
  const runners = arrayOf(Math.min(campaign.jobs, seeds), () => new Runner(campaign));
  const problems = new Map<number, string>();
  const faults = new Map<string, number>();
  let [done, frames] = [0, 0];

  try {
    await share(runners, range(first, last), async (runner, seed) => {
      const answer = await runner.run({ seed, mtu, recordPlaces });
      if (answer.problem !== null) problems.set(seed, answer.problem);
      for (const [name, count] of Object.entries(answer.faults)) faults.set(name, (faults.get(name) ?? 0) + count);
      frames += answer.frames;
      done++;
      onProgress(() => `${done} of ${seeds} seeds, ${problems.size} failed`);
    });

    const failed = [...problems].sort(([a], [b]) => a - b);
    const failures: Failure[] = [];
    await share(runners, failed.slice(0, FAILURES_IN_DETAIL).entries(), async (runner, [index, [seed, problem]]) => {
      onProgress(() => `shrinking seed ${seed}`);
      const job = { seed, mtu, shrink: true };
      const shrunk = problem.startsWith("hung") ? null : await runner.run(job);
      failures[index] = { seed, problem, repeat: repeatCommand(job), setup: shrunk?.setup, steps: shrunk?.steps };
    });

    const byName = [...faults].sort(([a], [b]) => (a < b ? -1 : 1));
    return { seeds, failed: failed.map(([seed]) => seed), frames, faults: Object.fromEntries(byName), failures };
  } finally {
    await Promise.all(runners.map((runner) => runner.stop()));
  }
}
