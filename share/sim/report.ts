/** A campaign's report, for people. */

import type { Failure, Report } from "./campaign";

const SEEDS_LISTED = 50;

function indent(lines: readonly string[]): string[] {
  return lines.map((line) => `  ${line}`);
}

function formatFailure({ seed, problem, repeat, setup, steps }: Failure): string[] {
  const shrunk = steps === undefined ? [] : [`shrunk to these steps, on ${setup}:`, ...indent([...steps, "check"])];
  return [`seed ${seed} failed:`, ...indent([...problem.split("\n"), ...shrunk, `repeat with: ${repeat}`]), ""];
}

function count(number: number, noun: string): string {
  return `${number} ${noun}${number === 1 ? "" : "s"}`;
}

export function formatReport({ seeds, failed, frames, faults, failures }: Report): string {
  const firings = Object.values(faults);
  const fired = firings.reduce((sum, each) => sum + each, 0);
  const listed = `${failed.slice(0, SEEDS_LISTED).join(" ")}${failed.length > SEEDS_LISTED ? " ..." : ""}`;
  return [
    ...failures.flatMap(formatFailure),
    ...(failed.length > failures.length ? [`failed seeds: ${listed}`] : []),
    `${count(seeds, "seed")}, ${failed.length} failed; ${count(frames, "frame")} checked, ` +
      `${count(fired, "fault")} of ${count(firings.length, "kind")} fired\n`,
  ].join("\n");
}
