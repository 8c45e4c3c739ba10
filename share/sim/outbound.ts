/** From the stack to the wire. */

import { GVE_TX_BUFRING_ENTRIES } from "../../dev/gve/gve";
import { GVE_TX_MAX_DATA_DESCS_DQO } from "../../dev/gve/gve_dqo";
import { NET_EPOCH_ENTER, NET_EPOCH_EXIT } from "../../sys/kern/epoch";
import type { mbuf } from "../../sys/kern/mbuf";
import { CSUM_IP_TSO } from "../../sys/kern/mbufFlags";
import { readSysctl } from "../../sys/kern/sysctlUser";
import { ENOBUFS, ENODEV } from "../../sys/libkern/errno";
import { MCLBYTES } from "../../sys/libkern/param";
import type { Random } from "../../sys/libkern/random";
import { IFF_DRV_RUNNING } from "../../sys/net/if";
import { if_transmit, type if_t } from "../../sys/net/ifnet";
import { Account } from "./account";
import { demand } from "./finding";
import type { Message } from "./message";
import { buildPacket, offloadsOf } from "./packet";
import type { Burst } from "./scenario";
import type { Staging } from "./staging";
import type { Expectation } from "./statistics";

/** A longer packet may not fit GQI's length field, or its smallest FIFO together with padding. */
const SURELY_FITS = 65_000;

function mayBeUnsendable(m: mbuf): boolean {
  const { len } = m.m_pkthdr;
  if (len <= GVE_TX_MAX_DATA_DESCS_DQO * MCLBYTES) return false;
  const format = readSysctl("hw.gve.queue_format");
  if (format !== "DQO RDA") return format === "GQI QPL" && len > SURELY_FITS;
  // Pulling up the headers may add an mbuf.
  let mbufs = 1;
  for (let each: mbuf | null = m; each !== null; each = each.m_next) mbufs++;
  return mbufs > GVE_TX_MAX_DATA_DESCS_DQO;
}

export class Outbound {
  readonly account = new Account("sent");
  /** The length of each packet that the driver took, by its message. */
  private readonly accepted = new Map<Message, number>();
  private readonly unsendable = new Set<Message>();
  private refusalsToCount = 0;
  private framesLostToLink = 0;

  constructor(private readonly staging: Staging) {}

  /** It is sent even if the interface has just gone down, as happens when the stack races with that. */
  send(ifp: if_t, message: Message, burst: Burst, random: Random): void {
    const wanted = offloadsOf(message);
    const offered = (ifp.if_hwassist & wanted) === wanted;
    if (message.run !== undefined && !offered) return;

    const isNonsense = message.kind === "not-ip" && random.chance(0.3);
    const offloads = isNonsense ? CSUM_IP_TSO : offered && (message.run ?? random.chance(0.8)) ? wanted : 0;
    const m = buildPacket(message, offloads, burst, random);
    const { len } = m.m_pkthdr;
    if (isNonsense || mayBeUnsendable(m)) this.unsendable.add(message);

    const isRunning = (ifp.if_drv_flags & IFF_DRV_RUNNING) !== 0;
    this.account.open(message, burst.flows > 0);
    NET_EPOCH_ENTER();
    const error = if_transmit(ifp, m);
    NET_EPOCH_EXIT();

    const isFull = error === ENOBUFS && this.accepted.size >= GVE_TX_BUFRING_ENTRIES - 1;
    const expected = !isRunning || message.kind === "vlan" ? ENODEV : isFull ? ENOBUFS : 0;
    demand(error === expected, () => `if_transmit returned ${error} for a ${message.kind} packet, not ${expected}`);
    if (error === 0) return void this.accepted.set(message, len);
    this.account.refuse(message);
    if (isRunning) this.refusalsToCount++;
  }

  onWire(frame: Uint8Array): void {
    if (!this.staging.allows("tx-garbage")) this.account.cameOut(frame);
  }

  droppedByDevice(reason: string): void {
    demand(reason === "link-down" || this.staging.allows("tx-garbage"), () => `the device dropped a packet: ${reason}`);
    this.framesLostToLink++;
  }

  /** Demands a reason for each loss, and says what the interface should have counted since the last time. */
  close(): Expectation {
    const { staging, accepted, refusalsToCount, framesLostToLink } = this;
    const lost = this.account.close();
    const unexplained = lost.filter((message) => !this.unsendable.has(message));
    const reasons = staging.granted("tx-drop") + framesLostToLink;
    const isGarbled = staging.allows("tx-garbage");
    demand(unexplained.length <= reasons || isGarbled, () => {
      const [{ id, kind }] = unexplained;
      return `${unexplained.length} packets never reached the wire, and faults explain ${reasons}; the first is message ${id} (${kind})`;
    });

    // The driver cannot tell a packet that met a dead link from one that left.
    const left = accepted.size - lost.length;
    const bytesOf = (messages: Iterable<Message>): number =>
      [...messages].reduce((sum, message) => sum + (accepted.get(message) ?? 0), 0);
    const [allBytes, lostBytes] = [bytesOf(accepted.keys()), bytesOf(lost)];
    const tooBig = lost.filter((message) => this.unsendable.has(message) && message.run !== undefined).length;
    const expectation: Expectation = {
      opackets: [left, left + Math.min(lost.length, framesLostToLink) + staging.granted("tx-phantom")],
      obytes: [allBytes - lostBytes, framesLostToLink > 0 ? allBytes : allBytes - lostBytes],
      oqdrops: [refusalsToCount + Math.max(tooBig - reasons, 0), refusalsToCount + tooBig],
    };
    accepted.clear();
    this.unsendable.clear();
    this.refusalsToCount = this.framesLostToLink = 0;
    return isGarbled ? {} : expectation;
  }
}
