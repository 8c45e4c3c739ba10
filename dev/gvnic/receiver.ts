/** The way in: from the wire, through RSS, checksums and RSC, to a queue. ASSUMED: it takes any destination address. */

import { copyBytes } from "../../sys/libkern/bytes";
import type { DeviceTimer } from "../pci/deviceModel";
import type { Chip } from "./chip";
import type { RxDropReason } from "./counters";
import { ETHERNET_BYTES, VLAN_TAG_BYTES } from "./frameHeaders";
import { MAX_RX_FRAME_BYTES, RAM_RX_FRAME } from "./ram";
import { Rsc } from "./rsc";
import { Rss } from "./rss";
import { RxFrame } from "./rxFrame";
import type { RxQueue } from "./rxQueue";
import { StatsReport } from "./statsReport";

function refuseRange(bytes: Uint8Array, offset: number, length: number): never {
  throw new RangeError(`a frame of ${length} bytes at ${offset} does not lie within ${bytes.length} bytes`);
}

export class Receiver {
  /** ASSUMED: it limits received frames, and a reset puts it back to the largest. */
  mtu: number;
  onRoom: (() => void) | null = null;
  readonly rss: Rss;
  readonly statsReport: StatsReport;
  private readonly rsc: Rsc;
  private readonly frame: RxFrame;
  /** Where `admit` steered the frame, if it got that far. */
  private queue: RxQueue | null = null;
  /** A frame was turned away since `onRoom` was last called. */
  private wireIsWaiting = false;
  private readonly roomTimer: DeviceTimer;

  constructor(private readonly chip: Chip) {
    this.mtu = chip.spec.mtu;
    this.frame = new RxFrame(chip, RAM_RX_FRAME);
    this.rss = new Rss(chip.spec.defaultQueues || chip.spec.queues);
    this.statsReport = new StatsReport(chip);
    this.rsc = new Rsc(chip, this);
    this.roomTimer = chip.host.timer(() => this.onRoom?.());
  }

  receive(bytes: Uint8Array, offset: number, length: number, canWait: boolean): RxDropReason | null {
    const { chip, frame } = this;
    const refusal = this.wouldDrop(bytes, offset, length);
    const { queue } = this;
    if (refusal !== null || queue === null) {
      return canWait && refusal === "no-buffers" ? refusal : this.drop(queue, length, refusal ?? "no-queue");
    }

    frame.verifyChecksums();
    if (chip.faults.armed && !this.survivesFaults(queue)) return this.drop(queue, length, "bad-checksum");
    if (queue.merges && this.rsc.absorb(queue, frame)) return null;
    return this.deliver(queue, frame, 1, length);
  }

  wouldDrop(bytes: Uint8Array, offset: number, length: number): RxDropReason | null {
    const refusal = this.admit(bytes, offset, length);
    if (refusal !== null) this.wireIsWaiting = true;
    return refusal;
  }

  /** Gives a queue a frame that stands for `wireFrames` frames of `wireBytes` in all. */
  deliver(queue: RxQueue, frame: RxFrame, wireFrames: number, wireBytes: number): RxDropReason | null {
    const { chip } = this;
    const failure = queue.running ? queue.deliver(frame) : "queue-stopped";
    if (failure !== null) return this.drop(queue, frame.length, failure, wireFrames);
    chip.counters.rx.frames += wireFrames;
    chip.counters.rx.bytes += wireBytes;
    return null;
  }

  drop(queue: RxQueue | null, length: number, reason: RxDropReason, wireFrames = 1): RxDropReason {
    this.chip.counters.rx.drops[reason] += wireFrames;
    this.chip.trace?.({ kind: "drop", direction: "rx", queue: queue?.name ?? null, length, reason });
    if (queue !== null) {
      queue.drops[reason] += wireFrames;
      this.statsReport.update();
    }
    return reason;
  }

  /** A frame that was turned away might now get another answer. */
  roomChanged(): void {
    if (!this.wireIsWaiting || this.onRoom === null) return;
    this.wireIsWaiting = false;
    this.roomTimer.start(0);
  }

  setQueues(queues: readonly RxQueue[]): void {
    this.rsc.keepOnly(queues);
    this.rss.setQueues(queues);
    this.statsReport.setQueues(queues);
    this.roomChanged();
  }

  reset(): void {
    this.mtu = this.chip.spec.mtu;
    this.rss.reset();
    this.statsReport.lend(0, 0);
  }

  private admit(bytes: Uint8Array, offset: number, length: number): RxDropReason | null {
    const { chip, frame, rss } = this;
    if (!(offset >= 0 && length >= 0 && offset + length <= bytes.length)) refuseRange(bytes, offset, length);
    this.queue = null;
    if (!chip.linkUp) return "link-down";
    if (length < ETHERNET_BYTES) return "runt";
    // Even an oversize frame is steered, for its queue to count the drop. What does not fit lies beyond any IP packet.
    copyBytes(bytes, offset, chip.ram, RAM_RX_FRAME, Math.min(length, MAX_RX_FRAME_BYTES));
    frame.length = length;
    frame.headers.parseReceived(RAM_RX_FRAME, length);
    frame.hash = rss.hash(chip.view, RAM_RX_FRAME, frame.headers);

    const queue = (this.queue = rss.queueFor(frame.hash));
    if (queue === null) return "no-queue";
    const excess = length - ETHERNET_BYTES - this.mtu;
    if (excess > 0 && (excess > VLAN_TAG_BYTES || !frame.headers.hasVlanTag(RAM_RX_FRAME))) return "oversize";
    if (!queue.running) return "queue-stopped";
    // A frame takes all its buffers or none.
    return queue.room < queue.buffersFor(length) ? "no-buffers" : null;
  }

  private survivesFaults({ id }: RxQueue): boolean {
    const { frame } = this;
    const { faults } = this.chip;
    if ((frame.badIpChecksum || frame.badL4Checksum) && faults.fire("rx-drop-bad-checksum", id)) return false;
    if (frame.checked && faults.fire("rx-no-checksum", id)) frame.withholdChecksums();
    return true;
  }
}
