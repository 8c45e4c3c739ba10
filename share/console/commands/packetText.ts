/** A frame in one line, as tcpdump -nS shows it. */

import { be16dec, be32dec } from "../../../sys/libkern/bytes";
import {
  ETHER_ADDR_LEN,
  ETHER_HDR_LEN,
  ETHER_VLAN_ENCAP_LEN,
  ETHERTYPE_ARP,
  ETHERTYPE_IP,
  ETHERTYPE_IPV6,
  ETHERTYPE_QINQ,
  ETHERTYPE_VLAN,
} from "../../../sys/net/ethernet";
import { formatIpv4, formatIpv6, formatMac } from "../../../sys/netinet/addressText";
import type { FrameLayout } from "../../../sys/netinet/frameLayout";
import { ICMP6_ECHO_REPLY, ICMP6_ECHO_REQUEST, ICMP_ECHO, ICMP_ECHOREPLY, icmpAt } from "../../../sys/netinet/icmp";
import { arpAt, ARPOP_REPLY, ARPOP_REQUEST, isEtherArp } from "../../../sys/netinet/if_arp";
import { IPPROTO_ICMP, IPPROTO_TCP, IPPROTO_UDP } from "../../../sys/netinet/in";
import { tcpAt, tcphdr, TH_ACK, TH_FIN, TH_RST, TH_SYN } from "../../../sys/netinet/tcp";

const ETHERTYPES = new Map([
  [ETHERTYPE_IP, "IPv4"],
  [ETHERTYPE_ARP, "ARP"],
  [ETHERTYPE_IPV6, "IPv6"],
  [ETHERTYPE_VLAN, "802.1Q"],
  [ETHERTYPE_QINQ, "802.1Q-QinQ"],
]);
/** From the lowest bit up. */
const TCP_FLAGS = "FSRP.UEW";

export function addressAt({ bytes, ipVersion }: FrameLayout, at: number): string {
  return ipVersion === 6 ? formatIpv6(bytes, at) : formatIpv4(be32dec(bytes, at));
}

/** The source's and the destination's, or none. */
export function portsOf({ bytes, l4, protocol }: FrameLayout): number[] {
  const hasPorts = l4 >= 0 && (protocol === IPPROTO_TCP || protocol === IPPROTO_UDP);
  return hasPorts ? [be16dec(bytes, l4), be16dec(bytes, l4 + 2)] : [];
}

function arpText(frame: FrameLayout): string {
  const { bytes, l3, end } = frame;
  if (!isEtherArp(bytes, l3, end)) return " [|arp]";
  const [sender, target] = [addressAt(frame, l3 + arpAt.spa), addressAt(frame, l3 + arpAt.tpa)];
  const op = be16dec(bytes, l3 + arpAt.op);
  if (op === ARPOP_REQUEST) return `Request who-has ${target} tell ${sender}, length ${end - l3}`;
  const what = op === ARPOP_REPLY ? `Reply ${sender} is-at ${formatMac(bytes, l3 + arpAt.sha)}` : `Unknown (${op})`;
  return `${what}, length ${end - l3}`;
}

function tcpOption(bytes: Uint8Array, at: number, length: number): string {
  const kind = bytes[at];
  if (kind === 2 && length === 4) return `mss ${be16dec(bytes, at + 2)}`;
  if (kind === 3 && length === 3) return `wscale ${bytes[at + 2]}`;
  if (kind === 4) return "sackOK";
  if (kind === 5) return `sack ${(length - 2) >> 3}`;
  if (kind === 8 && length === 10) return `TS val ${be32dec(bytes, at + 2)} ecr ${be32dec(bytes, at + 6)}`;
  return `unknown-${kind}`;
}

function* tcpOptions({ bytes, l4, payload }: FrameLayout): Generator<string, void, void> {
  for (let at = l4 + tcphdr.size; at < payload;) {
    if (bytes[at] === 0) return yield "eol";
    const length = bytes[at] === 1 ? 1 : bytes[at + 1];
    if (bytes[at] !== 1 && !(length >= 2 && at + length <= payload)) return yield "bad opt";
    yield bytes[at] === 1 ? "nop" : tcpOption(bytes, at, length);
    at += length;
  }
}

