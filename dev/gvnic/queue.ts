/** What every queue has, whatever its format and direction. Its counts are free-running, signed 32-bit numbers. */

import { PAGE_MASK, PAGE_SHIFT, PAGE_SIZE } from "../../sys/libkern/param";
import type { Chip } from "./chip";
import type { DoorbellTarget } from "./doorbells";
import type { QueueInspection, RingInspection } from "./inspection";
import type { NotifyBlock } from "./interrupts";
import { Outbox } from "./outbox";
import type { PageList, PageSet } from "./pageLists";
import { isDqo, type QueueFormat } from "./profiles";
import type { Direction } from "./trace";
import { hex, type ViolationRule } from "./violations";

export interface Ring {
  readonly address: number;
  /** In entries, a power of two. */
  readonly size: number;
}

export interface QueueSetup {
  readonly direction: Direction;
  readonly id: number;
  readonly format: QueueFormat;
  readonly block: NotifyBlock;
  readonly doorbell: number;
  readonly counter: number;
  readonly counterAddress: number;
  readonly pageList: PageList | null;
  readonly allPages: PageSet;
}

export abstract class Queue implements DoorbellTarget {
  readonly name: string;
  readonly direction: Direction;
  readonly id: number;
  readonly dqo: boolean;
  readonly block: NotifyBlock;
  readonly doorbell: number;
  readonly counter: number;
  readonly pageList: PageList | null;
  readonly outbox: Outbox;
  /** False once a violation has stopped the queue, or it is destroyed. */
  running = true;
  protected readonly counterAddress: number;
  private destroyed = false;
  /** In GQI_QPL, the list that buffers are offsets into. */
  private readonly offsetsInto: PageList | null;
  /** In DQO_QPL with checks on, the pages that buffers must lie in. */
  private readonly fence: PageSet | null;

  constructor(
    protected readonly chip: Chip,
    setup: QueueSetup,
  ) {
    this.name = `${setup.direction}q${setup.id}`;
    this.direction = setup.direction;
    this.id = setup.id;
    this.dqo = isDqo(setup.format);
    this.block = setup.block;
    this.doorbell = setup.doorbell;
    this.counter = setup.counter;
    this.counterAddress = setup.counterAddress;
    this.pageList = setup.pageList;
    this.offsetsInto = setup.format === "gqi-qpl" ? setup.pageList : null;
    this.fence = setup.format === "dqo-qpl" && chip.spec.checks ? (setup.pageList ?? setup.allPages) : null;
    this.outbox = new Outbox(chip, this);
  }

  abstract ring(value: number): void;
  abstract inspectRings(): RingInspection[];

  /** Adds to the counts that the driver shares, which only GQI has. */
  fastForward(_by: number): void {
    throw new RangeError(`${this.name} is a DQO queue, which shares no free-running count with its driver`);
  }

  /** The driver can now see all that the queue has put in its outbox. */
  shown(): void {}

  beforeArming(): void {
    this.outbox.beforeArming();
  }

  afterArming(): void {
    this.outbox.afterArming();
  }

  destroy(): void {
    this.running = false;
    this.destroyed = true;
    this.chip.faults.forget(this);
    this.outbox.discard();
  }

  inspect(): QueueInspection {
    const { name, direction, id, doorbell, counter } = this;
    const { index, vector, armed, pending } = this.block;
    const state = { stopped: !this.running, pageList: this.pageList?.id ?? null, rings: this.inspectRings() };
    return { name, direction, id, doorbell, counter, block: { index, vector, armed, pending }, ...state };
  }

  violation(rule: ViolationRule, message: string): void {
    this.chip.violation(rule, this.name, message);
  }

  /** A DMA that fails stops the queue. */
  write(what: string, address: number, ramOffset: number, length: number): boolean {
    if (!this.destroyed && this.chip.write(this.name, what, address, ramOffset, length)) return true;
    return (this.running = false);
  }

  protected read(what: string, address: number, ramOffset: number, length: number): boolean {
    return this.chip.read(this.name, what, address, ramOffset, length) || (this.running = false);
  }

  /** For a ring that can no longer be parsed. ASSUMED: it stays stopped until it is destroyed. */
  protected stop(rule: ViolationRule, message: string): void {
    this.running = false;
    this.violation(rule, message);
  }

  /** Reads `count` entries from `position` on, around the ring's end if need be. */
  protected fetch(ring: Ring, entryBytes: number, position: number, count: number, ramOffset: number): boolean {
    const slot = position & (ring.size - 1);
    const beforeEnd = Math.min(count, ring.size - slot) * entryBytes;
    const afterEnd = count * entryBytes - beforeEnd;
    return (
      this.read("descriptors", ring.address + slot * entryBytes, ramOffset, beforeEnd) &&
      (afterEnd === 0 || this.read("descriptors", ring.address, ramOffset + beforeEnd, afterEnd))
    );
  }

  /** Whether a GQI doorbell may go from `tail` to `value`. */
  protected checkCount(value: number, tail: number, finished: number, size: number): boolean {
    if (((value - tail) | 0) < 0 || (value - finished) >>> 0 > size) this.badCount(value, tail, finished, size);
    return this.running;
  }

  private badCount(value: number, tail: number, finished: number, size: number): void {
    if (((value - tail) | 0) < 0) this.stop("V13", `doorbell ${value >>> 0} goes back from ${tail >>> 0}`);
    else this.stop("V13", `doorbell ${value >>> 0} is more than ${size} beyond the ${finished >>> 0} finished`);
  }

  /** How many entries a DQO doorbell adds to `tail`. */
  protected checkIndex(index: number, tail: number, size: number): number {
    if (index >= 0 && index < size) return (index - tail) & (size - 1);
    this.stop("V17", `doorbell ${index >>> 0} is beyond a ring of ${size}`);
    return 0;
  }

  /** Whether a buffer lies where the format allows. */
  protected checkBuffer(address: number, length: number): boolean {
    const { offsetsInto, fence } = this;
    const isInside = offsetsInto !== null ? address + length <= offsetsInto.byteLength : fence?.covers(address, length);
    return isInside !== false || this.strayBuffer(address, length);
  }

  private strayBuffer(address: number, length: number): false {
    const pages = this.pageList === null ? "every page list" : `page list ${this.pageList.id}`;
    const place = this.offsetsInto === null ? hex(address) : `offset ${address}`;
    this.violation("V25", `${length} bytes at ${place} are outside ${pages}`);
    return false;
  }

  /** Moves a checked buffer's bytes in the queue's direction. */
  protected moveBuffer(address: number, ramOffset: number, length: number): boolean {
    const { offsetsInto } = this;
    if (offsetsInto === null) return this.move(address, ramOffset, length);
    return this.moveThroughPages(offsetsInto.pages, address | 0, ramOffset, length);
  }

  private moveThroughPages(pages: Float64Array, start: number, ramOffset: number, length: number): boolean {
    for (let done = 0; done < length;) {
      const offset = start + done;
      const piece = Math.min(length - done, PAGE_SIZE - (offset & PAGE_MASK));
      if (!this.move(pages[offset >> PAGE_SHIFT] + (offset & PAGE_MASK), ramOffset + done, piece)) return false;
      done += piece;
    }
    return true;
  }

  private move(address: number, ramOffset: number, length: number): boolean {
    return this.direction === "tx"
      ? this.read("a buffer", address, ramOffset, length)
      : this.write("a buffer", address, ramOffset, length);
  }
}
