/** Transmit with offload: a frame gets right checksums, and TCP may be cut into segments that fit the MTU. */

import { be16dec, be16enc, be32dec, be32enc, copyBytes } from "../../sys/libkern/bytes";
import { ETHER_HDR_LEN } from "../../sys/net/ethernet";
import { IPPROTO_HOPOPTS, IPPROTO_TCP } from "../../sys/netinet/in";
import { ipAt } from "../../sys/netinet/ip";
import { ip6_hdr, ip6At } from "../../sys/netinet/ip6";
import { tcpAt, TH_CWR, TH_FIN, TH_PUSH, TH_URG } from "../../sys/netinet/tcp";
import { type Arrival, SAME } from "./arrival";
import type { CapturedFrame } from "./capturedFrame";
import { acceptAnyValue, compareChecksums, compareHeaders, expected, expectPacketEnd } from "./expectedHeaders";
import type { Extent, Passage, Rule } from "./rule";

/** A hop-by-hop header's length, 0, and the type of its first option, Jumbo Payload. */
const JUMBO_HEADER_START = 0x00c2;
const JUMBO_HEADER_LENGTH = 8;

function compareChecksummed(arrival: Arrival, { bytes, view, layout }: CapturedFrame): number {
  copyBytes(bytes, 0, expected, 0, layout.payload);
  let offset = compareHeaders(arrival, layout);
  if (offset === SAME) offset = arrival.compareRange(layout.payload, view, layout.payload, layout.end - layout.payload);
  if (offset === SAME && arrival.length > layout.end) offset = layout.end;
  return offset === SAME ? compareChecksums(arrival) : offset;
}

/** Copies the headers, but for the one with which Linux marks IPv6 over 64 KiB. Returns how much it left out. */
function expectWireHeaders({ bytes, layout }: CapturedFrame): number {
  const { l3, payload } = layout;
  const after = l3 + ip6_hdr.size;
  copyBytes(bytes, 0, expected, 0, payload);
  const mayBeJumbo = layout.ipVersion === 6 && layout.lengthOmitted && bytes[l3 + ip6At.nxt] === IPPROTO_HOPOPTS;
  if (!mayBeJumbo || be16dec(bytes, after + 1) !== JUMBO_HEADER_START) return 0;
  expected[l3 + ip6At.nxt] = bytes[after];
  expected.copyWithin(after, after + JUMBO_HEADER_LENGTH, payload);
  return JUMBO_HEADER_LENGTH;
}

/** FIN and PSH belong to the last segment, CWR to the first, and URG to those before the urgent point. */
function expectFlags(th: number, from: number, isLast: boolean): void {
  let cleared = isLast ? 0 : TH_FIN | TH_PUSH;
  if (from > 0) cleared |= TH_CWR;
  if (from > 0 && (expected[th + tcpAt.flags] & TH_URG) !== 0) {
    const urgent = Math.max(be16dec(expected, th + tcpAt.urp) - from, 0);
    be16enc(expected, th + tcpAt.urp, urgent);
    if (urgent === 0) cleared |= TH_URG;
  }
  expected[th + tcpAt.flags] &= ~cleared;
}

function compareSegment(arrival: Arrival, { frame, dataSeen }: Passage, extent: Extent, mtu: number): number {
  const { layout } = frame;
  const { payloadLength } = layout;
  const removed = expectWireHeaders(frame);
  const th = layout.l4 - removed;
  const headerLength = layout.payload - removed;

  const sequence = be32dec(expected, th + tcpAt.seq);
  const claimed = (be32dec(arrival.bytes, th + tcpAt.seq) - sequence) >>> 0;
  const from = claimed < payloadLength ? claimed : dataSeen;
  const offered = Math.min(arrival.length, mtu + ETHER_HDR_LEN) - headerLength;
  const length = Math.min(Math.max(offered, 1), payloadLength - from);
  const isLast = from + length === payloadLength;

  expectPacketEnd(layout, headerLength + length);
  if (layout.ipVersion === 4 && from > 0) acceptAnyValue(arrival, layout.l3 + ipAt.id, 2);
  be32enc(expected, th + tcpAt.seq, sequence + from);
  expectFlags(th, from, isLast);
  extent.frames = isLast ? 1 : 0;
  extent.dataFrom = from;
  extent.dataLength = length;

  let offset = compareHeaders(arrival, layout, removed);
  if (offset === SAME) offset = arrival.compareRange(headerLength, frame.view, layout.payload + from, length);
  if (offset === SAME && arrival.length > headerLength + length) offset = headerLength + length;
  return offset === SAME ? compareChecksums(arrival) : offset;
}

export function segmentRule(mtu: number): Rule {
  return (arrival, passage, extent) => {
    const { frame } = passage;
    const { layout } = frame;
    if (!passage.isOffloaded) return arrival.compareWhole(frame);
    const mayBeCut = layout.protocol === IPPROTO_TCP && (layout.lengthOmitted || layout.end > mtu + ETHER_HDR_LEN);
    const isWhole = arrival.length === layout.end && arrival.layout.lengthOmitted === layout.lengthOmitted;
    return mayBeCut && !isWhole ? compareSegment(arrival, passage, extent, mtu) : compareChecksummed(arrival, frame);
  };
}