function tcpText(frame: FrameLayout): string {
  const { bytes, l4, payloadLength } = frame;
  const flags = bytes[l4 + tcpAt.flags];
  const seq = be32dec(bytes, l4 + tcpAt.seq);
  const parts = [`Flags [${[...TCP_FLAGS].filter((_letter, bit) => (flags >> bit) & 1).join("") || "none"}]`];
  if (payloadLength > 0) parts.push(`seq ${seq}:${(seq + payloadLength) >>> 0}`);
  else if ((flags & (TH_SYN | TH_FIN | TH_RST)) !== 0) parts.push(`seq ${seq}`);
  if ((flags & TH_ACK) !== 0) parts.push(`ack ${be32dec(bytes, l4 + tcpAt.ack)}`);
  parts.push(`win ${be16dec(bytes, l4 + tcpAt.win)}`);
  const options = [...tcpOptions(frame)];
  if (options.length > 0) parts.push(`options [${options.join(",")}]`);
  return `${parts.join(", ")}, length ${payloadLength}`;
}

function icmpText({ bytes, l4, l4End, protocol }: FrameLayout): string {
  const [name, request, reply] =
    protocol === IPPROTO_ICMP ? ["ICMP", ICMP_ECHO, ICMP_ECHOREPLY] : ["ICMP6,", ICMP6_ECHO_REQUEST, ICMP6_ECHO_REPLY];
  const type = bytes[l4 + icmpAt.type];
  const what =
    (type === request || type === reply) && l4 + icmpAt.seq + 2 <= l4End
      ? `echo ${type === reply ? "reply" : "request"}, id ${be16dec(bytes, l4 + icmpAt.id)}, seq ${be16dec(bytes, l4 + icmpAt.seq)}`
      : `type-#${type}`;
  return `${name} ${what}, length ${l4End - l4}`;
}

function transportText(frame: FrameLayout): string {
  if (frame.l4 < 0) return frame.problem === null ? `ip-proto-${frame.protocol}` : `[${frame.problem}]`;
  if (frame.protocol === IPPROTO_TCP) return tcpText(frame);
  return frame.protocol === IPPROTO_UDP ? `UDP, length ${frame.payloadLength}` : icmpText(frame);
}

function ipText(frame: FrameLayout): string {
  if (frame.ipVersion === 0) return `[${frame.problem}]`;
  const ports = portsOf(frame);
  const ends = [frame.source, frame.destination].map((at, i) =>
    [addressAt(frame, at), ...ports.slice(i, i + 1)].join("."),
  );
  return `${ends.join(" > ")}: ${transportText(frame)}`;
}

function typeText(type: number): string {
  return `ethertype ${ETHERTYPES.get(type) ?? "Unknown"} (0x${type.toString(16).padStart(4, "0")})`;
}

function etherText({ bytes, end, vlanTags }: FrameLayout): string {
  let text = `${formatMac(bytes, ETHER_ADDR_LEN)} > ${formatMac(bytes)}, ${typeText(be16dec(bytes, 2 * ETHER_ADDR_LEN))}, length ${end}: `;
  for (let tag = 0; tag < vlanTags; tag++) {
    const at = ETHER_HDR_LEN + tag * ETHER_VLAN_ENCAP_LEN;
    text += `vlan ${be16dec(bytes, at) & 0xfff}, p ${bytes[at] >> 5}, ${typeText(be16dec(bytes, at + 2))}, `;
  }
  return text;
}

export function packetText(frame: FrameLayout, withEthernet: boolean): string {
  const { etherType } = frame;
  if (frame.l3 < 0) return " [|ether]";
  const label = (name: string): string => (withEthernet ? etherText(frame) : name);
  if (etherType === ETHERTYPE_ARP) return label("ARP, ") + arpText(frame);
  if (etherType === ETHERTYPE_IP) return label("IP ") + ipText(frame);
  if (etherType === ETHERTYPE_IPV6) return label("IP6 ") + ipText(frame);
  return etherText(frame).trimEnd();
}
