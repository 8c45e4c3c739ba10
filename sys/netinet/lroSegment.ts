/** A received TCP packet as LRO sees it, and how one is joined to another. Headers are read in place, in `memory`. */

import { m_freem, M_PKTHDR, M_WRITABLE, type mbuf } from "../kern/mbuf";
import { m_adj, m_last } from "../kern/mbufChain";
import { CSUM_IP_CHECKED, CSUM_IP_VALID } from "../kern/mbufFlags";
import { be16dec, be16enc, copyBytes } from "../libkern/bytes";
import { foldSum, sumBytes } from "../libkern/checksum";
import { htobe16 } from "../libkern/endian";
import { ETHER_HDR_LEN, ETHER_TYPE_LEN, ETHER_VLAN_ENCAP_LEN } from "../net/ethernet";
import { ETHERTYPE_IP, ETHERTYPE_IPV6, ETHERTYPE_VLAN } from "../net/ethernet";
import { memory, memoryView } from "../vm/memory";
import { contiguousBytes, vtophys } from "../vm/pmap";
import { IPPROTO_TCP } from "./in";
import { ip, IP_MF, IP_OFFMASK, ipAt } from "./ip";
import { ip6_hdr, ip6At } from "./ip6";
import { SEQ_GT, tcpAt, tcphdr, TCPOLEN_TSTAMP_APPA, TCPOPT_TSTAMP_HDR, TH_ACK, TH_PUSH } from "./tcp";

const EVL_VLID_MASK = 0x0fff;
const IPV6_TRAFFIC_CLASS = 0x0ff0;
/** From the start of a TCP header that has the usual timestamp option. */
const TSVAL = tcphdr.size + 4;
const TIMESTAMPS_LENGTH = 8;

/** Signed, so that the engine never boxes it. */
function word(at: number): number {
  return memoryView.getInt32(at);
}

function isZero(at: number, length: number): boolean {
  for (let i = 0; i < length; i += 4) if (word(at + i) !== 0) return false;
  return true;
}

export class LroSegment {
  /** The packet, and the last mbuf of its chain once something has been joined to it. */
  head: mbuf | null = null;
  private tail: mbuf | null = null;
  /** Addresses in `memory`. */
  private start = 0;
  private l3 = 0;
  private th = 0;
  private isIpv6 = false;
  private vlan = 0;
  private tcpHeaderLength = 0;
  dataLength = 0;
  /** The TCP checksum, as it came. */
  private checksum = 0;
  /** The sum of all the data, once `tail` is set. */
  private dataSum = 0;

  /** Returns false, having changed nothing, unless `m` is a whole TCP packet with its headers in the first mbuf. */
  parse(m: mbuf, csum: number): boolean {
    const contiguous = contiguousBytes(m.m_data, m.m_len);
    if (contiguous < ETHER_HDR_LEN + ip.size + tcphdr.size) return false;
    const start = (this.start = vtophys(m.m_data));
    const end = start + contiguous;
    let l3 = start + ETHER_HDR_LEN;
    this.vlan = -1;
    if (be16dec(memory, l3 - ETHER_TYPE_LEN) === ETHERTYPE_VLAN) {
      this.vlan = be16dec(memory, l3) & EVL_VLID_MASK;
      l3 += ETHER_VLAN_ENCAP_LEN;
    }
    const type = be16dec(memory, l3 - ETHER_TYPE_LEN);
    this.isIpv6 = type === ETHERTYPE_IPV6;
    this.l3 = l3;
    const th = (this.th = l3 + (this.isIpv6 ? ip6_hdr.size : ip.size));
    if (th + tcphdr.size > end) return false;
    if (this.isIpv6 ? !this.isPlainIpv6() : type !== ETHERTYPE_IP || !this.isPlainIpv4(m)) return false;

    const tcpLength = this.isIpv6 ? be16dec(memory, l3 + ip6At.plen) : be16dec(memory, l3 + ipAt.len) - ip.size;
    this.tcpHeaderLength = (memory[th + tcpAt.off] >> 4) * 4;
    this.dataLength = tcpLength - this.tcpHeaderLength;
    if (this.tcpHeaderLength < tcphdr.size || th + this.tcpHeaderLength > end) return false;
    if (this.dataLength < 0 || th - start + tcpLength > m.m_pkthdr.len) return false;
    this.checksum = csum !== 0 ? csum : be16dec(memory, th + tcpAt.sum);
    this.tail = null;
    return true;
  }

  /** TCP, with no options, not a fragment, and with a good header checksum. */
  private isPlainIpv4(m: mbuf): boolean {
    const { l3 } = this;
    if (memory[l3] !== 0x45 || memory[l3 + ipAt.p] !== IPPROTO_TCP) return false;
    if ((be16dec(memory, l3 + ipAt.off) & (IP_MF | IP_OFFMASK)) !== 0) return false;
    if (word(l3 + ipAt.src) === 0 || word(l3 + ipAt.dst) === 0) return false;
    const flags = m.m_pkthdr.csum_flags;
    return (flags & CSUM_IP_CHECKED) !== 0 ? (flags & CSUM_IP_VALID) !== 0 : sumBytes(memory, l3, ip.size) === 0xffff;
  }

  private isPlainIpv6(): boolean {
    const { l3 } = this;
    if (memory[l3] >> 4 !== 6 || memory[l3 + ip6At.nxt] !== IPPROTO_TCP) return false;
    return !isZero(l3 + ip6At.src, 16) && !isZero(l3 + ip6At.dst, 16);
  }

