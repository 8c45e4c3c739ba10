/** Frames and mbuf chains for the port's tests. */

import { expect } from "chai";
import type { mbuf, pkthdr } from "../../../sys/kern/mbuf";
import { chainFromBytes, chainWithShape } from "../../../sys/kern/mbufBytes";
import * as flags from "../../../sys/kern/mbufFlags";
import { IPPROTO_TCP } from "../../../sys/netinet/in";
import type { TcpFields } from "../../../sys/netinet/frameBuilder";
import { fillIpChecksum, seedL4Checksum } from "../../../sys/netinet/frameChecksums";
import { FrameLayout } from "../../../sys/netinet/frameLayout";
import { tcp, udp } from "../../support/frames";

const NOISE = Uint8Array.from({ length: 80_000 }, (_, i) => Math.imul(i * i + i, 0x9e3779b1) >>> 24);

/** Bytes that differ with `salt`. */
export function noise(length: number, salt = 0) {
  return NOISE.subarray(salt % 9973, (salt % 9973) + length);
}

export function times<T>(count: number, make: (index: number) => T) {
  return Array.from({ length: count }, (_, index) => make(index));
}

export function sum(numbers: readonly number[]) {
  return numbers.reduce((total, number) => total + number, 0);
}

/** A UDP frame of exactly this length. All belong to one flow, and `salt` tells them apart. */
export function sized(length: number, salt = 0) {
  return udp({ payload: noise(length - 42, salt), ipId: salt & 0xffff });
}

export function distinct(count: number, length: number, firstSalt = 0) {
  return times(count, (i) => sized(length, firstSalt + i));
}

/** One TCP stream's `length` bytes, cut as a sender, or a device that does TSO, would. */
export function segments(length: number, mss: number, fields: TcpFields = {}) {
  return times(Math.ceil(length / mss), (i) =>
    tcp({ ...fields, seq: 1 + i * mss, ipId: i, payload: noise(length).subarray(i * mss, (i + 1) * mss) }),
  );
}

/** What all of `frames` carry above TCP or UDP. */
export function payloadOf(frames: readonly (Uint8Array | { bytes: Uint8Array })[]) {
  return Buffer.concat(frames.map(bytesOf).map((bytes) => bytes.subarray(new FrameLayout().parse(bytes).payload)));
}

/** The lengths of mbufs that hold `length` bytes: first those of `head`, then pieces of one size. */
export function shape(length: number, piece: number, ...head: number[]) {
  const rest = length - sum(head);
  return [...head, ...times(Math.ceil(rest / piece), (i) => Math.min(piece, rest - i * piece))];
}

interface ChainFields extends Partial<pkthdr> {
  lengths?: readonly number[];
}

/** A packet as the stack hands it down. With a `flowid`, it is hashed. */
export function chain(frame: Uint8Array, { lengths, ...header }: ChainFields = {}): mbuf {
  const m = lengths === undefined ? chainFromBytes(frame) : chainWithShape(frame, lengths);
  Object.assign(m.m_pkthdr, header.flowid === undefined ? {} : { rsstype: flags.M_HASHTYPE_OPAQUE }, header);
  return m;
}

/** A TCP or UDP packet whose checksum is left to the device, and with `tso_segsz` its segmentation too. */
export function offloaded(frame: Uint8Array, fields: ChainFields = {}) {
  const layout = new FrameLayout().parse(frame.slice());
  seedL4Checksum(layout);
  const [forTcp, forUdp, forTso] =
    layout.ipVersion === 6
      ? [flags.CSUM_IP6_TCP, flags.CSUM_IP6_UDP, flags.CSUM_IP6_TSO]
      : [flags.CSUM_IP_TCP, flags.CSUM_IP_UDP, flags.CSUM_IP_TSO];
  const csum_flags = (layout.protocol === IPPROTO_TCP ? forTcp : forUdp) | (fields.tso_segsz ? forTso : 0);
  return chain(layout.bytes, { csum_flags, ...fields });
}

/** The TSO packet that must become `segments(length, mss, fields)`. `cut` gives its mbufs' lengths from its own. */
export function tso(length: number, mss: number, fields: TcpFields = {}, cut = (total: number) => shape(total, 8192)) {
  const frame = tcp({ ...fields, payload: noise(length) });
  return offloaded(frame, { tso_segsz: mss, lengths: cut(frame.length) });
}

export function withFlippedBit(frame: Uint8Array, offset: number) {
  return frame.with(offset, frame.at(offset) ^ 1);
}

/** The last fragment of a UDP datagram over IPv4, with so many bytes of data. */
export function lastFragment(length: number) {
  const frame = udp({ payload: noise(length) }).slice(0, 34 + length);
  const view = new DataView(frame.buffer);
  view.setUint16(16, 20 + length);
  view.setUint16(20, 1480 / 8);
  fillIpChecksum(new FrameLayout().parse(frame));
  return frame;
}

function bytesOf(frame: Uint8Array | { bytes: Uint8Array }) {
  return frame instanceof Uint8Array ? frame : frame.bytes;
}

/** The same frames in the same order. Far quicker than a deep comparison, and it names the first that differs. */
export function expectFrames(actual: readonly (Uint8Array | { bytes: Uint8Array })[], expected: readonly Uint8Array[]) {
  const frames = actual.map(bytesOf);
  expect(frames.length, "the number of frames").to.equal(expected.length);
  const wrong = frames.findIndex((frame, i) => Buffer.compare(frame, expected[i]) !== 0);
  if (wrong < 0) return;
  const [got, wanted] = [frames[wrong], expected[wrong]].map((frame) => Buffer.from(frame).toString("hex"));
  expect(got, `frame ${wrong}`).to.equal(wanted);
}
