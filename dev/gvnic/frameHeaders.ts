/** The header parser, which both directions use. It reads the card's memory, a word at a time where it can. */

import { foldSum } from "../../sys/libkern/checksum";

export const ETHERNET_BYTES = 14;
export const VLAN_TAG_BYTES = 4;
const IPV4_BYTES = 20;
const IPV6_BYTES = 40;
const TCP_BYTES = 20;
const UDP_BYTES = 8;
const ICMP_BYTES = 4;

/** Offsets of fields within their headers. */
export const Ipv4 = {
  TOS: 1,
  LENGTH: 2,
  ID: 4,
  FRAGMENT: 6,
  TTL: 8,
  PROTOCOL: 9,
  CHECKSUM: 10,
  ADDRESSES: 12,
} as const;
export const Ipv6 = { LENGTH: 4, NEXT_HEADER: 6, ADDRESSES: 8 } as const;
export const Tcp = { SEQUENCE: 4, ACK: 8, DATA_OFFSET: 12, FLAGS: 13, WINDOW: 14, CHECKSUM: 16, URGENT: 18 } as const;
export const Udp = { LENGTH: 4, CHECKSUM: 6 } as const;
export const TcpFlag = { FIN: 0x01, PSH: 0x08, ACK: 0x10, CWR: 0x80 } as const;

export const PROTOCOL_NONE = 0;
export const PROTOCOL_ICMP = 1;
export const PROTOCOL_TCP = 6;
export const PROTOCOL_UDP = 17;
const PROTOCOL_ICMPV6 = 58;

const ETHERTYPE_OFFSET = 12;
const ETHERTYPE_IPV4 = 0x0800;
const ETHERTYPE_IPV6 = 0x86dd;
const IPV4_FRAGMENT_BITS = 0x3fff;
const HOP_BY_HOP = 0;
const ROUTING = 43;
const FRAGMENT = 44;
const DESTINATION_OPTIONS = 60;

function isVlanType(type: number): boolean {
  return type === 0x8100 || type === 0x88a8;
}

/** Every offset counts from the start of the frame. */
export class FrameHeaders {
  /** 4, 6, or 0 for a frame that is not IP or is malformed. */
  ipVersion = 0;
  /** TCP, UDP, or the IP version's ICMP. Fragments and all other protocols have PROTOCOL_NONE. */
  protocol = PROTOCOL_NONE;
  l3 = 0;
  l4 = 0;
  /** Where the L4 header ends. */
  payload = 0;
  /** Where the IP packet ends, and any padding begins. */
  end = 0;
  fragment = false;
  /** It has an IPv6 routing or destination options header. */
  extraAddresses = false;
  /** A routing header has hops left, so the pseudo-header's destination is not the IP header's. */
  inTransit = false;

  constructor(private readonly view: DataView) {}

  get addresses(): number {
    return this.l3 + (this.ipVersion === 4 ? Ipv4.ADDRESSES : Ipv6.ADDRESSES);
  }

  /** Of source and destination together. */
  get addressBytes(): number {
    return this.ipVersion === 4 ? 8 : 32;
  }

  /** IPv4 options, or IPv6 extension headers. */
  get hasIpOptions(): boolean {
    return this.l4 - this.l3 !== (this.ipVersion === 4 ? IPV4_BYTES : IPV6_BYTES);
  }

  hasVlanTag(start: number): boolean {
    return isVlanType(this.view.getUint16(start + ETHERTYPE_OFFSET));
  }

  /** A frame from the wire. ASSUMED: one with a VLAN tag is not IP. */
  parseReceived(start: number, length: number): void {
    this.parse(start, length, ETHERNET_BYTES, true);
  }

  /** A packet from the driver, whose own length fields mean nothing: above 64 KiB Linux leaves them 0. */
  parseToSend(start: number, length: number): void {
    let l3 = ETHERNET_BYTES;
    while (l3 < length && isVlanType(this.view.getUint16(start + l3 - 2))) l3 += VLAN_TAG_BYTES;
    this.parse(start, length, l3, false);
  }

  /** Of an IPv4 header. */
  ipHeaderSum(start: number): number {
    return this.sumWords(start + this.l3, this.l4 - this.l3, 0);
  }

  /** The sum of the pseudo-header, for `l4Length` bytes of the parsed protocol. */
  pseudoHeaderSum(start: number, l4Length: number): number {
    return this.sumWords(start + this.addresses, this.addressBytes, this.protocol + l4Length);
  }

