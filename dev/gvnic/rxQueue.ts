/** What the two receive formats share. Buffers are fetched when they are posted, so a frame costs no DMA read. */

import type { Chip } from "./chip";
import { RxDrops, type RxDropReason } from "./counters";
import { Queue, type QueueSetup, type Ring } from "./queue";
import { BATCH_BYTES, RAM_RX_POSTED } from "./ram";
import type { Receiver } from "./receiver";
import type { RxFrame } from "./rxFrame";

export interface RxRings {
  /** Where the driver posts buffers. */
  readonly posted: Ring;
  /** Where the device says what it has put in them. */
  readonly filled: Ring;
  readonly bufferSize: number;
}

/** How faults change the report of one frame. */
export interface Distortion {
  /** The buffer, from 1, that gets the error flag; or ALL_BUFFERS; or NO_BUFFER. */
  readonly errorOn: number;
  readonly flagsOnce: boolean;
  readonly badLength: boolean;
}

export const ALL_BUFFERS = 0;
const NO_BUFFER = -1;
const UNDISTORTED: Distortion = { errorOn: NO_BUFFER, flagsOnce: false, badLength: false };

export abstract class RxQueue extends Queue {
  readonly drops = new RxDrops();
  /** Whether it was created with RSC. */
  merges = false;
  /** Buffers that RSC has set aside. */
  reserved = 0;
  /** Buffers filled. */
  protected head = 0;
  /** Buffers posted. */
  protected tail = 0;
  protected readonly bufferSize: number;
  protected readonly mask: number;
  /** Of the posted buffers, by slot. */
  protected readonly addresses: Float64Array;

  constructor(
    chip: Chip,
    setup: QueueSetup,
    protected readonly rings: RxRings,
    private readonly receiver: Receiver,
  ) {
    super(chip, setup);
    this.bufferSize = rings.bufferSize;
    this.mask = rings.posted.size - 1;
    this.addresses = new Float64Array(rings.posted.size);
  }

  get room(): number {
    return ((this.tail - this.head) | 0) - this.reserved;
  }

  abstract buffersFor(length: number): number;
  /** There must be room. */
  abstract deliver(frame: RxFrame): RxDropReason | null;
  /** Notes the buffer whose descriptor is at `ramOffset`. */
  protected abstract takeBuffer(slot: number, ramOffset: number): void;

  protected fetchBuffers(count: number, entryBytes: number): void {
    for (let left = count; left > 0 && this.running;) {
      const batch = Math.min(left, BATCH_BYTES / entryBytes);
      if (!this.fetch(this.rings.posted, entryBytes, this.tail, batch, RAM_RX_POSTED)) break;
      for (let i = 0; i < batch && this.running; i++) {
        this.takeBuffer(this.tail & this.mask, RAM_RX_POSTED + i * entryBytes);
        this.tail = (this.tail + 1) | 0;
      }
      left -= batch;
    }
    this.receiver.roomChanged();
  }

  /** Returns false if the buffer is outside its pages, or if the queue has stopped. */
  protected fillBuffer(slot: number, ramOffset: number, length: number): boolean {
    const address = this.addresses[slot];
    return this.checkBuffer(address, this.bufferSize) && (length === 0 || this.moveBuffer(address, ramOffset, length));
  }

  /** Announces a frame that is about to take `buffers` buffers, and lets faults at it. */
  protected beginFrame(frame: RxFrame, buffers: number): Distortion {
    this.chip.trace?.({ kind: "frame", direction: "rx", queue: this.name, length: frame.length });
    return this.chip.faults.armed ? this.distort(frame, buffers) : UNDISTORTED;
  }

  private distort(frame: RxFrame, buffers: number): Distortion {
    const { faults, ram } = this.chip;
    if (faults.fire("rx-corrupt", this.id)) ram[frame.start + frame.length - 1] ^= 0xff;
    const errorOn = faults.setting("rx-error")?.params.buffer ?? NO_BUFFER;
    return {
      errorOn: errorOn <= buffers && faults.fire("rx-error", this.id) ? errorOn : NO_BUFFER,
      flagsOnce: buffers > 1 && faults.fire("rx-flags-once", this.id) !== null,
      badLength: faults.fire("rx-bad-length", this.id) !== null,
    };
  }
}
