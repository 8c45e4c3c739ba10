/**
 * Receive segment coalescing, DQO's hardware LRO. No driver repairs a merged frame's headers, so the device does.
 *
 * ASSUMED: it merges consecutive data segments of one flow that arrive in one burst, with good checksums, no IP
 * options, no flag but ACK, and headers that are otherwise equal. PSH or a shorter segment joins and ends a merge;
 * anything else in the flow ends it first. A burst is what arrives before a timer with no delay runs.
 */

import { be16enc, copyBytes } from "../../sys/libkern/bytes";
import { sumBytes } from "../../sys/libkern/checksum";
import { arrayOf } from "../../sys/libkern/cIdioms";
import type { DeviceTimer } from "../pci/deviceModel";
import type { Chip } from "./chip";
import { Ipv4, Ipv6, PROTOCOL_TCP, Tcp, TcpFlag } from "./frameHeaders";
import { MAX_RX_FRAME_BYTES, MERGE_SLOTS, RAM_RX_MERGES } from "./ram";
import type { Receiver } from "./receiver";
import { RxFrame } from "./rxFrame";
import type { RxQueue } from "./rxQueue";

/** [Linux gve_rx_post_buffers_dqo] */
const MAX_BUFFERS = 19;
const MAX_IP_BYTES = 0xffff;
const PORT_BYTES = 4;

class Merge {
  /** Null while the slot is free. */
  queue: RxQueue | null = null;
  segments = 0;
  wireBytes = 0;
  /** The payload of the first segment. */
  firstLength = 0;
  nextSequence = 0;
  /** The queue's buffers that are set aside for it. */
  buffers = 0;

  constructor(readonly frame: RxFrame) {}
}

export class Rsc {
  private readonly merges: readonly Merge[];
  private open = 0;
  private readonly burstTimer: DeviceTimer;

  constructor(
    private readonly chip: Chip,
    private readonly receiver: Receiver,
  ) {
    this.merges = arrayOf(
      MERGE_SLOTS,
      (slot) => new Merge(new RxFrame(chip, RAM_RX_MERGES + slot * MAX_RX_FRAME_BYTES)),
    );
    this.burstTimer = chip.host.timer(() => {
      for (const merge of this.merges) this.finish(merge);
    });
  }

  /** Returns whether it took the frame. If not, nothing of the frame's flow is waiting here any more. */
  absorb(queue: RxQueue, frame: RxFrame): boolean {
    const mergeable = this.isMergeable(frame);
    for (let slot = 0; this.open > 0 && slot < MERGE_SLOTS; slot++) {
      const merge = this.merges[slot];
      if (merge.queue !== queue || !this.mayBeSameFlow(merge.frame, frame)) continue;
      if (mergeable && this.continues(merge, queue, frame)) {
        this.append(merge, queue, frame);
        return true;
      }
      this.finish(merge);
    }
    return mergeable && !this.isPushed(frame) && this.begin(queue, frame);
  }

  /** Drops the merges of queues that are gone. */
  keepOnly(queues: readonly RxQueue[]): void {
    for (const merge of this.merges) {
      if (merge.queue === null || queues.includes(merge.queue)) continue;
      this.reserve(merge, merge.queue, 0);
      merge.queue = null;
      this.open--;
      this.receiver.drop(null, merge.frame.length, "no-queue", merge.segments);
    }
    if (this.open === 0) this.burstTimer.cancel();
  }

  private flagsOf(frame: RxFrame): number {
    return this.chip.ram[frame.start + frame.headers.l4 + Tcp.FLAGS];
  }

  private isPushed(frame: RxFrame): boolean {
    return (this.flagsOf(frame) & TcpFlag.PSH) !== 0;
  }

  private sequenceOf(frame: RxFrame): number {
    return this.chip.view.getInt32(frame.start + frame.headers.l4 + Tcp.SEQUENCE);
  }

  private isMergeable(frame: RxFrame): boolean {
    const { headers } = frame;
    if (headers.protocol !== PROTOCOL_TCP || !frame.isGood || headers.hasIpOptions) return false;
    return headers.end > headers.payload && (this.flagsOf(frame) & ~TcpFlag.PSH) === TcpFlag.ACK;
  }

  private equal(a: number, b: number, from: number, to: number): boolean {
    const { view } = this.chip;
    let i = from;
    for (; i + 4 <= to; i += 4) if (view.getInt32(a + i, true) !== view.getInt32(b + i, true)) return false;
    for (; i < to; i++) if (view.getUint8(a + i) !== view.getUint8(b + i)) return false;
    return true;
  }

