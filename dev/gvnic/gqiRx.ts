/**
 * GQI receive. Slot i of the data ring names the buffer for descriptor i, and the doorbell counts slots posted. The
 * only sign of a new descriptor is its sequence number, which runs from 1 to 7 and round again [gve_next_seqno].
 * A frame's first buffer begins with two bytes of pad [gve_rx].
 */

import type { RxDropReason } from "./counters";
import { gqiRxDescriptor, GqiRxFlag, gqiRxSlot } from "./descriptors";
import { PROTOCOL_TCP, PROTOCOL_UDP } from "./frameHeaders";
import { decoderOf, inspectRing, type RingInspection } from "./inspection";
import { RAM_RX_DESCRIPTOR, RAM_SCRATCH } from "./ram";
import type { RxFrame } from "./rxFrame";
import { ALL_BUFFERS, type Distortion, RxQueue } from "./rxQueue";

const PAD = 2;
const SEQUENCES = 7;
const SEQUENCE_MASK = 0x7;
const DESCRIPTOR_BYTES = gqiRxDescriptor.size;

function flagsOf({ headers: { ipVersion, protocol, fragment } }: RxFrame): number {
  if (ipVersion === 0) return 0;
  const l3 = ipVersion === 4 ? GqiRxFlag.IPV4 : GqiRxFlag.IPV6;
  if (protocol === PROTOCOL_TCP) return l3 | GqiRxFlag.TCP;
  if (protocol === PROTOCOL_UDP) return l3 | GqiRxFlag.UDP;
  return fragment ? l3 | GqiRxFlag.FRAG : l3;
}

export class GqiRxQueue extends RxQueue {
  /** The next sequence number, less one. */
  private sequence = 0;
  /** What the counter was last set to. */
  private counted = 0;
  private readonly slot = gqiRxSlot.view(this.chip.view, 0);
  private readonly descriptor = gqiRxDescriptor.view(this.chip.view, RAM_RX_DESCRIPTOR);
  private readonly counterTimer = this.chip.host.timer(() => this.storeCounter());

  ring(value: number): void {
    if (!this.running || !this.checkCount(value, this.tail, this.head, this.mask + 1)) return;
    this.fetchBuffers((value - this.tail) | 0, gqiRxSlot.size);
  }

  buffersFor(length: number): number {
    return length + PAD <= this.bufferSize ? 1 : Math.ceil((length + PAD) / this.bufferSize);
  }

  deliver(frame: RxFrame): RxDropReason | null {
    const { bufferSize, head } = this;
    const buffers = this.buffersFor(frame.length);
    const distortion = this.beginFrame(frame, buffers);
    let intact = true;
    for (let i = 0; i < buffers; i++) {
      const length = Math.min(bufferSize, frame.length + PAD - i * bufferSize);
      if (!this.fillBuffer((head + i) & this.mask, frame.start - PAD + i * bufferSize, length)) intact = false;
      if (!this.running) return "queue-stopped";
    }

    this.writeDescriptors(frame, buffers, distortion, intact);
    this.head = (head + buffers) | 0;
    this.sequence = (this.sequence + buffers) % SEQUENCES;
    // Only Nanos reads the counter, so it waits until the burst is over, unless an interrupt goes out first.
    if (this.block.armed || this.outbox.holding) this.storeCounter();
    else if (!this.counterTimer.pending) this.counterTimer.start(0);
    this.outbox.commit();
    return !this.running ? "queue-stopped" : intact ? null : "bad-buffer";
  }

  override beforeArming(): void {
    this.storeCounter();
    super.beforeArming();
  }

  override destroy(): void {
    super.destroy();
    this.counterTimer.cancel();
  }

  override fastForward(by: number): void {
    if ((by & this.mask) !== 0) throw new RangeError(`${this.name} can only move by whole laps of ${this.mask + 1}`);
    this.head = (this.head + by) | 0;
    this.tail = (this.tail + by) | 0;
    this.storeCounter();
  }

