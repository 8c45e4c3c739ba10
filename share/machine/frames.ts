/** The library's frame builders. Unlike the shim's own, they trust nothing that they are given. */

import { buildArp, buildPing, buildTcp, buildUdp } from "../../sys/netinet/frameBuilder";
import type {
  ArpFields,
  EtherFields,
  IpFields,
  PingFields,
  TcpFields,
  UdpFields,
} from "../../sys/netinet/frameBuilder";
import { MAX_OFFLOAD_FRAME } from "../../sys/netinet/offload";
import { checkOptions, type Rules } from "./arguments";

const ETHER: Rules<EtherFields> = { srcMac: null, dstMac: null, vlan: 0xffff, padTo: MAX_OFFLOAD_FRAME };
// prettier-ignore
const IP: Rules<IpFields> = {
  ...ETHER, ipv6: "boolean", src: null, dst: null, ttl: 0xff, tos: 0xff, ipId: 0xffff, dontFragment: "boolean",
  ipOptions: null, extensions: null, payload: null,
};
const UDP: Rules<UdpFields> = { ...IP, srcPort: 0xffff, dstPort: 0xffff };
// Sequence numbers wrap.
// prettier-ignore
const TCP: Rules<TcpFields> = {
  ...UDP, seq: "number", ack: "number", flags: 0xfff, window: 0xffff, timestamps: null, tcpOptions: null,
};
const PING: Rules<PingFields> = { ...IP, reply: "boolean", id: 0xffff, seq: 0xffff };
const ARP: Rules<ArpFields> = { ...ETHER, reply: "boolean", src: null, dst: null };

function checked<T extends IpFields>(fields: T, rules: Rules<IpFields>, whose: string): T {
  checkOptions(fields, rules, whose);
  const { payload } = fields;
  if (typeof payload === "string") return { ...fields, payload: new TextEncoder().encode(payload) };
  if (payload === undefined || payload instanceof Uint8Array) return fields;
  if (typeof payload !== "number") throw new TypeError(`${whose}: payload must be a Uint8Array, text or a length`);
  checkOptions({ payload }, { payload: MAX_OFFLOAD_FRAME }, whose);
  return fields;
}

/** A frame with right lengths and checksums, by default from 10.128.0.1 to 10.128.0.2. */
export function udp(fields: UdpFields = {}): Uint8Array {
  return buildUdp(checked(fields, UDP, "udp()"));
}

/** As `udp`. By default only ACK is set. */
export function tcp(fields: TcpFields = {}): Uint8Array {
  return buildTcp(checked(fields, TCP, "tcp()"));
}

/** An ICMP or ICMPv6 echo, by default a request with 56 bytes of data. */
export function ping(fields: PingFields = {}): Uint8Array {
  return buildPing(checked(fields, PING, "ping()"));
}

/** By default a broadcast request. */
export function arp(fields: ArpFields = {}): Uint8Array {
  checkOptions(fields, ARP, "arp()");
  return buildArp(fields);
}
