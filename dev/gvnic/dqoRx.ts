/**
 * DQO receive. The driver posts buffers with ids of its own, and the doorbell is the index of the next slot that it
 * will fill. Each buffer gets one completion, and those of a frame are adjacent [gve_rx_dqo].
 */

import type { View } from "../../sys/libkern/struct";
import { type Draft, draftOf } from "../../sys/libkern/structDraft";
import type { Chip } from "./chip";
import { CompletionRing } from "./completionRing";
import type { RxDropReason } from "./counters";
import { dqoRxBuffer, dqoRxCompletion } from "./descriptors";
import { PROTOCOL_TCP, PROTOCOL_UDP } from "./frameHeaders";
import { decoderOf, inspectRing, type RingInspection } from "./inspection";
import type { Ptypes } from "./ptypes";
import type { QueueSetup } from "./queue";
import { RAM_RX_COMPLETIONS } from "./ram";
import type { Receiver } from "./receiver";
import type { RxFrame } from "./rxFrame";
import { ALL_BUFFERS, RxQueue, type RxRings } from "./rxQueue";

/** [GVE_RX_BUF_THRESH_DQO] */
const MIN_BUFFERS_PER_DOORBELL = 8;
const BUFFER_IDS = 0x10000;
const MAX_HEADER_LENGTH = 0x3ff;

/** In place of all that `describe` sets. */
const UNDESCRIBED = {
  packet_type: 0,
  hash: 0,
  l3_l4_processed: false,
  csum_ip_err: false,
  csum_l4_err: false,
  ipv6_ex_add: false,
  raw_cs_invalid: false,
  rsc: false,
  rsc_seg_len: 0,
};

export interface DqoRxFeatures {
  readonly ptypes: Ptypes;
  readonly merges: boolean;
  /** 0 without header split. */
  readonly headerBufferSize: number;
}

function swap(array: Float64Array | Uint16Array, a: number, b: number): void {
  [array[a], array[b]] = [array[b], array[a]];
}

export class DqoRxQueue extends RxQueue {
  private readonly completions: CompletionRing;
  private readonly ptypes: Ptypes;
  private readonly headerBufferSize: number;
  // By slot, like `addresses`.
  private readonly ids: Uint16Array;
  private readonly headerAddresses: Float64Array | null;
  /** By id: whether the device holds that buffer. */
  private readonly held = new Uint8Array(BUFFER_IDS);
  private readonly buffer: View<typeof dqoRxBuffer>;
  private readonly completion: Draft<typeof dqoRxCompletion>;

  constructor(chip: Chip, setup: QueueSetup, rings: RxRings, receiver: Receiver, features: DqoRxFeatures) {
    super(chip, setup, rings, receiver);
    this.completions = new CompletionRing(chip, this.outbox, rings.filled, dqoRxCompletion, RAM_RX_COMPLETIONS);
    this.merges = features.merges;
    this.ptypes = features.ptypes;
    this.headerBufferSize = Math.min(features.headerBufferSize, MAX_HEADER_LENGTH);
    this.ids = new Uint16Array(rings.posted.size);
    this.headerAddresses = features.headerBufferSize === 0 ? null : new Float64Array(rings.posted.size);
    this.buffer = dqoRxBuffer.view(chip.view, 0);
    this.completion = Object.assign(draftOf(dqoRxCompletion, chip.view), { rxdid: 1, descriptor_done: true });
  }

  ring(index: number): void {
    if (!this.running) return;
    const count = this.checkIndex(index, this.tail, this.mask + 1);
    if (count === 0) return;
    const out = ((this.tail - this.head) | 0) + count;
    const limit = Math.min(this.mask, this.rings.filled.size);
    if (out > limit)
      return this.stop("V23", `doorbell ${index} puts ${out} buffers out, where the rings allow ${limit}`);
    if (count < MIN_BUFFERS_PER_DOORBELL) this.violation("V24", `doorbell ${index} posts only ${count} buffers`);
    this.fetchBuffers(count, dqoRxBuffer.size);
  }

  buffersFor(length: number): number {
    return length <= this.bufferSize ? 1 : Math.ceil(length / this.bufferSize);
  }

