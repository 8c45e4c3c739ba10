/**
 * The statistics report, a buffer that Linux lends the device: an 8-byte count, and then 16-byte entries. The driver
 * fills the front. The device's are the last four for each live receive queue [Linux gve_get_ethtool_stats].
 *
 * ASSUMED: they are rewritten whenever they change, and not on a timer.
 */

import { statsEntry } from "./adminLayout";
import type { Chip } from "./chip";
import { RAM_SCRATCH } from "./ram";
import type { RxQueue } from "./rxQueue";

const HEADER_BYTES = 8;
/** All drops; the next three are the drops for each of `REASONS`. */
const FIRST_NAME = 65;
const REASONS = ["no-buffers", "oversize", "bad-checksum"] as const;
const QUEUE_BYTES = (1 + REASONS.length) * statsEntry.size;

export class StatsReport {
  /** The address after the last entry, or 0 while there is no buffer. */
  private end = 0;
  /** How many queues fit. */
  private capacity = 0;
  /** How many the buffer shows. */
  private shown = 0;
  private queues: readonly RxQueue[] = [];

  constructor(private readonly chip: Chip) {}

  /** An address or length of 0 takes the buffer back. Returns false if it cannot be written. */
  lend(address: number, length: number): boolean {
    const entries = address === 0 ? 0 : Math.max(0, Math.floor((length - HEADER_BYTES) / statsEntry.size));
    this.end = entries === 0 ? 0 : address + HEADER_BYTES + entries * statsEntry.size;
    this.capacity = Math.floor((entries * statsEntry.size) / QUEUE_BYTES);
    this.shown = 0;
    return this.update();
  }

  setQueues(queues: readonly RxQueue[]): void {
    this.queues = queues;
    this.update();
  }

  update(): boolean {
    if (this.end === 0) return true;
    const { chip } = this;
    const count = Math.min(this.queues.length, this.capacity);
    // Entries that are no longer used are zeroed.
    const length = Math.max(count, this.shown) * QUEUE_BYTES;
    this.shown = count;
    chip.ram.fill(0, RAM_SCRATCH, RAM_SCRATCH + length);
    for (let i = 0; i < count; i++) this.describe(this.queues[i], RAM_SCRATCH + length - (count - i) * QUEUE_BYTES);
    if (length === 0 || chip.write("stats", "the statistics report", this.end - length, RAM_SCRATCH, length))
      return true;
    this.end = 0;
    return false;
  }

  private describe({ id, drops }: RxQueue, offset: number): void {
    let total = 0;
    for (let i = 0; i < REASONS.length; i++) {
      total += drops[REASONS[i]];
      this.setEntry(offset, i + 1, id, drops[REASONS[i]]);
    }
    this.setEntry(offset, 0, id, total);
  }

  private setEntry(offset: number, index: number, queue: number, value: number): void {
    const entry = statsEntry.peek(this.chip.view, offset + index * statsEntry.size);
    entry.name = FIRST_NAME + index;
    entry.queue_id = queue;
    entry.value = value;
  }
}
