/**
 * GQI transmit. A packet is a packet descriptor, perhaps a metadata descriptor, and then segment descriptors
 * [gve_xmit]. The doorbell counts descriptors posted, and the queue's counter those finished, which it does only at
 * the end of a packet [gve_tx_cleanup_tq].
 */

import type { View } from "../../sys/libkern/struct";
import { nameOf } from "./adminLayout";
import { gqiTxMetadata, gqiTxPacket, gqiTxSegment, GqiTxType } from "./descriptors";
import { PROTOCOL_TCP } from "./frameHeaders";
import { decoderOf, inspectRing, type RingInspection } from "./inspection";
import { RAM_SCRATCH, RAM_TX_DESCRIPTORS } from "./ram";
import { TX_DESCRIPTOR_BYTES, TxQueue } from "./txQueue";

export class GqiTxQueue extends TxQueue {
  /** Descriptors finished. */
  private finished = 0;
  /** What the counter was last set to. */
  private reported = 0;
  /** Where a fault has frozen the counter. */
  private frozenAt: number | null = null;
  private readonly packet = gqiTxPacket.view(this.chip.view, 0);
  private readonly segment = gqiTxSegment.view(this.chip.view, 0);

  ring(value: number): void {
    if (this.running && this.checkCount(value, this.tail, this.released, this.descriptors.size)) this.post(value);
  }

  override shown(): void {
    this.released = this.reported;
  }

  override fastForward(by: number): void {
    if (this.released !== this.tail) throw new RangeError(`${this.name} is not idle`);
    this.head = this.tail = this.released = this.reported = this.finished = (this.tail + by) | 0;
    this.chip.view.setInt32(RAM_SCRATCH, this.finished);
    this.write("the counter", this.counterAddress, RAM_SCRATCH, 4);
  }

  inspectRings(): RingInspection[] {
    const state = { name: "descriptors", ...this.descriptors, entryBytes: TX_DESCRIPTOR_BYTES };
    const ring = inspectRing(this.chip, { ...state, head: this.released, tail: this.tail }, (view, offset) => {
      const { type } = gqiTxPacket.peek(view, offset);
      const struct = type === GqiTxType.SEG ? gqiTxSegment : type === GqiTxType.MTD ? gqiTxMetadata : gqiTxPacket;
      return [["kind", nameOf(GqiTxType, type)], ...decoderOf(struct)(view, offset)];
    });
    return [ring];
  }

  /** GQI does not tell the driver of a fetch. */
  protected fetched(): void {}

  protected sendPacket(first: number, count: number): number {
    const { packet } = this;
    packet.byteOffset = RAM_TX_DESCRIPTORS + first * TX_DESCRIPTOR_BYTES;
    const end = first + packet.desc_cnt;
    const firstSegment = this.checkShape(first, end, count);
    if (!this.running || !this.gather(packet.seg_addr, packet.seg_len)) return count;
    for (let index = firstSegment; index < end; index++) {
      const segment = this.segmentAt(index);
      if (!this.gather(segment.seg_addr, segment.seg_len)) return count;
    }

    const length = packet.len;
    if (this.packetLength !== length)
      this.reject("V15", first, `has len ${length}, but segments of ${this.packetLength} bytes`);
    if (packet.type === GqiTxType.TSO) this.sendTso(first, firstSegment < end ? this.segmentAt(firstSegment) : null);
    else this.sendPlain(first);
    if (this.packetIsBad) this.transmitter.drop(this, length, "violation");

    if (this.chip.faults.armed) this.considerFreezing();
    this.finished = (this.batchStart + end) | 0;
    return end;
  }

  protected report(): void {
    const { faults, view } = this.chip;
    const finished = this.frozenAt ?? this.finished;
    if (finished === this.reported) return;
    this.reported = finished;
    view.setInt32(RAM_SCRATCH, faults.armed && faults.fire("tx-counter-overrun", this.id) ? this.tail + 1 : finished);
    this.outbox.write("the counter", this.counterAddress, RAM_SCRATCH, 4);
    this.outbox.commit();
  }

  private segmentAt(index: number): View<typeof gqiTxSegment> {
    this.segment.byteOffset = RAM_TX_DESCRIPTORS + index * TX_DESCRIPTOR_BYTES;
    return this.segment;
  }

  /** Returns the index of the first segment descriptor, or stops the queue. */
  private checkShape(first: number, end: number, count: number): number {
    const { type } = this.packet;
    if (type !== GqiTxType.STD && type !== GqiTxType.TSO)
      return this.misshapen(first, `starts with ${nameOf(GqiTxType, type)}`);
    if (end === first) return this.misshapen(first, "has desc_cnt 0");
    let firstSegment = first + 1;
    for (let index = first + 1; index < end; index++) {
      if (index === count || this.wasRungAt(index)) {
        return this.misshapen(first, `has ${end - first} descriptors, but the doorbell rang after ${index - first}`);
      }
      const later = this.segmentAt(index).type;
      if (later === GqiTxType.MTD && index === first + 1) firstSegment++;
      else if (later !== GqiTxType.SEG)
        return this.misshapen(first, `has ${nameOf(GqiTxType, later)} at ${this.slotOf(index)}`);
    }
    return firstSegment;
  }

  private misshapen(first: number, message: string): number {
    this.stop("V14", `the packet at ${this.slotOf(first)} ${message}`);
    return first;
  }

  private sendPlain(first: number): void {
    const { packet, packetLength: length } = this;
    if (packet.l4csum) {
      const l4 = 2 * packet.l4_hdr_offset;
      const field = 2 * packet.l4_csum_offset;
      if (l4 + field + 2 > length) this.reject("V15", first, `has ${length} bytes, but a checksum at ${l4 + field}`);
      if (!this.packetIsBad) this.transmitter.insertChecksum(length, l4, field);
    }
    if (!this.packetIsBad) this.transmitter.send(this, length);
  }

  private sendTso(first: number, segment: View<typeof gqiTxSegment> | null): void {
    const { packet, packetLength: length } = this;
    if (this.packetIsBad) return;
    if (segment === null) return this.reject("V16", first, "is TSO, but has no segment descriptor");
    if (segment.mss === 0) return this.reject("V16", first, "is TSO with an MSS of 0");
    if (!packet.l4csum) return this.reject("V16", first, "is TSO without L4CSUM");

    const { protocol, ipVersion, l3, l4, payload } = this.transmitter.parse(length);
    if (protocol !== PROTOCOL_TCP) return this.reject("V16", first, "is TSO, but not TCP");
    if (packet.seg_len !== payload) {
      return this.reject("V16", first, `has ${payload} bytes of headers, but a first segment of ${packet.seg_len}`);
    }
    if (2 * segment.l3_offset !== l3 || 2 * packet.l4_hdr_offset !== l4 || segment.ipv6 !== (ipVersion === 6)) {
      const claim = `IPv${segment.ipv6 ? 6 : 4} at ${2 * segment.l3_offset} and TCP at ${2 * packet.l4_hdr_offset}`;
      return this.reject("V16", first, `claims ${claim}, but has IPv${ipVersion} at ${l3} and TCP at ${l4}`);
    }
    this.transmitter.segment(this, length, segment.mss);
  }

  private considerFreezing(): void {
    const fault = this.frozenAt === null ? this.chip.faults.fire("tx-lose-completion", this.id) : null;
    if (fault === null) return;
    this.frozenAt = this.finished;
    this.chip.faults.untilCleared(fault, this, () => {
      this.frozenAt = null;
      this.report();
    });
  }
}
