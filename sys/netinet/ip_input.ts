/** IPv4 input. The host speaks only ICMP, and forwards nothing. */

import type { mbuf } from "../kern/mbuf";
import { chainToBytes, headerAt } from "../kern/mbufBytes";
import { NS_PER_SECOND, scheduler } from "../kern/scheduler";
import { atBoot } from "../libkern/sysinit";
import { ETHER_HDR_LEN } from "../net/ethernet";
import type { if_t } from "../net/ifnet";
import { Reassembler } from "./fragments";
import { verifyIpChecksum } from "./frameChecksums";
import { parseFrame } from "./frameLayout";
import { IPPROTO_ICMP } from "./in";
import { findInetAddress } from "./in_var";
import { ip } from "./ip";
import { icmp_input } from "./ip_icmp";

const FRAGMENT_LIFETIME_NS = 30 * NS_PER_SECOND;

class IpStatistics {
  ips_total = 0;
  /** Cut short, or with headers that contradict themselves. */
  ips_tooshort = 0;
  ips_badsum = 0;
  /** Not for one of the host's own addresses. */
  ips_cantforward = 0;
  ips_noproto = 0;
  ips_fragments = 0;
  ips_reassembled = 0;
  ips_delivered = 0;
}

export const ipstat = new IpStatistics();
let reassembler: Reassembler;
atBoot(() => {
  Object.assign(ipstat, new IpStatistics());
  reassembler = new Reassembler(FRAGMENT_LIFETIME_NS);
});

/** Reads an untagged frame of type IP, which stays the caller's. Only ICMP is copied, or looked at closely. */
export function ip_input(ifp: if_t, m: mbuf): void {
  ipstat.ips_total++;
  const header = headerAt(m, ETHER_HDR_LEN, ip);
  if (header === null) return void ipstat.ips_tooshort++;
  const ia = findInetAddress(header.ip_dst);
  if (ia === null) return void ipstat.ips_cantforward++;
  ia.ifa_ipackets++;
  ia.ifa_ibytes += Math.min(header.ip_len, m.m_pkthdr.len - ETHER_HDR_LEN);
  if (header.ip_p !== IPPROTO_ICMP) return void ipstat.ips_noproto++;

  const packet = parseFrame(chainToBytes(m));
  if (packet.problem !== null) return void ipstat.ips_tooshort++;
  if (verifyIpChecksum(packet) !== "good") return void ipstat.ips_badsum++;
  if (packet.isFragment) {
    ipstat.ips_fragments++;
    const whole = reassembler.add(packet, scheduler.now);
    if (whole === null) return;
    ipstat.ips_reassembled++;
    packet.parse(whole.frame);
  }
  ipstat.ips_delivered++;
  icmp_input(ifp, packet);
}
