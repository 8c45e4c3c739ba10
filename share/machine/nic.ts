/** A NIC as the library's users see it: from the far side, which no cloud VM offers. */

import type { GvnicCounters, RxDropReason } from "../../dev/gvnic/counters";
import type { FaultName } from "../../dev/gvnic/faultCatalogue";
import type { Gvnic } from "../../dev/gvnic/gvnic";
import type { GvnicConfig } from "../../dev/gvnic/profiles";
import { scheduler } from "../../sys/kern/scheduler";
import { Panic } from "../../sys/libkern/panic";
import type { Board } from "./board";
import type { Port } from "./port";

export type NicOptions = Pick<
  GvnicConfig,
  "format" | "profile" | "queues" | "defaultQueues" | "txRingSize" | "rxRingSize" | "maxRingSize" | "mtu" | "mac"
>;

export interface Nic {
  readonly mac: string;
  /** What crossed the wire, and what the device dropped, by reason. */
  readonly counters: Readonly<GvnicCounters>;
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

export function assertFrame(frame: unknown): asserts frame is Uint8Array {
  if (!(frame instanceof Uint8Array)) throw new TypeError("a frame must be a Uint8Array, as on the wire");
}

/** A synchronous call runs outside the scheduler, which must still learn that the kernel has died. */
export function explainPanic(board: Board, error: unknown): unknown {
  if (!(error instanceof Panic)) return error;
  scheduler.panicked ??= error;
  return board.explain(error);
}

export function keptFrames<T>(kept: T | null): T {
  if (kept === null) throw new Error("frames are kept only on request: boot with { keepFrames: true }");
  return kept;
}

export class PortNic implements Nic {
  readonly mac: string;
  readonly counters: GvnicCounters;
  private readonly kept: Uint8Array[] | null;

  constructor(
    private readonly board: Board,
    readonly port: Port,
    keepFrames: boolean,
  ) {
    this.mac = port.device.spec.mac;
    this.counters = port.device.counters;
    this.kept = keepFrames ? [] : null;
    if (keepFrames) this.onSend((frame) => this.kept?.push(frame));
  }

  /** A stale handle must not reach into the kernel that has replaced its own. */
  private get device(): Gvnic {
    this.board.assertAlive();
    return this.port.device;
  }

  inject(frame: Uint8Array): RxDropReason | null {
    assertFrame(frame);
    try {
      return this.device.receive(frame);
    } catch (error) {
      throw explainPanic(this.board, error);
    }
  }

  sent(): Uint8Array[] {
    return [...keptFrames(this.kept)];
  }

  onSend(listener: (frame: Uint8Array) => void): () => void {
    return this.port.tap((bytes, offset, length) => listener(bytes.slice(offset, offset + length)));
  }

  connect(other: Nic): void {
    if (!(other instanceof PortNic) || other.board !== this.board)
      throw new TypeError("connect takes a NIC of the same machine");
    if (other === this) throw new RangeError("a cable needs two NICs");
    this.port.connect(other.port);
  }

  setLink(up: boolean): void {
    this.device.setLink(up);
  }

  requestReset(): void {
    this.device.requestReset();
  }

  setFault(name: FaultName, params?: Readonly<Record<string, number | string>>): void {
    this.device.faults.set(name, params);
  }

  clearFault(name?: FaultName): void {
    this.device.faults.clear(name);
  }
}
