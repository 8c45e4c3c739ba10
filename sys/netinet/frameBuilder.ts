/**
 * Builds frames, with right lengths and checksums, from a few named fields. By default a frame goes from a gateway,
 * 10.128.0.1, to a machine, 10.128.0.2. Frames are not padded unless `padTo` asks. A bad field throws a RangeError.
 */

import { be16enc, be32enc } from "../libkern/bytes";
import { roundup2 } from "../libkern/param";
import { ETHER_ADDR_LEN, ETHER_HDR_LEN, ETHER_TYPE_LEN, ETHER_VLAN_ENCAP_LEN } from "../net/ethernet";
import { etherbroadcastaddr, ETHERTYPE_ARP, ETHERTYPE_IP, ETHERTYPE_IPV6, ETHERTYPE_VLAN } from "../net/ethernet";
import { parseIpv4, parseIpv6, parseMac } from "./addressText";
import { fillChecksums } from "./frameChecksums";
import { FrameLayout } from "./frameLayout";
import { ICMP6_ECHO_REPLY, ICMP6_ECHO_REQUEST, ICMP_ECHO, ICMP_ECHOREPLY, ICMP_MINLEN, icmpAt } from "./icmp";
import { arpAt, ARPHRD_ETHER, ARPOP_REPLY, ARPOP_REQUEST } from "./if_arp";
import { IPPROTO_ICMP, IPPROTO_ICMPV6, IPPROTO_TCP, IPPROTO_UDP } from "./in";
import { ip, IP_DF, IP_MAXPACKET, ipAt, IPDEFTTL } from "./ip";
import { ip6_hdr, ip6At } from "./ip6";
import { tcpAt, tcphdr, TCPOLEN_TSTAMP_APPA, TCPOPT_TSTAMP_HDR, TH_ACK } from "./tcp";
import { udpAt, udphdr } from "./udp";

type Mac = string | Uint8Array;
/** Text, the number of an IPv4 address, or 4 or 16 bytes. */
type Address = string | number | Uint8Array;
/** Bytes, ASCII text, or a length to fill with counting bytes. */
type Payload = Uint8Array | string | number;

export interface EtherFields {
  srcMac?: Mac;
  dstMac?: Mac;
  vlan?: number;
  /** Zeros bring a shorter frame to this length. */
  padTo?: number;
}

export interface IpFields extends EtherFields {
  /** Needed only to get the default addresses of IPv6, fd00::1 and fd00::2. */
  ipv6?: boolean;
  src?: Address;
  dst?: Address;
  ttl?: number;
  tos?: number;
  ipId?: number;
  dontFragment?: boolean;
  /** IPv4. Zeros bring them to a multiple of four bytes. */
  ipOptions?: ArrayLike<number>;
  /** IPv6: the protocol number of each extension header. Each is eight bytes, zero but for its link to the next. */
  extensions?: readonly number[];
  payload?: Payload;
}

export interface UdpFields extends IpFields {
  srcPort?: number;
  dstPort?: number;
}

export interface TcpFields extends UdpFields {
  seq?: number;
  ack?: number;
  /** Default TH_ACK. */
  flags?: number;
  window?: number;
  timestamps?: readonly [value: number, echo: number];
  /** They follow any timestamps. */
  tcpOptions?: ArrayLike<number>;
}

export interface PingFields extends IpFields {
  reply?: boolean;
  id?: number;
  seq?: number;
}

export interface ArpFields extends EtherFields {
  reply?: boolean;
  /** The sender's and the target's IPv4 address. */
  src?: Address;
  dst?: Address;
}

const GATEWAY_MAC = Uint8Array.of(0x42, 0x01, 10, 128, 0, 1);
const MACHINE_MAC = Uint8Array.of(0x42, 0x01, 10, 128, 0, 2);
const GATEWAY_IPV4 = GATEWAY_MAC.subarray(2);
const MACHINE_IPV4 = MACHINE_MAC.subarray(2);
const MAX_OPTIONS = 40;
const EXTENSION_LENGTH = 8;

const layout = new FrameLayout();

function refuse(reason: string): never {
  throw new RangeError(`cannot build the frame: ${reason}`);
}

function macBytes(mac: Mac): Uint8Array {
  const bytes = typeof mac === "string" ? parseMac(mac) : mac;
  return bytes?.length === ETHER_ADDR_LEN ? bytes : refuse(`${String(mac)} is no Ethernet address`);
}

