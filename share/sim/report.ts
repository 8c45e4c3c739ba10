/** A campaign's report, for people. */

import { counted } from "../../sys/libkern/printf";
import type { Failure, Report } from "./campaign";

const SEEDS_LISTED = 50;

function indent(lines: readonly string[]): string[] {
  return lines.map((line) => `  ${line}`);
}

function formatFailure({ seed, problem, repeat, setup, steps }: Failure): string[] {
  const shrunk = steps === undefined ? [] : [`shrunk to these steps, on ${setup}:`, ...indent([...steps, "check"])];
  return [`seed ${seed} failed:`, ...indent([...problem.split("\n"), ...shrunk, `repeat with: ${repeat}`]), ""];
}

export function formatReport({ seeds, failed, frames, faults, failures }: Report): string {
  const firings = Object.values(faults);
  const fired = firings.reduce((sum, each) => sum + each, 0);
  const listed = `${failed.slice(0, SEEDS_LISTED).join(" ")}${failed.length > SEEDS_LISTED ? " ..." : ""}`;
  return [
    ...failures.flatMap(formatFailure),
    ...(failed.length > failures.length ? [`failed seeds: ${listed}`] : []),
    `${counted(seeds, "seed")}, ${failed.length} failed; ${counted(frames, "frame")} checked, ` +
      `${counted(fired, "fault")} of ${counted(firings.length, "kind")} fired\n`,
  ].join("\n");
}
