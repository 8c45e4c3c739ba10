/** What a replay found. `gve replay --json` prints it as it is, so the names are promised. */

import type { QueueFormat } from "../../dev/gvnic/profiles";
import type { Direction } from "../../dev/gvnic/trace";

export const DROP_REASONS = ["vlan", "oversize", "runt"] as const;
export type DropReason = (typeof DROP_REASONS)[number];

export type MismatchKind = "changed" | "repeated" | "reordered" | "lost" | "marked-good";

export interface Mismatch {
  /** Counts from 1, as Wireshark does. */
  readonly frame: number;
  readonly kind: MismatchKind;
  /** Of the first wrong byte in what came out. Null unless the frame was changed. */
  readonly offset: number | null;
}

/** All count frames of the capture, and each frame is delivered, dropped or mismatched. */
export interface Tally {
  frames: number;
  delivered: number;
  dropped: Partial<Record<DropReason, number>>;
  mismatched: number;
  /** Delivered in several pieces. */
  segmented: number;
  /** Delivered in one packet with others. */
  merged: number;
  firstMismatch: Mismatch | null;
}

/** The driver's own counters, summed over its queues. */
export interface DriverCounters {
  readonly copied: number;
  readonly flipped: number;
  readonly drops: number;
}

export interface RunResult extends Readonly<Tally> {
  readonly format: QueueFormat;
  readonly direction: Direction;
  readonly driver: DriverCounters;
}

export interface ReplayResult {
  readonly frames: number;
  /** Frames that the snap length cut short. */
  readonly truncated: number;
  readonly mtu: number;
  readonly queues: number;
  readonly offload: boolean;
  readonly seed: number;
  readonly runs: readonly RunResult[];
  readonly warnings: readonly string[];
  /** Leaks and broken rules, found at shutdown. */
  readonly problems: readonly string[];
}

export function isClean({ runs, problems }: ReplayResult): boolean {
  return problems.length === 0 && runs.every(({ mismatched }) => mismatched === 0);
}
