/** The transmit engine. A doorbell only starts a timer; then one DMA fetches all that was posted. */

import type { DeviceTimer } from "../pci/deviceModel";
import type { Chip } from "./chip";
import type { FaultSetting } from "./faults";
import { Queue, type QueueSetup, type Ring } from "./queue";
import { MAX_TX_PACKET_BYTES, RAM_TX_DESCRIPTORS, RAM_TX_PACKET } from "./ram";
import type { Transmitter } from "./transmitter";
import type { ViolationRule } from "./violations";

export const TX_DESCRIPTOR_BYTES = 16;

export abstract class TxQueue extends Queue {
  /** Descriptors fetched. */
  protected head = 0;
  /** Descriptors posted. */
  protected tail = 0;
  /** Descriptors whose slots the driver knows to be free. */
  protected released = 0;
  /** The count of the first descriptor in `RAM_TX_DESCRIPTORS`. */
  protected batchStart = 0;
  /** The bytes of the present packet so far. */
  protected packetLength = 0;
  /** The present packet has broken a rule. It is completed, but not sent. */
  protected packetIsBad = false;

  private readonly timer: DeviceTimer;
  private waitingFor: FaultSetting | null = null;
  /** With checks on, the last doorbell that pointed at each slot. */
  private readonly doorbellAt: Int32Array | null;

  constructor(
    chip: Chip,
    setup: QueueSetup,
    protected readonly descriptors: Ring,
    protected readonly transmitter: Transmitter,
  ) {
    super(chip, setup);
    this.timer = chip.host.timer(() => this.run());
    // A value that can match no count of its slot.
    this.doorbellAt = chip.spec.checks ? new Int32Array(descriptors.size).fill(1, 0, 1) : null;
  }

  /** Called with a batch in the card's memory, before any of its buffers is read. */
  protected abstract fetched(count: number): void;
  /** Sends the packet at index `first` of a batch of `count`. Returns the index after it, unless the queue stops. */
  protected abstract sendPacket(first: number, count: number): number;
  /** Tells the driver what has been finished. */
  protected abstract report(): void;

  override destroy(): void {
    super.destroy();
    this.timer.cancel();
    this.chip.faults.forget(this.timer);
  }

  /** Takes a checked doorbell. */
  protected post(tail: number): void {
    this.tail = tail;
    if (this.doorbellAt !== null) this.doorbellAt[tail & (this.descriptors.size - 1)] = tail;
    if (this.waitingFor !== null) this.considerEndingStall();
    else if (!this.timer.pending && !(this.chip.faults.armed && this.startOutOfTurn())) this.timer.start(0);
  }

  /** Whether a doorbell pointed just before this descriptor of the batch, even if a later one went past it. */
  protected wasRungAt(index: number): boolean {
    const position = (this.batchStart + index) | 0;
    return this.doorbellAt !== null && this.doorbellAt[position & (this.descriptors.size - 1)] === position;
  }

  /** For messages. */
  protected slotOf(index: number): string {
    return `slot ${(this.batchStart + index) & (this.descriptors.size - 1)}`;
  }

  /** Appends a buffer to the present packet. Returns false if that stopped the queue. */
  protected gather(address: number, length: number): boolean {
    const start = this.packetLength;
    this.packetLength += length;
    if (length === 0 || this.packetIsBad || this.packetLength > MAX_TX_PACKET_BYTES) return true;
    if (this.checkBuffer(address, length)) return this.moveBuffer(address, RAM_TX_PACKET + start, length);
    return (this.packetIsBad = true);
  }

  /** Only a packet's first violation is reported, since the others tend to follow from it. */
  protected reject(rule: ViolationRule, first: number, message: string): void {
    if (!this.packetIsBad) this.violation(rule, `the packet at ${this.slotOf(first)} ${message}`);
    this.packetIsBad = true;
  }

  private run(): void {
    const count = (this.tail - this.head) | 0;
    if (count === 0 || !this.running) return;
    if (!this.fetch(this.descriptors, TX_DESCRIPTOR_BYTES, this.head, count, RAM_TX_DESCRIPTORS)) return;
    this.batchStart = this.head;
    this.head = this.tail;
    this.fetched(count);
    if (!(this.chip.faults.armed && this.readLater(count))) this.sendBatch(count);
  }

  private sendBatch(count: number): void {
    this.transmitter.busy = true;
    try {
      for (let index = 0; index < count && this.running;) {
        this.packetLength = 0;
        this.packetIsBad = false;
        index = this.sendPacket(index, count);
      }
    } finally {
      // The sink is the user's code, and may throw.
      this.transmitter.busy = false;
      this.report();
    }
  }

  /** Lets a fault move the fetch, earlier or later. Returns whether one did. */
  private startOutOfTurn(): boolean {
    const { faults } = this.chip;
    if (this.head === this.tail) return false;
    const fault = faults.fire("tx-stall", this.id) ?? faults.fire("tx-fetch-delay", this.id);
    if (fault !== null) {
      this.waitingFor = fault;
      faults.later(fault, this.timer, () => this.endWait());
      this.considerEndingStall();
      return true;
    }
    if (this.transmitter.busy || !faults.fire("tx-immediate", this.id)) return false;
    this.run();
    return true;
  }

  /** Drivers keep some slots spare, so a ring never looks quite full from here. */
  private considerEndingStall(): void {
    const { size } = this.descriptors;
    if (this.waitingFor?.info.name !== "tx-stall" || ((this.tail - this.head) | 0) < size - size / 8) return;
    this.chip.faults.forget(this.timer);
    this.waitingFor = null;
    this.timer.start(0);
  }

  private endWait(): void {
    this.waitingFor = null;
    this.run();
  }

  private readLater(count: number): boolean {
    const { faults, ram } = this.chip;
    const fault = faults.fire("tx-late-read", this.id);
    if (fault === null) return false;
    const batch = ram.slice(RAM_TX_DESCRIPTORS, RAM_TX_DESCRIPTORS + count * TX_DESCRIPTOR_BYTES);
    this.waitingFor = fault;
    faults.later(fault, this.timer, () => {
      ram.set(batch, RAM_TX_DESCRIPTORS);
      this.sendBatch(count);
      this.endWait();
    });
    this.report();
    return true;
  }
}
