/**
 * DQO transmit. A packet is its context descriptors, and then data descriptors up to `end_of_packet`
 * [gve_tx_fill_ctx_descs]. The doorbell is the index of the next slot that the driver will fill.
 */

import { be16dec } from "../../sys/libkern/bytes";
import type { View } from "../../sys/libkern/struct";
import { nameOf } from "./adminLayout";
import type { Chip } from "./chip";
import { dqoTxData, dqoTxGeneralContext, dqoTxTsoContext, DqoTxType } from "./descriptors";
import { DqoTxCompletions, MISS_BIT } from "./dqoTxCompletions";
import { PROTOCOL_TCP, Tcp } from "./frameHeaders";
import { decoderOf, inspectRing, type RingInspection } from "./inspection";
import type { QueueSetup, Ring } from "./queue";
import { MAX_TX_PACKET_BYTES, RAM_TX_DESCRIPTORS, RAM_TX_PACKET } from "./ram";
import type { Transmitter } from "./transmitter";
import { TX_DESCRIPTOR_BYTES, TxQueue } from "./txQueue";
import { hex } from "./violations";

// [Linux gve_prep_tso, gve_can_send_tso; GVE_TX_MIN_RE_INTERVAL]
const MAX_DATA_DESCRIPTORS = 10;
const MIN_MSS = 88;
const MAX_MSS = 9728;
const MIN_REPORT_INTERVAL = 32;

export class DqoTxQueue extends TxQueue {
  private readonly completions: DqoTxCompletions;
  /** The count of the last descriptor with `report_event`. */
  private lastReport = -MIN_REPORT_INTERVAL;
  private readonly data = dqoTxData.view(this.chip.view, 0);
  private readonly tso = dqoTxTsoContext.view(this.chip.view, 0);

  constructor(
    chip: Chip,
    setup: QueueSetup,
    descriptors: Ring,
    transmitter: Transmitter,
    completions: Ring,
    knowsAlternateMiss: boolean,
  ) {
    super(chip, setup, descriptors, transmitter);
    this.completions = new DqoTxCompletions(chip, this, completions, knowsAlternateMiss);
  }

  ring(index: number): void {
    if (!this.running) return;
    const { size } = this.descriptors;
    const tail = (this.tail + this.checkIndex(index, this.tail, size)) | 0;
    if (((tail - this.released) | 0) >= size) {
      this.stop("V17", `doorbell ${index} overruns slot ${this.released & (size - 1)}, which is not yet released`);
    }
    if (this.running) this.post(tail);
  }

  override shown(): void {
    this.released = this.head;
    this.completions.shown();
  }

  inspectRings(): RingInspection[] {
    const state = { name: "descriptors", ...this.descriptors, entryBytes: TX_DESCRIPTOR_BYTES };
    const ring = inspectRing(this.chip, { ...state, head: this.released, tail: this.tail }, (view, offset) => {
      const { dtype } = dqoTxData.peek(view, offset);
      const context = dtype === DqoTxType.TSO_CONTEXT ? dqoTxTsoContext : dqoTxGeneralContext;
      return [
        ["kind", nameOf(DqoTxType, dtype)],
        ...decoderOf(dtype === DqoTxType.DATA ? dqoTxData : context)(view, offset),
      ];
    });
    return [ring, this.completions.inspect()];
  }

  /** Answers each `report_event`. Nothing else frees a driver's ring slots [gve_tx_has_desc_room_dqo]. */
  protected fetched(count: number): void {
    for (let index = 0; index < count; index++) {
      const data = this.dataAt(index);
      if (!data.report_event || data.dtype !== DqoTxType.DATA) continue;
      const position = (this.batchStart + index) | 0;
      const interval = (position - this.lastReport) >>> 0;
      if (!data.end_of_packet) this.violation("V20", `report_event at ${this.slotOf(index)}, which ends no packet`);
      else if (interval < MIN_REPORT_INTERVAL) {
        this.violation("V20", `report_event at ${this.slotOf(index)}, only ${interval} descriptors after the last`);
      }
      this.lastReport = position;
      this.completions.descriptorsFetched((position + 1) & (this.descriptors.size - 1));
    }
  }

  protected sendPacket(first: number, count: number): number {
    let isTso = false;
    let firstData = -1;
    let withChecksum = 0;
    let end = first;
    for (let isLast = false; !isLast; end++) {
      if (end === count || (end > first && this.wasRungAt(end))) {
        return this.misshapen(first, `has not ended at the doorbell, after ${end - first} descriptors`);
      }
      const data = this.dataAt(end);
      const { dtype } = data;
      if (dtype === DqoTxType.DATA) {
        if (firstData < 0) firstData = end;
        if (data.checksum_offload_enable) withChecksum++;
        if (data.buf_size === 0) this.reject("V19", first, `has an empty data descriptor at ${this.slotOf(end)}`);
        if (!this.gather(data.buf_addr, data.buf_size)) return count;
        isLast = data.end_of_packet;
      } else if (dtype !== DqoTxType.GENERAL_CONTEXT && dtype !== DqoTxType.TSO_CONTEXT) {
        return this.misshapen(first, `has the unknown dtype ${hex(dtype)} at ${this.slotOf(end)}`);
      } else if (firstData >= 0) {
        return this.misshapen(first, `has a context after its data, at ${this.slotOf(end)}`);
      } else if (dtype === DqoTxType.TSO_CONTEXT) {
        isTso = true;
        this.tso.byteOffset = data.byteOffset;
      }
    }

    // iPXE tags only the last descriptor.
    const tag = this.data.compl_tag;
    this.checkTag(first, tag);
    if (withChecksum !== 0 && withChecksum !== end - firstData) {
      this.reject("V19", first, `asks for a checksum on ${withChecksum} of its ${end - firstData} data descriptors`);
    }
    if (isTso) this.sendTso(first, firstData, end);
    else this.sendPlain(first, end - firstData, withChecksum > 0);
    if (this.packetIsBad) this.transmitter.drop(this, this.packetLength, "violation");
    if (this.running) this.completions.packetSent(tag);
    return end;
  }