  /** All twelve bits. */
  get flags(): number {
    return be16dec(memory, this.th + tcpAt.off) & 0x0fff;
  }

  private get addressesLength(): number {
    return this.isIpv6 ? 32 : 8;
  }

  /** With ECN's bits, which must not be lost in a merge. */
  private get trafficClass(): number {
    return this.isIpv6 ? be16dec(memory, this.l3) & IPV6_TRAFFIC_CLASS : memory[this.l3 + ipAt.tos];
  }

  /** No flag but ACK and PSH, and no option but a timestamp. */
  private get isOrdinary(): boolean {
    if ((this.flags & ~(TH_ACK | TH_PUSH)) !== 0) return false;
    const options = this.tcpHeaderLength - tcphdr.size;
    return options === 0 || (options === TCPOLEN_TSTAMP_APPA && word(this.th + tcphdr.size) === TCPOPT_TSTAMP_HDR);
  }

  isSameFlow(other: LroSegment): boolean {
    if (word(this.th) !== word(other.th) || this.isIpv6 !== other.isIpv6 || this.vlan !== other.vlan) return false;
    // In both versions the addresses end the IP header.
    for (let back = this.addressesLength; back > 0; back -= 4) {
      if (word(this.th - back) !== word(other.th - back)) return false;
    }
    return true;
  }

  /** Whether `next`, of the same flow, carries on where this ends, and says nothing that a merge would lose. */
  isContinuedBy(next: LroSegment): boolean {
    const { head, th } = this;
    if (((word(th + tcpAt.seq) + this.dataLength) | 0) !== word(next.th + tcpAt.seq)) return false;
    if (head === null || !M_WRITABLE(head) || !this.isOrdinary || !next.isOrdinary) return false;
    if (this.tcpHeaderLength !== next.tcpHeaderLength || this.trafficClass !== next.trafficClass) return false;
    if (((this.flags ^ next.flags) & TH_ACK) !== 0) return false;
    if (this.tcpHeaderLength > tcphdr.size && SEQ_GT(word(th + TSVAL), word(next.th + TSVAL))) return false;
    if (next.dataLength > 0) return true;
    // TCP counts duplicate ACKs, so a bare ACK is absorbed only if it acknowledges more or opens the window.
    const advance = (word(next.th + tcpAt.ack) - word(th + tcpAt.ack)) | 0;
    return advance > 0 || (advance === 0 && be16dec(memory, next.th + tcpAt.win) > be16dec(memory, th + tcpAt.win));
  }

  /** The sum of the pseudo-header and of the TCP header without its checksum. */
  private headerSum(): number {
    const { th, addressesLength, tcpHeaderLength } = this;
    const rest = IPPROTO_TCP + tcpHeaderLength + this.dataLength + (be16dec(memory, th + tcpAt.sum) ^ 0xffff);
    return sumBytes(memory, th - addressesLength, addressesLength + tcpHeaderLength, rest);
  }

  /** Cuts off any padding, and finds the sum of the data without reading it: the checksum is known to be good. */
  private open(m: mbuf): mbuf {
    const padding = m.m_pkthdr.len - (this.th - this.start + this.tcpHeaderLength + this.dataLength);
    if (padding > 0) m_adj(m, -padding);
    this.dataSum = foldSum(this.headerSum() + this.checksum) ^ 0xffff;
    return m_last(m);
  }

  /** Appends the data of `next`, whose packet is `m`, to this one's, `head`. `finish` must follow. */
  absorb(head: mbuf, next: LroSegment, m: mbuf): void {
    const tail = (this.tail ??= this.open(head));
    const { th } = this;
    copyBytes(memory, next.th + tcpAt.ack, memory, th + tcpAt.ack, 4);
    be16enc(memory, th + tcpAt.win, be16dec(memory, next.th + tcpAt.win));
    if (this.tcpHeaderLength > tcphdr.size) copyBytes(memory, next.th + TSVAL, memory, th + TSVAL, TIMESTAMPS_LENGTH);
    head.m_pkthdr.lro_nsegs++;
    if (next.dataLength === 0) return m_freem(m);

    this.tail = next.open(m);
    // Data that lands at an odd offset has the halves of its sum exchanged.
    this.dataSum = foldSum(this.dataSum + (this.dataLength % 2 === 0 ? next.dataSum : htobe16(next.dataSum)));
    this.dataLength += next.dataLength;
    head.m_pkthdr.len += next.dataLength;
    m_adj(m, m.m_pkthdr.len - next.dataLength);
    m.m_flags &= ~M_PKTHDR;
    tail.m_next = m;
  }

  /** Makes the lengths and checksums those of the merged packet. A packet that stayed alone is left as it came. */
  finish(head: mbuf): void {
    if (this.tail === null) return;
    const { l3 } = this;
    const tcpLength = this.tcpHeaderLength + this.dataLength;
    if (this.isIpv6) {
      be16enc(memory, l3 + ip6At.plen, tcpLength);
    } else {
      be16enc(memory, l3 + ipAt.len, ip.size + tcpLength);
      be16enc(memory, l3 + ipAt.sum, 0);
      be16enc(memory, l3 + ipAt.sum, ~sumBytes(memory, l3, ip.size));
      head.m_pkthdr.csum_flags |= CSUM_IP_CHECKED | CSUM_IP_VALID;
    }
    be16enc(memory, this.th + tcpAt.sum, ~foldSum(this.headerSum() + this.dataSum));
  }
}
