/** Finds the headers of an Ethernet frame held in plain bytes. It needs no kernel, and allocates nothing. */

import { be16dec } from "../libkern/bytes";
import { ETHER_HDR_LEN, ETHER_TYPE_LEN, ETHER_VLAN_ENCAP_LEN } from "../net/ethernet";
import { ETHERTYPE_IP, ETHERTYPE_IPV6, ETHERTYPE_QINQ, ETHERTYPE_VLAN } from "../net/ethernet";
import { ICMP_MINLEN } from "./icmp";
import { IPPROTO_FRAGMENT, IPPROTO_HOPOPTS, IPPROTO_ICMP, IPPROTO_ICMPV6, IPPROTO_ROUTING } from "./in";
import { IPPROTO_TCP, IPPROTO_UDP } from "./in";
import { ip, IP_MF, IP_OFFMASK, ipAt } from "./ip";
import { extensionLength, ip6_hdr, ip6At, IP6F_MORE_FRAG, IP6F_OFF_MASK, isExtensionHeader } from "./ip6";
import { tcpAt, tcphdr } from "./tcp";
import { udpAt, udphdr } from "./udp";

const IPOPT_EOL = 0;
const IPOPT_NOP = 1;
const IPOPT_LSRR = 131;
const IPOPT_SSRR = 137;
const IPV6_RTHDR_TYPE_2 = 2;
const SEGMENT_ROUTING = 4;
const ICMP6_MINLEN = 4;

/** "truncated": the frame ends before its headers say. "malformed": the headers contradict themselves. */
export type FrameProblem = "truncated" | "malformed";

/**
 * Offsets index `bytes`, not the frame, and -1 means that the part was not found. A frame with a problem still has
 * the offsets of the headers that are whole. One layout can be used for frame after frame.
 */
export class FrameLayout {
  bytes: Uint8Array = new Uint8Array(0);
  start = 0;
  end = 0;
  problem: FrameProblem | null = null;

  vlanTags = 0;
  /** The type after any tags, or 0. */
  etherType = 0;
  /** What follows the Ethernet header and its tags. */
  l3 = -1;

  /** 0 unless a whole IP header is at `l3`. */
  ipVersion: 0 | 4 | 6 = 0;
  /** The addresses. With a source route, `destination` is the final one, which the pseudo-header uses. */
  source = -1;
  destination = -1;
  /** Where the IP packet ends, at most `end`. Anything after it is padding or a trailer. */
  ipEnd = -1;
  /** The length field is 0 and the packet fills the frame, as in TCP captured above a NIC that segments. */
  lengthOmitted = false;
  /** IPv4 options, or IPv6 extension headers. */
  hasOptions = false;
  isFragment = false;
  moreFragments = false;
  /** In bytes. */
  fragmentOffset = 0;
  /** What follows the options or extension headers, and its protocol. In a later fragment, that is only data. */
  ipPayload = -1;
  protocol = -1;

  /** A whole TCP, UDP, ICMP or ICMPv6 header, and the data after it, up to `l4End`. */
  l4 = -1;
  payload = -1;
  l4End = -1;

  get addressLength(): number {
    return this.ipVersion === 6 ? 16 : 4;
  }

  get payloadLength(): number {
    return this.l4End - this.payload;
  }

  /** Whether all of a TCP, UDP or ICMP message is here, so that its checksum can be computed. */
  get isWholeMessage(): boolean {
    return this.l4 >= 0 && this.problem === null && !this.isFragment;
  }

  parse(bytes: Uint8Array, start = 0, length = bytes.length - start): this {
    this.bytes = bytes;
    this.start = start;
    this.end = start + length;
    this.vlanTags = this.etherType = this.ipVersion = this.fragmentOffset = 0;
    this.l3 = this.source = this.destination = this.ipEnd = this.ipPayload = this.protocol = -1;
    this.l4 = this.payload = this.l4End = -1;
    this.lengthOmitted = this.hasOptions = this.isFragment = this.moreFragments = false;
    this.problem = null;

    for (let next = start + ETHER_HDR_LEN; this.has(next, this.end); next += ETHER_VLAN_ENCAP_LEN) {
      const type = be16dec(bytes, next - ETHER_TYPE_LEN);
      if (type === ETHERTYPE_VLAN || type === ETHERTYPE_QINQ) {
        this.vlanTags++;
        continue;
      }
      this.etherType = type;
      this.l3 = next;
      if (type === ETHERTYPE_IP) this.parseIpv4();
      else if (type === ETHERTYPE_IPV6) this.parseIpv6();
      if (this.ipPayload >= 0 && this.fragmentOffset === 0) this.parseTransport();
      break;
    }
    return this;
  }

  /** Whether a header that reaches `needed` fits within `limit`. The first problem found is the one kept. */
  private has(needed: number, limit: number): boolean {
    if (needed > limit) this.problem ??= this.ipEnd < 0 ? "truncated" : "malformed";
    return needed <= limit;
  }

  private sane(condition: boolean): boolean {
    if (!condition) this.problem ??= "malformed";
    return condition;
  }

  private endPacketAt(claimed: number): void {
    if (this.lengthOmitted) claimed = this.end;
    if (claimed > this.end) this.problem = "truncated";
    this.ipEnd = Math.min(claimed, this.end);
  }

