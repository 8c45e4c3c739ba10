/** Puts an mbuf chain into words. */

import type { DecodedFields } from "../../../dev/gvnic/trace";
import { hex } from "../../../dev/gvnic/violations";
import { EXT_NET_DRV, M_EXT, type mbuf } from "../../../sys/kern/mbuf";
import { chainToBytes } from "../../../sys/kern/mbufBytes";
import { CSUM_TSO } from "../../../sys/kern/mbufFlags";
import { ETHERTYPE_ARP } from "../../../sys/net/ethernet";
import { readEcho } from "../../../sys/netinet/echo";
import { FrameLayout } from "../../../sys/netinet/frameLayout";
import { IPPROTO_TCP, IPPROTO_UDP } from "../../../sys/netinet/in";

const MAX_MBUFS_LISTED = 20;

function protocolOf(frame: FrameLayout): string {
  const echo = readEcho(frame);
  if (echo !== null) return echo.reply ? "echo reply" : "echo request";
  if (frame.etherType === ETHERTYPE_ARP) return "ARP";
  if (frame.protocol === IPPROTO_TCP) return "TCP";
  if (frame.protocol === IPPROTO_UDP) return "UDP";
  return frame.ipVersion === 0 ? "Ethernet" : `IPv${frame.ipVersion}`;
}

/** Such as "echo request, 98 B". */
export function summarisePacket(m: mbuf): string {
  const { len, csum_flags, lro_nsegs, rcvif } = m.m_pkthdr;
  const isTso = rcvif === null && (csum_flags & CSUM_TSO) !== 0;
  const offload = isTso ? " by TSO" : lro_nsegs > 1 ? `, ${lro_nsegs} merged by LRO` : "";
  return `${protocolOf(new FrameLayout().parse(chainToBytes(m)))}${offload}, ${len} B`;
}

export function isOnLoan({ m_flags, m_ext }: mbuf): boolean {
  return (m_flags & M_EXT) !== 0 && m_ext.ext_type === EXT_NET_DRV;
}

function storageOf(m: mbuf): string {
  if (isOnLoan(m)) return "a QPL page, on loan";
  return (m.m_flags & M_EXT) === 0 ? "the mbuf itself" : `a ${m.m_ext.ext_size / 1024} KiB cluster`;
}

export function packetFields(chain: mbuf): DecodedFields {
  const { len, csum_flags, tso_segsz, flowid } = chain.m_pkthdr;
  const fields = Object.entries({ len, csum_flags: hex(csum_flags), tso_segsz, flowid: hex(flowid) });
  let m: mbuf | null = chain;
  for (let i = 0; m !== null && i < MAX_MBUFS_LISTED; i++, m = m.m_next) {
    fields.push([`mbuf ${hex(m.storage)}`, `${m.m_len} B in ${storageOf(m)}`]);
  }
  return m === null ? fields : [...fields, ["…", "and more"]];
}
