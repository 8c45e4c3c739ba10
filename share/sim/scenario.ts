/** What a simulated run is made of. It is all plain data, so it can be printed, shrunk and sent to a worker. */

import type { FaultName } from "../../dev/gvnic/faultCatalogue";
import type { GvnicConfig } from "../../dev/gvnic/profiles";

export interface Setup {
  /** Decides the choices of the scheduler and of the device. */
  readonly seed: number;
  readonly device: GvnicConfig;
  /** The chance that the device acts at each register access, DMA sync or fence. */
  readonly races?: number;
  /** Names under hw.gve that the loader sets to 1. */
  readonly tunables?: readonly string[];
  /** Whether something listens with bpf(4). */
  readonly tapped?: boolean;
}

/** A "run" is consecutive TCP segments: one TSO packet on the way out, and work for LRO on the way in. */
export const FRAME_KINDS = ["udp", "tcp", "run", "ping", "arp", "fragment", "vlan", "bad-checksum", "not-ip"] as const;
export type FrameKind = (typeof FRAME_KINDS)[number];

/** How a packet lies in mbufs: as the stack builds it, with its headers split, or in many pieces. */
export const SHAPES = ["plain", "split", "shredded"] as const;
export type Shape = (typeof SHAPES)[number];

export interface Burst {
  readonly count: number;
  readonly kind: FrameKind | "mixed";
  /** The most payload in each. The MTU limits all but a run. */
  readonly size: number;
  /** The flows take turns. With 0, sent packets carry no flow id. */
  readonly flows: number;
  readonly shape?: Shape;
  /** Decides all that is left open. */
  readonly seed: number;
}

export const SETTINGS = ["num_rx_queues", "num_tx_queues", "rx_ring_size", "tx_ring_size"] as const;

/** What an administrator does. Each is one system call. */
export type Control =
  | { readonly do: "attach" | "detach" | "up" | "down" | "address" | "media" | "statistics" }
  | { readonly do: "mtu" | "toggle-capabilities" | (typeof SETTINGS)[number]; readonly value: number };

export interface FailStep {
  readonly do: "fail";
  /** The name of a fail point, or "any". */
  readonly point: string;
  readonly skip: number;
  /** 0 means until the next check. */
  readonly count: number;
}

export interface FaultStep {
  readonly do: "fault";
  readonly name: FaultName;
  readonly params?: Readonly<Record<string, number>>;
}

/** Begins when the machine next runs, `after` that many turns of the scheduler. So actions in a row overlap. */
export type Action = { readonly after?: number } & (
  | Control
  | FailStep
  | FaultStep
  | ({ readonly do: "send" | "receive" } & Burst)
  /** The stack keeps the next `count` packets, until a release. */
  | { readonly do: "hold"; readonly count: number }
  | { readonly do: "release" }
);

/** Only these two run the machine. A check lifts every fault, settles the accounts, and demands that traffic flows. */
export type Step = Action | { readonly do: "wait"; readonly microseconds: number } | { readonly do: "check" };

/** It starts with the driver loaded but not attached, and ends with a check and a shutdown. */
export interface Scenario {
  readonly setup: Setup;
  readonly steps: readonly Step[];
}

/** As `name=value` words. */
export function describeFields(fields: object): string {
  const words = Object.entries(fields).map(([name, value]: [string, unknown]) =>
    typeof value === "object" && value !== null && !Array.isArray(value)
      ? describeFields(value)
      : `${name}=${String(value)}`,
  );
  return words.filter((word) => !/^$|=$/.test(word)).join(" ");
}

export function describeStep({ do: verb, ...fields }: Step): string {
  return `${verb} ${describeFields(fields)}`.trimEnd();
}
