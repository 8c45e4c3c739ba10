/** The headers that an offloaded packet should have: its frame's, with the fields that offload rewrites. */

import { be16enc, copyBytes } from "../../sys/libkern/bytes";
import { l4ChecksumAt, verifyIpChecksum, verifyL4Checksum } from "../../sys/netinet/frameChecksums";
import type { FrameLayout } from "../../sys/netinet/frameLayout";
import { ipAt } from "../../sys/netinet/ip";
import { ip6_hdr, ip6At } from "../../sys/netinet/ip6";
import { viewOf } from "../capture/formats";
import { MAX_FRAME_BYTES } from "../capture/record";
import { type Arrival, SAME } from "./arrival";

const CHECKSUM_LENGTH = 2;

/** A rule copies the headers here, and edits them. IPv6 sets no useful limit to their length. */
export const expected = new Uint8Array(MAX_FRAME_BYTES);
const expectedView = viewOf(expected);

export function expectPacketEnd({ ipVersion, l3 }: FrameLayout, end: number): void {
  if (ipVersion === 4) be16enc(expected, l3 + ipAt.len, end - l3);
  else be16enc(expected, l3 + ip6At.plen, end - l3 - ip6_hdr.size);
}

export function acceptAnyValue(arrival: Arrival, at: number, length: number): void {
  copyBytes(arrival.bytes, at, expected, at, length);
}

/** Leaves the checksums to `compareChecksums`. The packet lacks `removed` bytes of the frame's IP headers. */
export function compareHeaders(arrival: Arrival, frame: FrameLayout, removed = 0): number {
  if (frame.ipVersion === 4) acceptAnyValue(arrival, frame.l3 + ipAt.sum, CHECKSUM_LENGTH);
  acceptAnyValue(arrival, l4ChecksumAt(frame) - removed, CHECKSUM_LENGTH);
  return arrival.compareRange(0, expectedView, 0, frame.payload - removed);
}

/** For a packet that is right in every other byte. */
export function compareChecksums({ layout }: Arrival): number {
  if (verifyIpChecksum(layout) === "bad") return layout.l3 + ipAt.sum;
  return verifyL4Checksum(layout) === "good" ? SAME : l4ChecksumAt(layout);
}