  inspectRings(): RingInspection[] {
    const { chip, head, tail, rings } = this;
    const descriptors = { name: "descriptors", ...rings.filled, entryBytes: DESCRIPTOR_BYTES, head, tail };
    const buffers = { name: "buffers", ...rings.posted, entryBytes: gqiRxSlot.size, head, tail };
    return [
      inspectRing(chip, { ...descriptors, sequence: this.sequence + 1 }, (view, offset) => {
        const bits = gqiRxDescriptor.peek(view, offset).flags_seq;
        const flags = Object.entries(GqiRxFlag).flatMap(([name, bit]) => (bits & bit ? [name] : []));
        return [
          ...decoderOf(gqiRxDescriptor)(view, offset),
          ["flags", flags.join("|")],
          ["sequence", bits & SEQUENCE_MASK],
        ];
      }),
      inspectRing(chip, buffers, decoderOf(gqiRxSlot)),
    ];
  }

  protected takeBuffer(slot: number, ramOffset: number): void {
    this.slot.byteOffset = ramOffset;
    this.addresses[slot] = this.slot.addr;
  }

  /** From last to first, because a frame must appear all at once, or the driver resets [gve_rx_cleanup]. */
  private writeDescriptors(frame: RxFrame, buffers: number, distortion: Distortion, intact: boolean): void {
    const { descriptor, bufferSize, chip } = this;
    const { errorOn, flagsOnce, badLength } = distortion;
    const flags = flagsOf(frame);
    // Linux reads a sum here, and FreeBSD takes any but 0 for "good". A true sum of a good frame serves both.
    const sum = frame.isGood && flags & (GqiRxFlag.TCP | GqiRxFlag.UDP) ? frame.sumAfterEthernet() : 0;
    let shown = buffers;
    if (chip.faults.armed) {
      if (chip.faults.fire("rx-skip-sequence", this.id)) this.sequence++;
      if (buffers > 1 && chip.faults.fire("rx-half-frame", this.id)) shown = buffers >> 1;
    }

    for (let i = shown - 1; i >= 0; i--) {
      // ASSUMED: what drivers read from the first descriptor is repeated on the rest.
      const described = i === 0 || !flagsOnce;
      const isLast = i === buffers - 1;
      descriptor.rss_hash = described ? frame.hash : 0;
      descriptor.csum = described ? sum : 0;
      descriptor.len = !isLast ? bufferSize : badLength ? bufferSize + 1 : frame.length + PAD - i * bufferSize;
      descriptor.flags_seq =
        (described ? flags : 0) |
        (isLast ? 0 : GqiRxFlag.PKT_CONT) |
        (!intact || errorOn === ALL_BUFFERS || errorOn === i + 1 ? GqiRxFlag.ERR : 0) |
        (((this.sequence + i) % SEQUENCES) + 1);
      this.writeDescriptor(this.rings.filled.address + ((this.head + i) & this.mask) * DESCRIPTOR_BYTES);
    }
  }

  private writeDescriptor(address: number): void {
    const { outbox } = this;
    if (this.chip.spec.atomicDma) return outbox.write("a descriptor", address, RAM_RX_DESCRIPTOR, DESCRIPTOR_BYTES);
    const last = DESCRIPTOR_BYTES - 1;
    outbox.write("a descriptor", address, RAM_RX_DESCRIPTOR, last);
    if (this.running) outbox.write("a sequence number", address + last, RAM_RX_DESCRIPTOR + last, 1);
  }

  private storeCounter(): void {
    if (this.counted === this.head || !this.running) return;
    this.counted = this.head;
    this.chip.view.setInt32(RAM_SCRATCH, this.head);
    if (this.outbox.holding) this.outbox.write("the counter", this.counterAddress, RAM_SCRATCH, 4);
    else this.write("the counter", this.counterAddress, RAM_SCRATCH, 4);
  }
}