  private parseIpv4(): void {
    const { bytes, l3 } = this;
    if (!this.has(l3 + ip.size, this.end)) return;
    const headerLength = (bytes[l3] & 0xf) * 4;
    if (!this.sane(bytes[l3] >> 4 === 4 && headerLength >= ip.size) || !this.has(l3 + headerLength, this.end)) return;

    const length = be16dec(bytes, l3 + ipAt.len);
    const fragment = be16dec(bytes, l3 + ipAt.off);
    this.ipVersion = 4;
    this.source = l3 + ipAt.src;
    this.destination = l3 + ipAt.dst;
    this.protocol = bytes[l3 + ipAt.p];
    this.hasOptions = headerLength > ip.size;
    this.setFragment((fragment & IP_OFFMASK) * 8, (fragment & IP_MF) !== 0);
    this.lengthOmitted = length === 0 && this.protocol === IPPROTO_TCP && !this.isFragment;
    this.endPacketAt(l3 + length);
    if (!this.has(l3 + headerLength, this.ipEnd)) return;
    this.ipPayload = l3 + headerLength;
    if (this.hasOptions) this.followSourceRoute();
  }

  private followSourceRoute(): void {
    const { bytes, ipPayload } = this;
    for (let at = this.l3 + ip.size; at < ipPayload && bytes[at] !== IPOPT_EOL;) {
      const type = bytes[at];
      const length = type === IPOPT_NOP ? 1 : bytes[at + 1];
      if (!this.sane((type === IPOPT_NOP || length >= 2) && at + length <= ipPayload)) return;
      // The third byte points at the next hop, and beyond the option once the route is used up.
      const hasHopsLeft = length >= 7 && bytes[at + 2] <= length;
      if ((type === IPOPT_LSRR || type === IPOPT_SSRR) && hasHopsLeft) this.destination = at + length - 4;
      at += length;
    }
  }

  private parseIpv6(): void {
    const { bytes, l3 } = this;
    if (!this.has(l3 + ip6_hdr.size, this.end) || !this.sane(bytes[l3] >> 4 === 6)) return;
    const length = be16dec(bytes, l3 + ip6At.plen);
    this.ipVersion = 6;
    this.source = l3 + ip6At.src;
    this.destination = l3 + ip6At.dst;
    this.protocol = bytes[l3 + ip6At.nxt];
    this.hasOptions = isExtensionHeader(this.protocol);
    this.lengthOmitted = length === 0 && (this.protocol === IPPROTO_TCP || this.protocol === IPPROTO_HOPOPTS);
    let at = l3 + ip6_hdr.size;
    this.endPacketAt(at + length);

    while (isExtensionHeader(this.protocol) && this.fragmentOffset === 0) {
      if (!this.has(at + 2, this.ipEnd)) return;
      const next = at + extensionLength(this.protocol, bytes[at + 1]);
      if (!this.has(next, this.ipEnd)) return;
      if (this.protocol === IPPROTO_FRAGMENT) {
        const word = be16dec(bytes, at + 2);
        this.setFragment(word & IP6F_OFF_MASK, (word & IP6F_MORE_FRAG) !== 0);
      } else if (this.protocol === IPPROTO_ROUTING && bytes[at + 3] > 0 && next - at >= 24) {
        if (bytes[at + 2] <= IPV6_RTHDR_TYPE_2) this.destination = next - 16;
        else if (bytes[at + 2] === SEGMENT_ROUTING) this.destination = at + 8;
      }
      this.protocol = bytes[at];
      at = next;
    }
    this.ipPayload = at;
  }

  private setFragment(offset: number, more: boolean): void {
    this.fragmentOffset = offset;
    this.moreFragments = more;
    this.isFragment ||= offset > 0 || more;
  }

  private parseTransport(): void {
    const { bytes, ipPayload: l4, protocol } = this;
    let end = this.ipEnd;
    let headerLength: number;
    if (protocol === IPPROTO_TCP) headerLength = tcphdr.size;
    else if (protocol === IPPROTO_UDP) headerLength = udphdr.size;
    else if (protocol === IPPROTO_ICMP && this.ipVersion === 4) headerLength = ICMP_MINLEN;
    else if (protocol === IPPROTO_ICMPV6 && this.ipVersion === 6) headerLength = ICMP6_MINLEN;
    else return;
    if (!this.hasTransport(l4 + headerLength)) return;

    if (protocol === IPPROTO_TCP) {
      headerLength = (bytes[l4 + tcpAt.off] >> 4) * 4;
      if (!this.sane(headerLength >= tcphdr.size) || !this.hasTransport(l4 + headerLength)) return;
    } else if (protocol === IPPROTO_UDP && !this.isFragment) {
      const length = be16dec(bytes, l4 + udpAt.ulen);
      if (this.sane(length >= udphdr.size) && this.has(l4 + length, end)) end = l4 + length;
    }
    this.l4 = l4;
    this.payload = l4 + headerLength;
    this.l4End = end;
  }

  /** A first fragment may end inside the transport header, and nothing is wrong with it. */
  private hasTransport(needed: number): boolean {
    return this.isFragment ? needed <= this.ipEnd : this.has(needed, this.ipEnd);
  }
}

/** For a single frame. To parse many, reuse one `FrameLayout`. */
export function parseFrame(bytes: Uint8Array): FrameLayout {
  return new FrameLayout().parse(bytes);
}