function addressBytes(address: Address): Uint8Array {
  const value = typeof address === "string" ? (parseIpv4(address) ?? parseIpv6(address)) : address;
  if (typeof value === "number") return Uint8Array.of(value >>> 24, value >>> 16, value >>> 8, value);
  return value?.length === 4 || value?.length === 16 ? value : refuse(`${String(address)} is no IP address`);
}

function addressesOf(fields: IpFields): [src: Uint8Array, dst: Uint8Array] {
  const [src, dst] = [fields.src, fields.dst].map((address) => (address === undefined ? null : addressBytes(address)));
  const ipv6 = fields.ipv6 ?? (src ?? dst)?.length === 16;
  if ([src, dst].some((address) => address !== null && address.length !== (ipv6 ? 16 : 4))) {
    refuse("it mixes IPv4 and IPv6");
  }
  return ipv6
    ? [src ?? addressBytes("fd00::1"), dst ?? addressBytes("fd00::2")]
    : [src ?? GATEWAY_IPV4, dst ?? MACHINE_IPV4];
}

function payloadBytes(payload: Payload = 0): Uint8Array {
  if (typeof payload === "number") return new Uint8Array(payload).map((_, i) => i + (i >> 8));
  return typeof payload === "string" ? Uint8Array.from(payload, (character) => character.charCodeAt(0)) : payload;
}

function optionsLength(length: number): number {
  return length <= MAX_OPTIONS ? roundup2(length, 4) : refuse(`${length} bytes of options are over ${MAX_OPTIONS}`);
}

/** A frame with its Ethernet header and room for `length` bytes after it, and where those begin. */
function startFrame(fields: EtherFields, type: number, length: number): [frame: Uint8Array, l3: number] {
  const l3 = ETHER_HDR_LEN + (fields.vlan === undefined ? 0 : ETHER_VLAN_ENCAP_LEN);
  const frame = new Uint8Array(Math.max(l3 + length, fields.padTo ?? 0));
  frame.set(macBytes(fields.dstMac ?? MACHINE_MAC));
  frame.set(macBytes(fields.srcMac ?? GATEWAY_MAC), ETHER_ADDR_LEN);
  if (fields.vlan !== undefined) be32enc(frame, 2 * ETHER_ADDR_LEN, (ETHERTYPE_VLAN << 16) | fields.vlan);
  be16enc(frame, l3 - ETHER_TYPE_LEN, type);
  return [frame, l3];
}

/** A packet too long for its length field gets 0 there, if it is TCP, as in a capture taken above the NIC. */
function buildIp(fields: IpFields, protocol: number, header: Uint8Array, payload: Uint8Array): Uint8Array {
  const [src, dst] = addressesOf(fields);
  const { ipOptions = [], extensions = [], tos = 0, ttl = IPDEFTTL } = fields;
  const ipv6 = src.length === 16;
  if ((ipv6 ? ipOptions : extensions).length > 0) refuse("ipOptions are for IPv4, and extensions for IPv6");
  const ipLength = ipv6
    ? ip6_hdr.size + extensions.length * EXTENSION_LENGTH
    : ip.size + optionsLength(ipOptions.length);
  const total = ipLength + header.length + payload.length;
  let stated = ipv6 ? total - ip6_hdr.size : total;
  if (stated > IP_MAXPACKET) stated = protocol === IPPROTO_TCP ? 0 : refuse(`${total} bytes are too many for IP`);

  const [frame, l3] = startFrame(fields, ipv6 ? ETHERTYPE_IPV6 : ETHERTYPE_IP, total);
  if (ipv6) {
    const chain = [...extensions, protocol];
    be16enc(frame, l3, 0x6000 | (tos << 4));
    be16enc(frame, l3 + ip6At.plen, stated);
    frame[l3 + ip6At.nxt] = chain[0];
    frame[l3 + ip6At.hlim] = ttl;
    frame.set(src, l3 + ip6At.src);
    frame.set(dst, l3 + ip6At.dst);
    for (let i = 1; i < chain.length; i++) frame[l3 + ip6_hdr.size + (i - 1) * EXTENSION_LENGTH] = chain[i];
  } else {
    frame[l3] = 0x40 | (ipLength / 4);
    frame[l3 + ipAt.tos] = tos;
    be16enc(frame, l3 + ipAt.len, stated);
    be16enc(frame, l3 + ipAt.id, fields.ipId ?? 0);
    be16enc(frame, l3 + ipAt.off, fields.dontFragment ? IP_DF : 0);
    frame[l3 + ipAt.ttl] = ttl;
    frame[l3 + ipAt.p] = protocol;
    frame.set(src, l3 + ipAt.src);
    frame.set(dst, l3 + ipAt.dst);
    frame.set(ipOptions, l3 + ip.size);
  }
  frame.set(header, l3 + ipLength);
  frame.set(payload, l3 + ipLength + header.length);
  fillChecksums(layout.parse(frame));
  return frame;
}