  protected report(): void {
    this.completions.commit();
  }

  private dataAt(index: number): View<typeof dqoTxData> {
    this.data.byteOffset = RAM_TX_DESCRIPTORS + index * TX_DESCRIPTOR_BYTES;
    return this.data;
  }

  private misshapen(first: number, message: string): number {
    this.stop("V18", `the packet at ${this.slotOf(first)} ${message}`);
    return first;
  }

  private checkTag(first: number, tag: number): void {
    const { completions } = this;
    if (tag & MISS_BIT) this.reject("V21", first, `has the tag ${hex(tag)}, with bit 15 set`);
    else if (completions.isInFlight(tag)) this.reject("V21", first, `has the tag ${tag}, which is still in flight`);
    else if (completions.full)
      this.reject("V21", first, `is one more in flight than the ${completions.size} completion slots`);
    completions.packetTaken(tag);
  }

  private sendPlain(first: number, buffers: number, wantsChecksum: boolean): void {
    if (buffers > MAX_DATA_DESCRIPTORS) {
      this.reject("V19", first, `has ${buffers} data descriptors, of ${MAX_DATA_DESCRIPTORS} allowed`);
    }
    if (this.packetIsBad) return;
    if (wantsChecksum) this.transmitter.findAndInsertChecksum(this.packetLength);
    this.transmitter.send(this, this.packetLength);
  }

  private sendTso(first: number, firstData: number, end: number): void {
    const { tso, packetLength: length } = this;
    const { mss, header_len: headerLength, tso_total_len: total } = tso;
    if (this.packetIsBad) return;
    if (!tso.tso) return this.reject("V22", first, "has a TSO context whose tso bit is clear");
    if (mss < MIN_MSS || mss > MAX_MSS)
      return this.reject("V22", first, `has MSS ${mss}, not ${MIN_MSS} to ${MAX_MSS}`);
    if (length > MAX_TX_PACKET_BYTES)
      return this.reject("V22", first, `has ${length} bytes, of ${MAX_TX_PACKET_BYTES} allowed`);
    if (headerLength + total !== length) {
      return this.reject(
        "V22",
        first,
        `has header_len ${headerLength} and tso_total_len ${total}, but ${length} bytes of data`,
      );
    }
    const headers = this.transmitter.parse(length);
    if (headers.protocol !== PROTOCOL_TCP) return this.reject("V22", first, "is TSO, but not TCP");
    if (headers.payload !== headerLength) {
      return this.reject("V22", first, `has header_len ${headerLength}, but ${headers.payload} bytes of headers`);
    }

    if (this.chip.spec.checks) {
      const { ram } = this.chip;
      const seed = be16dec(ram, RAM_TX_PACKET + headers.l4 + Tcp.CHECKSUM);
      const right = headers.pseudoHeaderSum(RAM_TX_PACKET, 0);
      // An extension header can change the pseudo-header.
      if (seed % 0xffff !== right % 0xffff && !(headers.ipVersion === 6 && headers.hasIpOptions)) {
        this.reject("V22", first, `has the checksum seed ${hex(seed)}, not ${hex(right)}, the sum without a length`);
      }
      this.checkBuffersPerSegment(first, firstData, end);
    }
    if (!this.packetIsBad) this.transmitter.segment(this, length, mss);
  }

  /** A buffer that holds both headers and payload counts once, as FreeBSD counts it [gve_xmit_dqo]. */
  private checkBuffersPerSegment(first: number, firstData: number, end: number): void {
    const { mss, header_len: headerLength } = this.tso;
    let headerBuffers = 0;
    let payloadBuffers = 0;
    let segment = 0;
    for (let index = firstData, start = 0; index < end; index++) {
      const stop = start + this.dataAt(index).buf_size;
      if (start < headerLength) {
        headerBuffers++;
      } else {
        const startsIn = Math.floor((start - headerLength) / mss);
        payloadBuffers = startsIn === segment ? payloadBuffers + 1 : 1;
        segment = startsIn;
      }
      if (headerBuffers + payloadBuffers > MAX_DATA_DESCRIPTORS) {
        return this.reject(
          "V19",
          first,
          `needs more than ${MAX_DATA_DESCRIPTORS} data descriptors for segment ${segment}`,
        );
      }
      const endsIn = Math.floor((stop - 1 - headerLength) / mss);
      if (endsIn > segment) {
        segment = endsIn;
        payloadBuffers = start < headerLength ? 0 : 1;
      }
      start = stop;
    }
  }
}
