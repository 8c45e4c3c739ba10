/** Receive with LRO: a packet is one frame unchanged, or several of a TCP stream, joined so that TCP misses nothing. */

import { be16dec, be32dec, copyBytes } from "../../sys/libkern/bytes";
import { IPPROTO_TCP } from "../../sys/netinet/in";
import { ipAt } from "../../sys/netinet/ip";
import { SEQ_GT, tcpAt, tcphdr, TCPOLEN_TSTAMP_APPA, TCPOPT_TSTAMP_HDR } from "../../sys/netinet/tcp";
import { TH_CWR, TH_FIN, TH_PUSH, TH_RST, TH_SYN, TH_URG } from "../../sys/netinet/tcp";
import { type Arrival, SAME } from "./arrival";
import type { CapturedFrame } from "./capturedFrame";
import { acceptAnyValue, compareChecksums, compareHeaders, expected, expectPacketEnd } from "./expectedHeaders";
import type { Passage, Rule } from "./rule";

const NEVER_MERGED = TH_SYN | TH_FIN | TH_RST | TH_URG | TH_CWR;
const IPV6_TRAFFIC_CLASS = 0x0ff0;

function tcp16({ bytes, layout }: CapturedFrame, field: number): number {
  return be16dec(bytes, layout.l4 + field);
}

function tcp32({ bytes, layout }: CapturedFrame, field: number): number {
  return be32dec(bytes, layout.l4 + field);
}

/** It holds ECN's marks. */
function trafficClass({ bytes, layout }: CapturedFrame): number {
  return layout.ipVersion === 4 ? bytes[layout.l3 + ipAt.tos] : be16dec(bytes, layout.l3) & IPV6_TRAFFIC_CLASS;
}

function isMergeable(frame: CapturedFrame): boolean {
  const { layout } = frame;
  if (layout.protocol !== IPPROTO_TCP || !layout.isWholeMessage || layout.hasOptions) return false;
  return (tcp16(frame, tcpAt.off) & NEVER_MERGED) === 0 && !frame.hasBadChecksum;
}

/** Only timestamps may differ. The headers are of one length. */
function haveLikeOptions(a: CapturedFrame, b: CapturedFrame): boolean {
  const length = a.layout.payload - a.layout.l4;
  const isTimestamps = length === tcphdr.size + TCPOLEN_TSTAMP_APPA && tcp32(a, tcphdr.size) === TCPOPT_TSTAMP_HDR;
  const end = isTimestamps ? tcphdr.size + 4 : length;
  for (let at = tcphdr.size; at < end; at += 4) if (tcp32(a, at) !== tcp32(b, at)) return false;
  return true;
}

function mayFollow(last: CapturedFrame, next: CapturedFrame): boolean {
  if (!isMergeable(next) || trafficClass(last) !== trafficClass(next)) return false;
  // This word is the header's length and its flags.
  if (((tcp16(last, tcpAt.off) ^ tcp16(next, tcpAt.off)) & ~TH_PUSH) !== 0 || !haveLikeOptions(last, next))
    return false;
  if (((tcp32(next, tcpAt.seq) - tcp32(last, tcpAt.seq)) | 0) !== last.layout.payloadLength) return false;
  if (next.layout.payloadLength > 0 || SEQ_GT(tcp32(next, tcpAt.ack), tcp32(last, tcpAt.ack))) return true;
  // TCP counts duplicate ACKs, so none may vanish.
  return tcp32(next, tcpAt.ack) === tcp32(last, tcpAt.ack) && tcp16(next, tcpAt.win) > tcp16(last, tcpAt.win);
}

/** Bare ACKs add no data, so only this tells whether the packet stands for them too. */
function acknowledgesAs({ bytes }: Arrival, frame: CapturedFrame): boolean {
  const { l4 } = frame.layout;
  return (
    be32dec(bytes, l4 + tcpAt.ack) === tcp32(frame, tcpAt.ack) &&
    be16dec(bytes, l4 + tcpAt.win) === tcp16(frame, tcpAt.win)
  );
}

/** The frames, from `first` on, that the packet claims to hold, as far as they may be joined. */
function membersOf(arrival: Arrival, first: Passage): CapturedFrame[] {
  const members = [first.frame];
  let end = first.frame.layout.l4End;
  for (let last = first; end < arrival.length || !acknowledgesAs(arrival, last.frame);) {
    const next = last.successor;
    if (next === null || !mayFollow(last.frame, next.frame)) break;
    members.push(next.frame);
    end += next.frame.layout.payloadLength;
    last = next;
  }
  return members;
}

/** The first frame's headers, with the last one's ACK, window and timestamps. */
function compareMergedHeaders(arrival: Arrival, members: readonly CapturedFrame[], end: number): number {
  const { bytes, layout } = members[0];
  const { l4, payload } = layout;
  const last = members[members.length - 1].bytes;
  copyBytes(bytes, 0, expected, 0, payload);
  expectPacketEnd(layout, end);
  copyBytes(last, l4 + tcpAt.ack, expected, l4 + tcpAt.ack, 4);
  copyBytes(last, l4 + tcpAt.win, expected, l4 + tcpAt.win, 2);
  copyBytes(last, l4 + tcphdr.size, expected, l4 + tcphdr.size, payload - l4 - tcphdr.size);

  // A device passes on the PSH of a later segment, and tcp_lro does not.
  const flags = l4 + tcpAt.flags;
  const isPushed = members.some((member) => (member.bytes[flags] & TH_PUSH) !== 0);
  if (isPushed && arrival.bytes[flags] === (bytes[flags] | TH_PUSH)) acceptAnyValue(arrival, flags, 1);
  return compareHeaders(arrival, layout);
}

export const mergeRule: Rule = (arrival, first, extent) => {
  const alone = arrival.compareWhole(first.frame);
  if (alone === SAME || !isMergeable(first.frame)) return alone;
  const members = membersOf(arrival, first);
  if (members.length === 1) return alone;

  let at = first.frame.layout.payload;
  const end = members.reduce((sum, { layout }) => sum + layout.payloadLength, at);
  let offset = compareMergedHeaders(arrival, members, end);
  for (const { view, layout } of members) {
    if (offset === SAME) offset = arrival.compareRange(at, view, layout.payload, layout.payloadLength);
    at += layout.payloadLength;
  }
  if (offset === SAME && arrival.length > end) offset = end;
  extent.frames = members.length;
  // A frame that came alone, but with a byte changed, agrees further with itself than with any merge.
  return offset === SAME ? compareChecksums(arrival) : Math.max(offset, alone);
};
