/** A NIC as the library's users see it: from the far side, which no cloud VM offers. */

import type { GvnicCounters, RxDropReason } from "../../dev/gvnic/counters";
import type { FaultName } from "../../dev/gvnic/faultCatalogue";
import type { Gvnic } from "../../dev/gvnic/gvnic";
import { scheduler } from "../../sys/kern/scheduler";
import { Panic } from "../../sys/libkern/panic";
import type { Nic } from "./api";
import { checkFrame } from "./arguments";
import type { Board } from "./board";
import type { Port } from "./port";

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
    checkFrame(frame);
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
    this.board.assertAlive();
    return this.port.tap((bytes, offset, length) => listener(bytes.slice(offset, offset + length)));
  }

  connect(other: Nic): void {
    this.board.assertAlive();
    if (!(other instanceof PortNic) || other.board !== this.board)
      throw new TypeError("connect takes a NIC of the same machine");
    if (other === this) throw new RangeError("a cable needs two NICs");
    this.port.connect(other.port);
  }

  setLink(up: boolean): void {
    if (typeof up !== "boolean") throw new TypeError("setLink takes true or false");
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
