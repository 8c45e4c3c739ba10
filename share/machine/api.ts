/** What the library promises. It is spelled out here, so that an option added to the kernel or the device stays ours. */

import type { GvnicCounters, RxDropReason } from "../../dev/gvnic/counters";
import type { FaultName } from "../../dev/gvnic/faultCatalogue";
import type { ProfileName, QueueFormat } from "../../dev/gvnic/profiles";

export interface NicOptions {
  /** Alone, it selects the profile of its name. With another profile, it is the only format offered. */
  format?: QueueFormat;
  /** The kind of device, which gives the defaults of the rest. Default gqi-qpl. */
  profile?: ProfileName;
  /** The most queues each way. */
  queues?: number;
  /** How many of them the device suggests using. */
  defaultQueues?: number;
  txRingSize?: number;
  rxRingSize?: number;
  /** 0 fixes the rings at their default sizes. */
  maxRingSize?: number;
  /** The largest MTU that the device offers. The interface starts at 1500. */
  mtu?: number;
  /** By default 42:01:0a:80:00:02 for the first NIC, and counting up. */
  mac?: string;
}

export interface BootOptions {
  /** By default, one gqi-qpl. */
  nics?: readonly NicOptions[];
  /** Decides every choice, so that a run repeats exactly. Default 1. */
  seed?: number;
  /** Keep every frame, for `received` and `sent`. Default false. */
  keepFrames?: boolean;
  /** Leaks, locks, DMA and the device's costlier rules. Default true. */
  checks?: boolean;
  /** Say where a leaked or freed object was allocated or freed. Slow. Default false. */
  recordPlaces?: boolean;
  /** The chance that the device and interrupts run at each register access or DMA sync. Default 0. */
  races?: number;
  /** The text or the bytes of a loader.conf, not its path. */
  loaderConf?: string | Uint8Array;
  /** The text or the bytes of a sysctl.conf. */
  sysctlConf?: string | Uint8Array;
  /** The text or the bytes of an rc.conf. */
  rcConf?: string | Uint8Array;
  /** The text or the bytes of a kernel configuration. */
  kernconf?: string | Uint8Array;
}

export interface TransmitOptions {
  /** Leave checksums and segmentation to the device, as FreeBSD's TCP and UDP do. */
  offload?: boolean;
  /** With `offload`, the most TCP data in a segment. By default, what the MTU allows. */
  mss?: number;
  /** Picks the queue, modulo their number. By default the frame takes the first. */
  flowid?: number;
}

/** A command line ended with a status other than 0. */
export class ShellError extends Error {
  override readonly name = "ShellError";

  constructor(
    line: string,
    readonly status: number,
    readonly stdout: string,
    readonly stderr: string,
  ) {
    super(`${line}: exit status ${status}\n${stderr}`.trimEnd());
  }
}

export interface Machine {
  readonly seed: number;
  readonly nics: readonly Nic[];
  /** What the configuration files had that was passed over, or that failed without stopping the boot. */
  readonly notices: readonly string[];
  /** Runs a line of the console, and resolves to its standard output. Rejects with a ShellError if it fails. */
  sh(line: string): Promise<string>;
  /** Reads any leaf. */
  sysctl(name: string): number | string;
  /** Hands a frame to the driver. Returns null, or the name of its error, such as "ENOBUFS". */
  transmit(ifname: string, frame: Uint8Array, options?: TransmitOptions): string | null;
  /** The frames that the driver has passed up to the stack. Needs `keepFrames`. */
  received(ifname: string): Uint8Array[];
  /** Runs until no task, interrupt or device timer is pending. It does not wait for callouts. */
  settle(): Promise<void>;
  /** Moves the virtual clock on, and runs all that falls due. */
  advance(seconds: number): Promise<void>;
  /** Detaches the driver. Rejects on a leak or a violation. A second call does nothing. */
  shutdown(): Promise<void>;
}

type DeepReadonly<T> = { readonly [key in keyof T]: DeepReadonly<T[key]> };

/** A NIC from the far side, which no cloud VM offers. */
export interface Nic {
  readonly mac: string;
  /** What crossed the wire, and what the device dropped, by reason. */
  readonly counters: DeepReadonly<GvnicCounters>;
  /** Puts a frame on the wire, towards the NIC. Returns null, or why the device dropped it. */
  inject(frame: Uint8Array): RxDropReason | null;
  /** The frames that the NIC has put on the wire. Needs `keepFrames`. */
  sent(): Uint8Array[];
  /** Hears each frame that the NIC puts on the wire, until the function returned is called. */
  onSend(listener: (frame: Uint8Array) => void): () => void;
  /** Cables this NIC to another, in place of their gateways. */
  connect(other: Nic): void;
  setLink(up: boolean): void;
  requestReset(): void;
  /** Stages one of the faults that gvnic(4) lists. */
  setFault(name: FaultName, params?: Readonly<Record<string, number | string>>): void;
  /** Lifts one fault, or all. */
  clearFault(name?: FaultName): void;
}
