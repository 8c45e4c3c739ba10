/** The figures of one run, and how they stand against the targets. */

import { type Case, FULL, frameCase, type FrameCase, nameOf, type Path, PATHS, QUEUE_COUNTS } from "./cases";
import { LOADS, ringSizes, SMALL } from "./cases";
import type { Timing } from "./stopwatch";

export type Result = Case &
  Timing & {
    readonly name: string;
    readonly units: number;
    /** Frames, boots or copies. */
    readonly perSecond: number;
    /** Null where no size applies. */
    readonly gigabitsPerSecond: number | null;
  };

export function resultOf(c: Case, timing: Timing): Result {
  const { ns, unitNs } = timing;
  const gigabitsPerSecond = "bytes" in c ? (8 * c.bytes) / ns : null;
  return { name: nameOf(c), ...c, ...timing, units: ns / unitNs, perSecond: 1e9 / ns, gigabitsPerSecond };
}

export class Results {
  private readonly byName: ReadonlyMap<string, Result>;

  constructor(readonly all: readonly Result[]) {
    this.byName = new Map(all.map((result) => [result.name, result]));
  }

  of(c: Case): Result | undefined {
    return this.byName.get(nameOf(c));
  }

  /** NaN for a case that was not run, so that whatever is worked out from it is NaN too. */
  units(c: Case): number {
    return this.of(c)?.units ?? NaN;
  }
}

export const FRAME_TARGETS = [
  { bytes: SMALL, units: 0.8 },
  { bytes: FULL, units: 1.6 },
];

export interface Verdict {
  readonly what: string;
  readonly limit: number;
  /** The worst figure of those run, and the case that has it. */
  readonly worst: number;
  readonly where: string;
  readonly met: boolean;
}

type Figure = readonly [where: string, value: number];

function judge(what: string, limit: number, figures: readonly Figure[]): Verdict[] {
  const known = figures.filter(([, value]) => !Number.isNaN(value));
  if (known.length === 0) return [];
  const [where, worst] = known.reduce((a, b) => (b[1] > a[1] ? b : a));
  return [{ what, limit, worst, where, met: worst <= limit }];
}

/** A verdict on each target for which the run has figures. */
export function verdicts(results: Results): Verdict[] {
  const cost = (c: Case): Figure => [nameOf(c), results.units(c)];
  const plain = PATHS.flatMap((path) => LOADS.map((load) => frameCase(path, load)));
  const spreads = (variants: (path: Path) => Partial<FrameCase>[]): Figure[] =>
    PATHS.flatMap((path) =>
      FRAME_TARGETS.map(({ bytes }): Figure => {
        const costs = variants(path).map((variant) => results.units(frameCase(path, { bytes, ...variant })));
        return [nameOf(frameCase(path, { bytes })), Math.max(...costs) / Math.min(...costs)];
      }),
    );

  return [
    ...FRAME_TARGETS.flatMap(({ bytes, units }) =>
      judge(
        `a ${bytes}-byte frame, in units`,
        units,
        plain.filter((c) => c.bytes === bytes && c.traffic !== "bulk").map(cost),
      ),
    ),
    ...judge(
      "checks on, over checks off",
      3,
      plain.map((c) => [nameOf(c), results.units({ ...c, checks: true }) / results.units(c)]),
    ),
    ...judge(
      "garbage, in bytes a frame",
      128,
      plain.map((c) => [nameOf(c), results.of(c)?.garbageBytes ?? NaN]),
    ),
    ...judge(
      "dearest ring size, over cheapest",
      1.5,
      spreads((path) => ringSizes(path).map((ringSize) => ({ ringSize }))),
    ),
    ...judge(
      "dearest queue count, over cheapest",
      1.5,
      spreads(() => QUEUE_COUNTS.map((queues) => ({ queues }))),
    ),
    ...judge(
      "boot to shutdown, in units",
      22_000,
      [false, true].map((checks) => cost({ kind: "boot", format: "dqo-rda", checks })),
    ),
  ];
}
