/** Everything that admin commands set up, and that a reset drops. */

import type { Chip } from "./chip";
import { Doorbells } from "./doorbells";
import { NotifyBlock } from "./interrupts";
import { PageLists } from "./pageLists";
import { isDqo, type QueueFormat } from "./profiles";
import { Ptypes } from "./ptypes";
import type { Queue } from "./queue";
import { Receiver } from "./receiver";
import type { RxQueue } from "./rxQueue";
import type { Direction } from "./trace";
import { Transmitter } from "./transmitter";

/** What CONFIGURE_DEVICE_RESOURCES fixes. */
export interface Setup {
  readonly format: QueueFormat;
  readonly counterArray: number;
  readonly counters: number;
  /** The vector of block 0. */
  readonly firstVector: number;
}

/** What a driver said of itself in VERIFY_DRIVER_COMPATIBILITY. */
export interface DriverInfo {
  /** 1 is Linux, and 3 FreeBSD. */
  readonly osType: number;
  readonly osVersion: string;
  readonly osTexts: readonly string[];
  readonly version: string;
  readonly capabilities: number;
}

const byQueueId = (a: Queue, b: Queue): number => a.id - b.id;

export class Resources {
  setup: Setup | null = null;
  blocks: readonly NotifyBlock[] = [];
  /** Outlives a reset, since FreeBSD does not say it again. */
  driver: DriverInfo | null = null;
  ptypes = new Ptypes();
  readonly pageLists = new PageLists();
  readonly doorbells: Doorbells;
  readonly transmitter: Transmitter;
  readonly receiver: Receiver;
  private txQueues: readonly Queue[] = [];
  private rxQueues: readonly RxQueue[] = [];

  constructor(private readonly chip: Chip) {
    this.doorbells = new Doorbells(chip);
    this.transmitter = new Transmitter(chip);
    this.receiver = new Receiver(chip);
  }

  /** It follows the blocks' vectors, or precedes them [Linux GVE_NTFY_BLK_BASE_MSIX_IDX]. */
  get managementVector(): number | null {
    if (this.setup === null) return null;
    return this.setup.firstVector === 0 ? this.blocks.length : 0;
  }

  interruptManagement(): void {
    const vector = this.managementVector;
    if (vector !== null) this.chip.interrupt("management", vector);
  }

  configure(setup: Setup, blockWords: readonly number[]): void {
    const dqo = isDqo(setup.format);
    this.setup = setup;
    this.doorbells.bigEndian = !dqo;
    this.blocks = blockWords.map((word, n) => new NotifyBlock(this.chip, n, setup.firstVector + n, word, dqo));
    for (const block of this.blocks) this.doorbells.connect(block.doorbell, block);
  }

  deconfigure(): void {
    for (const block of this.blocks) this.doorbells.disconnect(block.doorbell);
    this.blocks = [];
    this.setup = null;
  }

  liveQueues(): Queue[] {
    return [...this.txQueues, ...this.rxQueues];
  }

  find(direction: Direction, id: number): Queue | undefined {
    const queues: readonly Queue[] = direction === "tx" ? this.txQueues : this.rxQueues;
    return queues.find((queue) => queue.id === id);
  }

  addTx(queue: Queue): void {
    this.connect(queue);
    this.txQueues = [...this.txQueues, queue].sort(byQueueId);
  }

  addRx(queue: RxQueue): void {
    this.connect(queue);
    this.rxQueues = [...this.rxQueues, queue].sort(byQueueId);
    this.receiver.setQueues(this.rxQueues);
  }

  /** Abandons the queue's work. No DMA and no interrupt comes from it afterwards. */
  remove(queue: Queue): void {
    queue.destroy();
    queue.block.detach(queue);
    this.doorbells.disconnect(queue.doorbell);
    this.txQueues = this.txQueues.filter((other) => other !== queue);
    this.rxQueues = this.rxQueues.filter((other) => other !== queue);
    if (queue.direction === "rx") this.receiver.setQueues(this.rxQueues);
  }

  reset(): void {
    this.chip.faults.forget(this);
    // First, so that the queues' going writes no statistics.
    this.receiver.reset();
    for (const queue of this.liveQueues()) this.remove(queue);
    this.pageLists.clear();
    this.ptypes = new Ptypes();
    this.deconfigure();
  }

  private connect(queue: Queue): void {
    this.doorbells.connect(queue.doorbell, queue);
    queue.block.attach(queue);
  }
}