  /** A fragment shows no ports, so it may belong to any flow between its two hosts. */
  private mayBeSameFlow(held: RxFrame, frame: RxFrame): boolean {
    const { ipVersion, protocol, fragment, addresses, addressBytes, l4 } = frame.headers;
    if (ipVersion !== held.headers.ipVersion || (protocol === PROTOCOL_TCP ? frame.hash !== held.hash : !fragment))
      return false;
    return (
      this.equal(held.start, frame.start, addresses, addresses + addressBytes) &&
      (fragment || this.equal(held.start + held.headers.l4, frame.start + l4, 0, PORT_BYTES))
    );
  }

  private continues(merge: Merge, queue: RxQueue, frame: RxFrame): boolean {
    const { faults } = this.chip;
    const { ipVersion, l3, l4, payload, end } = frame.headers;
    const merged = merge.frame.headers.end + end - payload;
    if (this.sequenceOf(frame) !== merge.nextSequence || end - payload > merge.firstLength) return false;
    if (merged - l3 > MAX_IP_BYTES || queue.buffersFor(merged) > MAX_BUFFERS) return false;

    const a = merge.frame.start;
    const b = frame.start;
    const sameIp =
      ipVersion === 4
        ? this.equal(a, b, 0, l3 + Ipv4.LENGTH) && this.equal(a, b, l3 + Ipv4.FRAGMENT, l3 + Ipv4.CHECKSUM)
        : this.equal(a, b, 0, l3 + Ipv6.LENGTH) && this.equal(a, b, l3 + Ipv6.NEXT_HEADER, l3 + Ipv6.ADDRESSES);
    return (
      sameIp &&
      this.equal(a, b, l4 + Tcp.ACK, l4 + Tcp.FLAGS) &&
      this.equal(a, b, l4 + Tcp.WINDOW, l4 + Tcp.CHECKSUM) &&
      this.equal(a, b, l4 + Tcp.URGENT, payload) &&
      !(faults.armed && faults.fire("rsc-random", queue.id))
    );
  }

  /** Returns false if every slot is in use. */
  private begin(queue: RxQueue, frame: RxFrame): boolean {
    if (this.open === MERGE_SLOTS) return false;
    let slot = 0;
    while (this.merges[slot].queue !== null) slot++;
    const merge = this.merges[slot];
    const held = merge.frame;
    const { ram } = this.chip;
    copyBytes(ram, frame.start, ram, held.start, frame.length);
    held.headers.parseReceived(held.start, frame.length);
    held.length = frame.length;
    held.hash = frame.hash;
    held.checked = true;

    merge.queue = queue;
    merge.segments = 1;
    merge.wireBytes = frame.length;
    merge.firstLength = frame.headers.end - frame.headers.payload;
    merge.nextSequence = (this.sequenceOf(frame) + merge.firstLength) | 0;
    this.reserve(merge, queue, queue.buffersFor(held.length));
    this.open++;
    if (!this.burstTimer.pending) this.burstTimer.start(0);
    return true;
  }

  private append(merge: Merge, queue: RxQueue, frame: RxFrame): void {
    const { ram, counters } = this.chip;
    const held = merge.frame;
    const length = frame.headers.end - frame.headers.payload;
    copyBytes(ram, frame.start + frame.headers.payload, ram, held.start + held.headers.end, length);
    held.length = held.headers.end += length;
    ram[held.start + held.headers.l4 + Tcp.FLAGS] |= this.flagsOf(frame);

    merge.segments++;
    merge.wireBytes += frame.length;
    merge.nextSequence = (merge.nextSequence + length) | 0;
    this.reserve(merge, queue, queue.buffersFor(held.length));
    counters.rx.rscMerges++;
    if (length < merge.firstLength || this.isPushed(frame)) this.finish(merge);
  }

  /** A segment that was accepted is never lost for want of buffers. */
  private reserve(merge: Merge, queue: RxQueue, buffers: number): void {
    queue.reserved += buffers - merge.buffers;
    merge.buffers = buffers;
  }

  private finish(merge: Merge): void {
    const { queue, frame } = merge;
    if (queue === null) return;
    merge.queue = null;
    this.open--;
    this.reserve(merge, queue, 0);
    frame.segmentLength = merge.segments > 1 ? merge.firstLength : 0;
    if (merge.segments > 1) this.repairHeaders(frame);
    this.receiver.deliver(queue, frame, merge.segments, merge.wireBytes);
  }

  private repairHeaders({ headers, start, length }: RxFrame): void {
    const { ram, counters } = this.chip;
    const tcp = start + headers.l4;
    headers.setIpLength(start, length);
    be16enc(ram, tcp + Tcp.CHECKSUM, headers.pseudoHeaderSum(start, length - headers.l4));
    be16enc(ram, tcp + Tcp.CHECKSUM, ~sumBytes(ram, tcp, length - headers.l4));
    counters.rx.rscFrames++;
  }
}
