/** From the wire to the stack, for which this stands in. */

import type { Gvnic } from "../../dev/gvnic/gvnic";
import { m_freem, type mbuf } from "../../sys/kern/mbuf";
import { chainToBytes } from "../../sys/kern/mbufBytes";
import { CSUM_DATA_VALID } from "../../sys/kern/mbufFlags";
import { parseFrame } from "../../sys/netinet/frameLayout";
import { Account, sameBytes } from "./account";
import { demand } from "./finding";
import type { Message } from "./message";
import type { Staging } from "./staging";
import type { Expectation } from "./statistics";

export class Inbound {
  readonly account = new Account("received");
  /** How many more packets the stack will keep. */
  toHold = 0;
  /** Why the device turned frames away, since the books were last closed. */
  readonly refusals = new Set<string>();
  private held: (readonly [mbuf, Uint8Array])[] = [];
  /** As the driver saw them: after the device's merging, and before LRO's. */
  private packets = 0;
  private bytes = 0;

  constructor(
    private readonly device: Gvnic,
    private readonly staging: Staging,
  ) {}

  arrive(message: Message): void {
    this.account.open(message, true);
    for (const [index, frame] of message.frames.entries()) {
      const reason = this.device.receive(frame);
      if (reason === null) continue;
      this.refusals.add(reason);
      this.account.refuse(message, index);
    }
  }

  input(m: mbuf): void {
    if (this.staging.allows("rx-garbage")) return m_freem(m);
    const packet = chainToBytes(m);
    const { len, csum_flags, lro_nsegs } = m.m_pkthdr;
    demand(len === packet.length, () => `received a chain of ${packet.length} bytes whose header says ${len}`);
    const { id, kind } = this.account.cameOut(packet, this.staging.allows("rx-reorders"));
    const isVouchedFor = (csum_flags & CSUM_DATA_VALID) !== 0;
    demand(kind !== "bad-checksum" || !isVouchedFor, () => `received message ${id} with a bad checksum marked good`);

    const merges = Math.max(lro_nsegs - 1, 0);
    this.packets += 1 + merges;
    this.bytes += len + (merges === 0 ? 0 : merges * parseFrame(packet).payload);
    if (this.toHold === 0) return m_freem(m);
    this.toHold--;
    this.held.push([m, packet]);
  }

  release(): void {
    for (const [m, packet] of this.held) {
      demand(sameBytes(chainToBytes(m), packet), () => "a packet changed while the stack held it");
      m_freem(m);
    }
    this.held = [];
    this.toHold = 0;
  }

  /** Demands a reason for each loss, and says what the interface should have counted since the last time. */
  close(): Expectation {
    const { staging, packets, bytes } = this;
    const lost = this.account.close();
    this.packets = this.bytes = 0;
    this.refusals.clear();
    if (staging.allows("rx-garbage")) return {};

    // One dropped packet may be many frames that the device merged, but is never part of two messages.
    const reasons = staging.granted("rx-drop");
    demand(lost.length <= reasons, () => {
      const [{ id, kind }] = lost;
      return `${lost.length} packets never reached the stack, and faults explain ${reasons}; the first is message ${id} (${kind})`;
    });
    return { ipackets: [packets, packets], ibytes: [bytes, bytes], iqdrops: [lost.length, reasons] };
  }
}
