/** Stands in for the network stack: it records what the driver passes up, and frees or holds it. */

import { EXT_CLUSTER, EXT_JUMBOP, EXT_NET_DRV, M_EXT, m_freem, type mbuf } from "../../sys/kern/mbuf";
import { chainToBytes } from "../../sys/kern/mbufBytes";
import { stackStandIns } from "../../sys/net/standIns";
import { TCP_LRO_CANNOT } from "../../sys/netinet/tcp_lro";
import { crc, formatFlags, HASH_TYPES, hex, LINK_STATES, nameOf, RECEIVE_CHECKSUMS } from "./notation";
import { type Recorder, takeEntry } from "./script";

const STORAGE_KINDS = { cluster: EXT_CLUSTER, jumbop: EXT_JUMBOP, ext: EXT_NET_DRV };

function describePacket(packet: mbuf): string {
  const shape: string[] = [];
  for (let m: mbuf | null = packet; m !== null; m = m.m_next) {
    shape.push(`${(m.m_flags & M_EXT) === 0 ? "plain" : nameOf(m.m_ext.ext_type, STORAGE_KINDS)}:${m.m_len}`);
  }
  const { len, csum_flags, csum_data, rsstype, flowid } = packet.m_pkthdr;
  const checksum = `csum=${formatFlags(csum_flags, RECEIVE_CHECKSUMS)} csum_data=${hex(csum_data, 4)}`;
  const hash = `hash=${nameOf(rsstype, HASH_TYPES)} flowid=${hex(flowid, 8)}`;
  return `len=${len} crc=${crc(chainToBytes(packet))} ${checksum} ${hash} ${shape.join(",")}`;
}

export class ScriptedStack {
  hold = false;
  lro: "take" | "refuse" = "take";
  private readonly held: mbuf[] = [];

  /** Stays in place until the next boot. */
  constructor(private readonly recorder: Recorder) {
    stackStandIns.if_input = (_ifp, m) => this.take("input", m);
    stackStandIns.tcp_lro_rx = (_lc, m) => this.offerToLro(m);
    stackStandIns.tcp_lro_flush_all = () => recorder.log("stack", "lro flush");
    stackStandIns.onLinkStateChange = (_ifp, state) => recorder.log("link", nameOf(state, LINK_STATES));
  }

  release(pick: number): void {
    m_freem(takeEntry(this.held, pick, "packets that the stack holds"));
  }

  private offerToLro(m: mbuf): number {
    if (this.lro === "take") {
      this.take("lro", m);
      return 0;
    }
    this.recorder.log("stack", "lro refused");
    return TCP_LRO_CANNOT;
  }

  private take(way: string, m: mbuf): void {
    this.recorder.log("stack", `${way} ${describePacket(m)}`);
    if (this.hold) this.held.push(m);
    else m_freem(m);
  }
}
