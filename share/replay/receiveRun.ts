/** Wire, device, driver, stack. The run stands in for the host, which so never answers. */

import { m_freem, type mbuf } from "../../sys/kern/mbuf";
import { readChain } from "../../sys/kern/mbufBytes";
import { m_length } from "../../sys/kern/mbufChain";
import { CSUM_DATA_VALID, CSUM_IP_VALID } from "../../sys/kern/mbufFlags";
import { ETHER_HDR_LEN } from "../../sys/net/ethernet";
import { if_setinputfn } from "../../sys/net/ifnet";
import { verifyIpChecksum } from "../../sys/netinet/frameChecksums";
import type { CapturedFrame } from "./capturedFrame";
import { mergeRule } from "./mergeRule";
import type { DriverCounters } from "./result";
import { type Passage, unchanged } from "./rule";
import { type Link, Run } from "./run";
import { Verifier } from "./verifier";

/** Whether the flags vouch for a checksum that is bad, or that covers bytes which are not in the frame. */
function isWronglyMarked(frame: CapturedFrame, flags: number): boolean {
  const { layout } = frame;
  if ((flags & CSUM_DATA_VALID) === 0) return (flags & CSUM_IP_VALID) !== 0 && verifyIpChecksum(layout) === "bad";
  return frame.hasBadChecksum || layout.isFragment || layout.problem === "truncated";
}

export class ReceiveRun extends Run {
  constructor(link: Link) {
    const { offload } = link;
    super(link, "rx", new Verifier(offload ? mergeRule : unchanged, (frame) => frame.receiveLane(offload)));
    if_setinputfn(link.ifp, (_ifp, m) => this.input(m));
  }

  protected async send(passages: readonly Passage[]): Promise<void> {
    const { board, port, ifp } = this.link;
    for (const passage of passages) {
      const { bytes } = passage.frame;
      // A capture is no wire: it can wait for the driver to post buffers.
      let refusal = port.device.offer(bytes);
      if (refusal === "no-buffers") {
        await board.settle();
        refusal = port.device.receive(bytes);
      }
      if (refusal === "runt" && bytes.length < ETHER_HDR_LEN) passage.state = refusal;
      if (refusal === "oversize" && bytes.length > ifp.if_mtu + ETHER_HDR_LEN) passage.state = refusal;
    }
  }

  protected driverCounters(): DriverCounters {
    return {
      copied: this.totalCounter("rx_copybreak_cnt") + this.totalCounter("rx_frag_copy_cnt"),
      flipped: this.totalCounter("rx_frag_flip_cnt"),
      drops: this.totalCounter("rx_dropped_pkt"),
    };
  }

  private totalCounter(leaf: string): number {
    let total = 0;
    for (let queue = 0; queue < this.link.port.device.spec.queues; queue++) total += this.queueCounter(queue, leaf);
    return total;
  }

  private input(m: mbuf): void {
    const { len, csum_flags } = m.m_pkthdr;
    const length = m_length(m);
    readChain(m, 0, this.arrival.bytes, 0, length);
    m_freem(m);

    const passage = this.arrived(length);
    if (passage === null) return;
    if (len !== length) this.verifier.blame(passage, "changed", Math.min(len, length));
    if (isWronglyMarked(passage.frame, csum_flags)) this.verifier.blame(passage, "marked-good");
  }
}
