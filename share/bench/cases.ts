/** What the benchmark measures. A case's name is its identity, in the report and in `ONLY`. */

import { PROFILES, resolveConfig } from "../../dev/gvnic/profiles";
import { type Direction, DIRECTIONS } from "../../dev/gvnic/trace";
import { DRIVER_FORMATS } from "../machine/formats";

export type Format = (typeof DRIVER_FORMATS)[number];

export const SMALL = 64;
export const FULL = 1500;
const JUMBO = 8896;
export const QUEUE_COUNTS = [1, 4, 16];

export interface Path {
  readonly format: Format;
  readonly direction: Direction;
}

export const PATHS: readonly Path[] = DRIVER_FORMATS.flatMap((format) =>
  DIRECTIONS.map((direction) => ({ format, direction })),
);

export interface Load {
  /** "tcp" has no two segments in a row of one flow. "bulk" has whole batches of them, for TSO or LRO. */
  readonly traffic: "udp" | "tcp" | "bulk";
  /** Of a frame on the wire. */
  readonly bytes: number;
}

export const LOADS: readonly Load[] = [
  { traffic: "udp", bytes: SMALL },
  { traffic: "udp", bytes: FULL },
  { traffic: "udp", bytes: JUMBO },
  { traffic: "tcp", bytes: SMALL },
  { traffic: "tcp", bytes: FULL },
  { traffic: "bulk", bytes: FULL },
];

export interface FrameCase extends Path, Load {
  readonly kind: "frames";
  readonly checks: boolean;
  readonly queues: number;
  readonly ringSize: number;
  /** Whether the process has first run every other format and direction. */
  readonly mixed: boolean;
}

/** The mean cost of the first frames that a fresh process carries. */
export interface ColdCase extends Path {
  readonly kind: "cold";
  readonly frames: number;
}

export interface BootCase {
  readonly kind: "boot";
  readonly format: Format;
  readonly checks: boolean;
}

/** A yardstick: one copy of so many bytes. */
export interface CopyCase {
  readonly kind: "copy";
  readonly bytes: number;
}

export type Case = FrameCase | ColdCase | BootCase | CopyCase;

export const FRAME_COUNTS = [10_000, 100_000, 1_000_000, 4_000_000];
export const COPY_SIZES = [SMALL, FULL, JUMBO];

const USUAL = { queues: PROFILES["gqi-qpl"].queues, ringSize: PROFILES["gqi-qpl"].rxRingSize };

export function frameCase(path: Path, changes: Partial<FrameCase> = {}): FrameCase {
  return { kind: "frames", ...path, traffic: "udp", bytes: SMALL, checks: false, mixed: false, ...USUAL, ...changes };
}

/** The smallest that the profile lets a driver ask for, the usual, and the largest. */
export function ringSizes({ format, direction }: Path): number[] {
  const { minRxRingSize, minTxRingSize, maxRingSize } = resolveConfig({ format });
  return [direction === "rx" ? minRxRingSize : minTxRingSize, USUAL.ringSize, maxRingSize];
}

export function nameOf(c: Case): string {
  if (c.kind === "copy") return `copy ${c.bytes}`;
  if (c.kind === "cold") return `${c.format} ${c.direction} first=${c.frames}`;
  const checks = c.checks ? " checks" : "";
  if (c.kind === "boot") return `${c.format} boot${checks}`;
  const queues = c.queues === USUAL.queues ? "" : ` queues=${c.queues}`;
  const ring = c.ringSize === USUAL.ringSize ? "" : ` ring=${c.ringSize}`;
  return `${c.format} ${c.direction} ${c.traffic} ${c.bytes}${checks}${queues}${ring}${c.mixed ? " mixed" : ""}`;
}

function casesOf(path: Path): Case[] {
  return [
    ...LOADS.flatMap((load) => [false, true].map((checks) => frameCase(path, { ...load, checks }))),
    ...[SMALL, FULL].flatMap((bytes) => [
      ...ringSizes(path).map((ringSize) => frameCase(path, { bytes, ringSize })),
      ...QUEUE_COUNTS.map((queues) => frameCase(path, { bytes, queues })),
      frameCase(path, { bytes, mixed: true }),
    ]),
    ...FRAME_COUNTS.map((frames): Case => ({ kind: "cold", ...path, frames })),
  ];
}

export function allCases(): Case[] {
  const cases = [
    ...COPY_SIZES.map((bytes): Case => ({ kind: "copy", bytes })),
    ...PATHS.flatMap(casesOf),
    ...DRIVER_FORMATS.flatMap((format) => [false, true].map((checks): Case => ({ kind: "boot", format, checks }))),
  ];
  return [...new Map(cases.map((c) => [nameOf(c), c])).values()];
}
