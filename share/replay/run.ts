/** One format in one direction. */

import type { QueueFormat } from "../../dev/gvnic/profiles";
import type { Direction } from "../../dev/gvnic/trace";
import { readSysctl } from "../../sys/kern/sysctlUser";
import { panic } from "../../sys/libkern/panic";
import type { if_t } from "../../sys/net/ifnet";
import type { CaptureRecord } from "../capture/record";
import type { Board } from "../machine/board";
import type { Port } from "../machine/port";
import { Arrival } from "./arrival";
import type { CapturedFrame } from "./capturedFrame";
import type { DriverCounters, RunResult } from "./result";
import type { Passage } from "./rule";
import type { Verifier } from "./verifier";

/** A NIC that is up. */
export interface Link {
  readonly board: Board;
  readonly port: Port;
  readonly ifp: if_t;
  readonly format: QueueFormat;
  readonly offload: boolean;
}

/** Hears what came out, and the record that it came from. The bytes are lent only for the call. */
export type OutputListener = (frame: Uint8Array, source: CaptureRecord) => void;

export abstract class Run {
  onOutput: OutputListener | null = null;
  protected readonly arrival = new Arrival();

  constructor(
    readonly link: Link,
    readonly direction: Direction,
    protected readonly verifier: Verifier,
  ) {}

  protected abstract send(passages: readonly Passage[]): Promise<void>;
  protected abstract driverCounters(): DriverCounters;

  async carry(frames: readonly CapturedFrame[]): Promise<void> {
    await this.send(this.verifier.open(frames));
    await this.link.board.settle();
    this.verifier.close();
  }

  result(): RunResult {
    return {
      format: this.link.format,
      direction: this.direction,
      ...this.verifier.tally,
      driver: this.driverCounters(),
    };
  }

  /** Takes the `length` bytes that have been put in `arrival`. */
  protected arrived(length: number): Passage | null {
    const { arrival } = this;
    const passage = this.verifier.accept(arrival.parse(length));
    if (passage !== null) this.onOutput?.(arrival.bytes.subarray(0, length), passage.frame.record);
    return passage;
  }

  protected queueCounter(queue: number, leaf: string): number {
    const name = `dev.gve.${this.link.ifp.if_dunit}.${this.direction}q${queue}.${leaf}`;
    const value = readSysctl(name);
    return typeof value === "number" ? value : panic(`the driver has no counter ${name}`);
  }
}