  /** Makes the IP header fit a frame of `length` bytes. */
  setIpLength(start: number, length: number): void {
    const { view } = this;
    const ip = start + this.l3;
    if (this.ipVersion === 6) return view.setUint16(ip + Ipv6.LENGTH, length - this.l3 - IPV6_BYTES);
    view.setUint16(ip + Ipv4.LENGTH, length - this.l3);
    view.setUint16(ip + Ipv4.CHECKSUM, 0);
    view.setUint16(ip + Ipv4.CHECKSUM, ~this.ipHeaderSum(start));
  }

  /** For a few whole words, this beats a call of the SIMD routine. */
  private sumWords(from: number, length: number, sum: number): number {
    const { view } = this;
    for (let at = from, end = from + length; at < end; at += 4) {
      const word = view.getInt32(at);
      sum += (word & 0xffff) + (word >>> 16);
    }
    return foldSum(sum);
  }

  private parse(start: number, length: number, l3: number, trustsLengths: boolean): void {
    this.l3 = l3;
    this.end = length;
    this.extraAddresses = this.inTransit = false;
    const type = l3 + IPV4_BYTES <= length ? this.view.getUint16(start + l3 - 2) : 0;
    const isIp =
      type === ETHERTYPE_IPV4
        ? this.parseIpv4(start, trustsLengths)
        : type === ETHERTYPE_IPV6 && this.parseIpv6(start, trustsLengths);
    if (isIp && this.parseL4(start, trustsLengths)) return;
    this.ipVersion = 0;
    this.protocol = PROTOCOL_NONE;
    this.fragment = this.extraAddresses = false;
  }

  private parseIpv4(start: number, trustsLengths: boolean): boolean {
    const { view, l3 } = this;
    const ip = start + l3;
    const versionAndLength = view.getUint8(ip);
    const end = trustsLengths ? l3 + view.getUint16(ip + Ipv4.LENGTH) : this.end;
    const l4 = l3 + 4 * (versionAndLength & 0x0f);
    if (versionAndLength >> 4 !== 4 || l4 < l3 + IPV4_BYTES || l4 > end || end > this.end) return false;
    this.ipVersion = 4;
    this.l4 = l4;
    this.end = end;
    const fragment = (this.fragment = (view.getUint16(ip + Ipv4.FRAGMENT) & IPV4_FRAGMENT_BITS) !== 0);
    this.protocol = fragment ? PROTOCOL_NONE : view.getUint8(ip + Ipv4.PROTOCOL);
    return true;
  }

  private parseIpv6(start: number, trustsLengths: boolean): boolean {
    const { view } = this;
    const ip = start + this.l3;
    let l4 = this.l3 + IPV6_BYTES;
    const end = trustsLengths ? l4 + view.getUint16(ip + Ipv6.LENGTH) : this.end;
    if (view.getUint8(ip) >> 4 !== 6 || l4 > end || end > this.end) return false;

    let next = view.getUint8(ip + Ipv6.NEXT_HEADER);
    while (next === HOP_BY_HOP || next === ROUTING || next === DESTINATION_OPTIONS) {
      if (l4 + 8 > end) return false;
      if (next !== HOP_BY_HOP) this.extraAddresses = true;
      if (next === ROUTING && view.getUint8(start + l4 + 3) !== 0) this.inTransit = true;
      next = view.getUint8(start + l4);
      l4 += 8 * (view.getUint8(start + l4 + 1) + 1);
    }
    this.ipVersion = 6;
    this.l4 = l4;
    this.end = end;
    this.fragment = next === FRAGMENT;
    this.protocol = next;
    return l4 <= end;
  }

  private parseL4(start: number, trustsLengths: boolean): boolean {
    const { l4, end, protocol } = this;
    if (protocol === PROTOCOL_TCP) {
      if (l4 + TCP_BYTES > end) return false;
      this.payload = l4 + 4 * (this.view.getUint8(start + l4 + Tcp.DATA_OFFSET) >> 4);
      return this.payload >= l4 + TCP_BYTES && this.payload <= end;
    }
    if (protocol === PROTOCOL_UDP) {
      this.payload = l4 + UDP_BYTES;
      return this.payload <= end && (!trustsLengths || this.view.getUint16(start + l4 + Udp.LENGTH) === end - l4);
    }
    return this.parseOther();
  }

  private parseOther(): boolean {
    const isIcmp = this.protocol === (this.ipVersion === 4 ? PROTOCOL_ICMP : PROTOCOL_ICMPV6);
    if (!isIcmp) this.protocol = PROTOCOL_NONE;
    this.payload = isIcmp ? this.l4 + ICMP_BYTES : this.l4;
    return this.payload <= this.end;
  }
}
