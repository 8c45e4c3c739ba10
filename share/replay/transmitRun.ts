/** Stack, driver, device, wire. The run stands at the wire's far end, where no gateway answers. */

import { isDqo } from "../../dev/gvnic/profiles";
import { NET_EPOCH_ENTER, NET_EPOCH_EXIT } from "../../sys/kern/epoch";
import { chainFromBytes } from "../../sys/kern/mbufBytes";
import { M_HASHTYPE_OPAQUE } from "../../sys/kern/mbufFlags";
import { be16dec, copyBytes } from "../../sys/libkern/bytes";
import { ETHER_HDR_LEN, ETHER_TYPE_LEN, ETHERTYPE_VLAN } from "../../sys/net/ethernet";
import { IFCOUNTER_OQDROPS } from "../../sys/net/if";
import { if_getcounter, if_transmit } from "../../sys/net/ifnet";
import { omitsL4Checksum } from "../../sys/netinet/frameChecksums";
import type { FrameLayout } from "../../sys/netinet/frameLayout";
import { IPPROTO_TCP, IPPROTO_UDP } from "../../sys/netinet/in";
import { MAX_OFFLOAD_FRAME, OffloadSender } from "../../sys/netinet/offload";
import { tcpAt, TH_RST, TH_SYN } from "../../sys/netinet/tcp";
import type { CapturedFrame } from "./capturedFrame";
import type { DriverCounters, DropReason } from "./result";
import { type Passage, unchanged } from "./rule";
import { type Link, Run } from "./run";
import { segmentRule } from "./segmentRule";
import { Verifier } from "./verifier";

const MIN_DQO_FRAME = 17;
/** The least that a DQO device segments by. It also keeps the longest frame's segments within a buf_ring. */
const MIN_MSS = 88;
/** The device's rule against a packet of too many buffers, which DQO QPL leaves to the stack to keep. */
const TOO_MANY_BUFFERS = "V19";

function flowidOf({ flow }: CapturedFrame): number {
  return flow >>> 0;
}

function isCuttable({ bytes, l3, l4, payload }: FrameLayout, mtu: number): boolean {
  return mtu - (payload - l3) >= MIN_MSS && (bytes[l4 + tcpAt.flags] & (TH_SYN | TH_RST)) === 0;
}

export class TransmitRun extends Run {
  private readonly sender: OffloadSender;

  constructor(link: Link) {
    super(link, "tx", new Verifier(link.offload ? segmentRule(link.ifp.if_mtu) : unchanged));
    this.sender = new OffloadSender(link.ifp);
    link.port.farEnd = (bytes, offset, length) => {
      copyBytes(bytes, offset, this.arrival.bytes, 0, length);
      this.arrived(length);
    };
  }

  protected async send(passages: readonly Passage[]): Promise<void> {
    for (const passage of passages) {
      const { bytes } = passage.frame;
      const reason = this.reasonThatFits(bytes);
      // There is no packet to hand over: no descriptor can have a length of 0.
      if (bytes.length === 0) passage.state = "runt";
      else if (reason === null) this.transmit(passage);
      else if (reason === "vlan") this.sendTagged(passage);
      else await this.sendAlone(passage, reason);
    }
  }

  protected driverCounters(): DriverCounters {
    return { copied: 0, flipped: 0, drops: if_getcounter(this.link.ifp, IFCOUNTER_OQDROPS) };
  }

  /** The only excuse that the frame would have for not coming out. A counter must still confirm it. */
  private reasonThatFits(bytes: Uint8Array): DropReason | null {
    const { length } = bytes;
    if (length >= ETHER_HDR_LEN && be16dec(bytes, ETHER_HDR_LEN - ETHER_TYPE_LEN) === ETHERTYPE_VLAN) return "vlan";
    if (length < (isDqo(this.link.format) ? MIN_DQO_FRAME : ETHER_HDR_LEN)) return "runt";
    return length > this.link.ifp.if_mtu + ETHER_HDR_LEN ? "oversize" : null;
  }

  private sendTagged(passage: Passage): void {
    const before = this.counterFor(passage, "tx_dropped_pkt_vlan");
    this.transmit(passage);
    if (this.counterFor(passage, "tx_dropped_pkt_vlan") > before) passage.state = "vlan";
  }

  /** With nothing else in flight, a counter that moves can only mean this frame. */
  private async sendAlone(passage: Passage, reason: "runt" | "oversize"): Promise<void> {
    const { board, port } = this.link;
    await board.settle();
    const before = this.refusals(passage, reason);
    const earlierViolations = port.device.violations.length;
    this.transmit(passage);
    await board.settle();

    const { violations } = port.device;
    const hadTooManyBuffers =
      reason === "oversize" &&
      !passage.isOffloaded &&
      earlierViolations === 0 &&
      violations.length === 1 &&
      violations[0].rule === TOO_MANY_BUFFERS;
    if (hadTooManyBuffers) port.device.takeViolations();
    const wasRefused = hadTooManyBuffers || this.refusals(passage, reason) > before;
    if (wasRefused && passage.state === "pending" && !passage.isOffloaded) passage.state = reason;
  }

  /** The driver itself gives up on a frame that it cannot describe or map. */
  private refusals(passage: Passage, reason: "runt" | "oversize"): number {
    const byDevice = this.link.port.device.counters.tx.drops[reason];
    if (reason === "runt") return byDevice;
    return byDevice + if_getcounter(this.link.ifp, IFCOUNTER_OQDROPS) + this.counterFor(passage, "tx_mbuf_dmamap_err");
  }

  private counterFor({ frame }: Passage, leaf: string): number {
    return this.queueCounter(flowidOf(frame) % this.link.port.device.spec.queues, leaf);
  }

  /** Whole TCP and UDP packets, unless they are too long and TCP cannot cut them. */
  private takesOffload(layout: FrameLayout): boolean {
    if (!this.link.offload || !layout.isWholeMessage || layout.vlanTags > 0) return false;
    const { if_mtu } = this.link.ifp;
    const fits = layout.end <= if_mtu + ETHER_HDR_LEN;
    if (layout.protocol === IPPROTO_UDP) return fits && !omitsL4Checksum(layout) && !layout.lengthOmitted;
    if (layout.protocol !== IPPROTO_TCP) return false;
    const needsCutting = layout.l4End > if_mtu + ETHER_HDR_LEN;
    return fits || (needsCutting && layout.end <= MAX_OFFLOAD_FRAME && isCuttable(layout, if_mtu));
  }

  /** An error needs no handling: the frame does not come out, and so is lost unless a counter explains it. */
  private transmit(passage: Passage): void {
    const { frame } = passage;
    passage.isOffloaded = this.takesOffload(frame.layout);
    NET_EPOCH_ENTER();
    if (passage.isOffloaded) {
      this.sender.flowid = flowidOf(frame);
      this.sender.send(frame.bytes);
    } else {
      const m = chainFromBytes(frame.bytes);
      m.m_pkthdr.flowid = flowidOf(frame);
      m.m_pkthdr.rsstype = M_HASHTYPE_OPAQUE;
      if_transmit(this.link.ifp, m);
    }
    NET_EPOCH_EXIT();
  }
}
