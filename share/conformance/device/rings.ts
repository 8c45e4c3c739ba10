/** The two kinds of ring: one that the driver fills and publishes, and one that the device fills. */

import { type Recorder, unplayable } from "../script";
import type { HostMemory } from "./hostMemory";

export type QueueFormat = "GQI QPL" | "DQO RDA" | "DQO QPL";

/** What a queue is given when it is created. */
export interface QueueSetting {
  readonly id: number;
  readonly format: QueueFormat;
  /** GQI only. */
  readonly pageList: number;
  readonly published: PublishedRing;
  readonly completions: CompletionRing;
  readonly memory: HostMemory;
  readonly recorder: Recorder;
}

/** No ring is longer, so a doorbell that claims more is garbage. */
const MOST_ENTRIES = 65536;

export class PublishedRing {
  private last = 0;

  constructor(
    private readonly memory: HostMemory,
    private readonly address: number,
    readonly size: number,
  ) {}

  /** Reads the entries that a doorbell publishes: a big-endian count in GQI, a little-endian index in DQO. */
  publish(format: QueueFormat, doorbell: Buffer, entryBytes: number): { slot: number; entry: Buffer }[] {
    const { last, size } = this;
    const isCount = format === "GQI QPL";
    const value = isCount ? doorbell.readUInt32BE() : doorbell.readUInt32LE();
    if (isCount ? (value - last) >>> 0 > MOST_ENTRIES : value >= size) {
      unplayable(`a doorbell went from ${last} to ${value} on a ring of ${size}`);
    }
    this.last = value;
    return Array.from({ length: isCount ? (value - last) >>> 0 : (value - last + size) % size }, (_, index) => {
      const slot = (last + index) % size;
      return { slot, entry: this.memory.read(this.address + slot * entryBytes, entryBytes) };
    });
  }
}

export class CompletionRing {
  written = 0;

  constructor(
    private readonly memory: HostMemory,
    private readonly address: number,
    private readonly size: number,
  ) {}

  /** That of the next entry: 1 on the first pass. */
  get generation(): number {
    return 1 - (Math.floor(this.written / this.size) % 2);
  }

  append(entry: Buffer): void {
    this.memory.write(this.address + (this.written++ % this.size) * entry.length, entry);
  }
}
