/** Which mutants to try, and which tests to try on each. */

import { Random } from "../../sys/libkern/random";
import type { TestRecord } from "./protocol";
import type { Mutant } from "./sandbox";

/** Lines either side of a mutant. */
const NEIGHBOURHOOD = 4;

/** Each is as likely as any other. They come back in the order of the source. */
export function drawSample<T>(all: readonly T[], count: number, seed: number): T[] {
  const drawn = new Set(new Random(seed, "mutants").shuffle([...all]).slice(0, count));
  return all.filter((each) => drawn.has(each));
}

/**
 * Orders the tests so that a killer comes early, and keeps as many as `budget` CPU seconds pay for. Tests of one file
 * that take the same branches near the mutant are much alike, so each such group gives its cheapest in turn.
 */
export function planTests(
  mutant: Mutant,
  all: readonly Mutant[],
  tests: readonly TestRecord[],
  budget: number,
): TestRecord[] {
  const near = all.filter(({ file, line }) => file === mutant.file && Math.abs(line - mutant.line) <= NEIGHBOURHOOD);
  const spent = new Map<string, number>();
  const ranked = tests
    .toSorted((a, b) => a.cost - b.cost)
    .map((test) => {
      const group = `${test.file} ${near.map(({ id }) => Math.sign(test.hits[id])).join("")}`;
      const rank = (spent.get(group) ?? 0) + test.cost;
      spent.set(group, rank);
      return { test, rank };
    })
    .sort((a, b) => a.rank - b.rank);

  let total = 0;
  return ranked.map(({ test }) => test).filter(({ cost }, i) => (total += cost) <= budget || i === 0);
}
