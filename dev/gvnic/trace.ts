/** Everything that the device does, as events. None is built unless someone listens. */

import type { RxDropReason, TxDropReason } from "./counters";
import { formatViolation, hex, type Violation } from "./violations";

export const DIRECTIONS = ["rx", "tx"] as const;
export type Direction = (typeof DIRECTIONS)[number];
export type DecodedFields = readonly (readonly [name: string, value: number | string])[];

export type TraceDetail =
  | { kind: "register"; access: "read" | "write"; name: string; value: number }
  | { kind: "admin"; opcode: number; name: string; args: DecodedFields; status: string }
  /** `target` is a queue, or a block such as "block4". */
  | { kind: "doorbell"; target: string; word: number; value: number }
  | { kind: "dma"; access: "read" | "write"; owner: string; what: string; address: number; length: number }
  | { kind: "interrupt"; vector: number; source: string }
  | { kind: "frame"; direction: Direction; queue: string; length: number }
  | { kind: "drop"; direction: Direction; queue: string | null; length: number; reason: RxDropReason | TxDropReason }
  | ({ kind: "violation" } & Omit<Violation, "timeNs">)
  | { kind: "fault"; id: string; name: string }
  | { kind: "link"; up: boolean }
  | { kind: "reset" };

export type TraceEvent = Readonly<TraceDetail & { timeNs: number }>;

/** Addresses in hexadecimal, the rest in decimal. */
export function formatFields(fields: DecodedFields): string {
  const show = (name: string, value: number | string): number | string =>
    typeof value === "number" && (/addr$|array$|hash$/.test(name) || value >= 2 ** 31) ? hex(value) : value;
  return fields.map(([name, value]) => `${name}=${show(name, value)}`).join(" ");
}

function describe(event: TraceDetail): string {
  switch (event.kind) {
    case "register":
      return `${event.access} ${event.name} ${hex(event.value)}`;
    case "admin":
      return `${`${event.name} ${formatFields(event.args)}`.trimEnd()}: ${event.status}`;
    case "doorbell":
      return `${event.target} ${event.target.startsWith("block") ? hex(event.value) : event.value} (word ${event.word})`;
    case "dma":
      return `${event.owner} ${event.access} ${event.what}, ${event.length} bytes at ${hex(event.address)}`;
    case "interrupt":
      return `${event.source}, vector ${event.vector}`;
    case "frame":
      return `${event.queue} ${event.length} bytes`;
    case "drop":
      return `${event.queue ?? event.direction} ${event.length} bytes: ${event.reason}`;
    case "violation":
      return formatViolation(event).replace(/\n\s*/g, "; ");
    case "fault":
      return `${event.id} ${event.name}`;
    case "link":
      return event.up ? "up" : "down";
    case "reset":
      return "all queues and resources dropped";
  }
}

/** One line: the time in seconds, the kind, and the rest. */
export function formatTraceEvent(event: TraceEvent): string {
  return `${(event.timeNs / 1e9).toFixed(6)} ${event.kind.padEnd(9)} ${describe(event)}`;
}