function headerWithPorts(length: number, fields: UdpFields): Uint8Array {
  const header = new Uint8Array(length);
  be16enc(header, udpAt.sport, fields.srcPort ?? 49152);
  be16enc(header, udpAt.dport, fields.dstPort ?? 5001);
  return header;
}

export function buildUdp(fields: UdpFields = {}): Uint8Array {
  const payload = payloadBytes(fields.payload);
  const header = headerWithPorts(udphdr.size, fields);
  be16enc(header, udpAt.ulen, udphdr.size + payload.length);
  return buildIp(fields, IPPROTO_UDP, header, payload);
}

export function buildTcp(fields: TcpFields = {}): Uint8Array {
  const { timestamps, tcpOptions = [] } = fields;
  const stamped = timestamps === undefined ? 0 : TCPOLEN_TSTAMP_APPA;
  const header = headerWithPorts(tcphdr.size + optionsLength(stamped + tcpOptions.length), fields);
  be32enc(header, tcpAt.seq, fields.seq ?? 1);
  be32enc(header, tcpAt.ack, fields.ack ?? 1);
  be16enc(header, tcpAt.off, ((header.length / 4) << 12) | (fields.flags ?? TH_ACK));
  be16enc(header, tcpAt.win, fields.window ?? 65535);
  if (timestamps !== undefined) {
    for (const [i, word] of [TCPOPT_TSTAMP_HDR, ...timestamps].entries()) be32enc(header, tcphdr.size + 4 * i, word);
  }
  header.set(tcpOptions, tcphdr.size + stamped);
  return buildIp(fields, IPPROTO_TCP, header, payloadBytes(fields.payload));
}

/** An ICMP or ICMPv6 echo, by default a request with 56 bytes of data. */
export function buildPing(fields: PingFields = {}): Uint8Array {
  const ipv6 = addressesOf(fields)[0].length === 16;
  const [request, reply] = ipv6 ? [ICMP6_ECHO_REQUEST, ICMP6_ECHO_REPLY] : [ICMP_ECHO, ICMP_ECHOREPLY];
  const header = new Uint8Array(ICMP_MINLEN);
  header[icmpAt.type] = fields.reply ? reply : request;
  be16enc(header, icmpAt.id, fields.id ?? 1);
  be16enc(header, icmpAt.seq, fields.seq ?? 0);
  return buildIp(fields, ipv6 ? IPPROTO_ICMPV6 : IPPROTO_ICMP, header, payloadBytes(fields.payload ?? 56));
}

/** By default a broadcast request. */
export function buildArp(fields: ArpFields = {}): Uint8Array {
  const [src, dst] = addressesOf({ src: fields.src, dst: fields.dst, ipv6: false });
  const dstMac = fields.dstMac ?? (fields.reply ? MACHINE_MAC : etherbroadcastaddr);
  const [frame, l3] = startFrame({ ...fields, dstMac }, ETHERTYPE_ARP, arpAt.end);
  be16enc(frame, l3 + arpAt.hrd, ARPHRD_ETHER);
  be16enc(frame, l3 + arpAt.pro, ETHERTYPE_IP);
  frame[l3 + arpAt.hln] = ETHER_ADDR_LEN;
  frame[l3 + arpAt.pln] = src.length;
  be16enc(frame, l3 + arpAt.op, fields.reply ? ARPOP_REPLY : ARPOP_REQUEST);
  frame.copyWithin(l3 + arpAt.sha, ETHER_ADDR_LEN, 2 * ETHER_ADDR_LEN);
  if (fields.reply) frame.copyWithin(l3 + arpAt.tha, 0, ETHER_ADDR_LEN);
  frame.set(src, l3 + arpAt.spa);
  frame.set(dst, l3 + arpAt.tpa);
  return frame;
}
