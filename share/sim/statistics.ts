/** The interface's counters, held against what the simulation saw. */

import {
  IFCOUNTER_IBYTES,
  IFCOUNTER_IPACKETS,
  IFCOUNTER_IQDROPS,
  IFCOUNTER_OBYTES,
  IFCOUNTER_OPACKETS,
  IFCOUNTER_OQDROPS,
} from "../../sys/net/if";
import { if_getcounter, type if_t } from "../../sys/net/ifnet";
import { demand } from "./finding";

const COUNTERS = [
  ["ipackets", IFCOUNTER_IPACKETS],
  ["ibytes", IFCOUNTER_IBYTES],
  ["iqdrops", IFCOUNTER_IQDROPS],
  ["opackets", IFCOUNTER_OPACKETS],
  ["obytes", IFCOUNTER_OBYTES],
  ["oqdrops", IFCOUNTER_OQDROPS],
] as const;

/** By how much each counter should have risen. */
export type Expectation = Partial<Record<(typeof COUNTERS)[number][0], readonly [least: number, most: number]>>;

export function readCounters(ifp: if_t): number[] {
  return COUNTERS.map(([, counter]) => if_getcounter(ifp, counter));
}

export function checkCounters(before: readonly number[], now: readonly number[], expectation: Expectation): void {
  for (const [i, [name]] of COUNTERS.entries()) {
    const rise = now[i] - before[i];
    const [least, most] = expectation[name] ?? [0, Infinity];
    const range = least === most ? least : `${least} to ${most}`;
    demand(rise >= least && rise <= most, () => `the counter ${name} rose by ${rise}, not by ${range}`);
  }
}