  deliver(frame: RxFrame): RxDropReason | null {
    const { bufferSize, completion } = this;
    const { faults } = this.chip;
    if (faults.armed) this.considerReordering();
    const headerLength = this.headerAddresses === null ? 0 : this.headerLengthToSplit(frame, this.headerAddresses);
    const buffers = this.buffersFor(frame.length - headerLength);
    const { errorOn, flagsOnce, badLength } = this.beginFrame(frame, buffers);
    let intact = true;

    for (let i = 0, done = headerLength; i < buffers; i++, done += bufferSize) {
      if (faults.armed && i > 0) this.considerReordering();
      const slot = this.head & this.mask;
      const length = Math.min(bufferSize, frame.length - done);
      const isLast = i === buffers - 1;
      if (i === 0 && headerLength > 0)
        this.write("headers", this.headerAddresses?.[slot] ?? 0, frame.start, headerLength);
      if (this.running && !this.fillBuffer(slot, frame.start + done, length)) intact = false;
      if (!this.running) break;

      const id = this.ids[slot];
      completion.packet_len = isLast && badLength ? bufferSize + 1 : length;
      completion.end_of_packet = isLast;
      completion.rx_error = !intact || errorOn === ALL_BUFFERS || errorOn === i + 1;
      completion.split_header = i === 0 && headerLength > 0;
      completion.header_len = i === 0 ? headerLength : 0;
      // ASSUMED: what drivers read from the last completion is repeated on the rest.
      if (isLast || !flagsOnce) this.describe(frame);
      else Object.assign(completion, UNDESCRIBED);
      const entry = this.completions.next();
      completion.buf_id = faults.armed ? this.idWithFaults(id) : id;
      completion.store(entry);
      this.held[id] = 0;
      this.head = (this.head + 1) | 0;
      if (faults.armed && faults.setting("rx-completion-trickle") !== undefined) this.completions.commit();
    }
    this.completions.commit();
    return !this.running ? "queue-stopped" : intact ? null : "bad-buffer";
  }

  inspectRings(): RingInspection[] {
    const { head, tail } = this;
    const buffers = { name: "buffers", ...this.rings.posted, entryBytes: dqoRxBuffer.size, head, tail };
    return [this.completions.inspect((tail - head) | 0), inspectRing(this.chip, buffers, decoderOf(dqoRxBuffer))];
  }

  protected takeBuffer(slot: number, ramOffset: number): void {
    const { buffer } = this;
    buffer.byteOffset = ramOffset;
    const id = buffer.buf_id;
    if (this.held[id] !== 0) return this.stop("V23", `slot ${slot} posts buffer ${id}, which the device still holds`);
    this.held[id] = 1;
    this.ids[slot] = id;
    this.addresses[slot] = buffer.buf_addr;
    if (this.headerAddresses !== null) this.headerAddresses[slot] = buffer.header_buf_addr;
  }

  private describe(frame: RxFrame): void {
    const { completion } = this;
    completion.packet_type = this.ptypes.of(frame.headers);
    completion.hash = frame.hash;
    // Drivers trust a frame with this bit and no error [gve_rx_set_csum_flags_dqo].
    completion.l3_l4_processed = frame.checked;
    completion.csum_ip_err = frame.badIpChecksum;
    completion.csum_l4_err = frame.badL4Checksum;
    completion.ipv6_ex_add = frame.headers.extraAddresses;
    completion.raw_cs_invalid = frame.segmentLength === 0;
    completion.rsc = frame.segmentLength !== 0;
    completion.rsc_seg_len = frame.segmentLength;
  }

  /** 0 leaves the frame whole, which is always legal [Linux gve_rx_dqo]. */
  private headerLengthToSplit({ headers: { protocol, payload } }: RxFrame, headerAddresses: Float64Array): number {
    const fits = (protocol === PROTOCOL_TCP || protocol === PROTOCOL_UDP) && payload <= this.headerBufferSize;
    return fits && headerAddresses[this.head & this.mask] !== 0 ? payload : 0;
  }

  /** Moves any posted buffer to the head. */
  private considerReordering(): void {
    if (!this.chip.faults.fire("rx-reorder-buffers", this.id)) return;
    const first = this.head & this.mask;
    const other = (this.head + this.chip.random.below((this.tail - this.head) | 0)) & this.mask;
    swap(this.ids, first, other);
    swap(this.addresses, first, other);
    if (this.headerAddresses !== null) swap(this.headerAddresses, first, other);
  }

  private idWithFaults(id: number): number {
    const { faults } = this.chip;
    if (faults.fire("rx-bad-buffer-id", this.id)) return BUFFER_IDS - 1;
    return faults.fire("rx-unposted-buffer-id", this.id) ? this.held.indexOf(0) : id;
  }
}
