/** Checks and writes the checksums of a parsed frame, in its own bytes. Nothing here allocates. */

import { be16dec, be16enc } from "../libkern/bytes";
import { sumBytes } from "../libkern/checksum";
import type { FrameLayout } from "./frameLayout";
import { icmpAt } from "./icmp";
import { IPPROTO_ICMP, IPPROTO_TCP, IPPROTO_UDP } from "./in";
import { ipAt } from "./ip";
import { tcpAt } from "./tcp";
import { udpAt } from "./udp";

/** "none": the frame has no such checksum, or not all that it covers. */
export type ChecksumVerdict = "good" | "bad" | "none";

function ipHeaderSum({ bytes, l3 }: FrameLayout): number {
  return sumBytes(bytes, l3, (bytes[l3] & 0xf) * 4);
}

export function verifyIpChecksum(frame: FrameLayout): ChecksumVerdict {
  if (frame.ipVersion !== 4) return "none";
  return ipHeaderSum(frame) === 0xffff ? "good" : "bad";
}

export function fillIpChecksum(frame: FrameLayout): void {
  if (frame.ipVersion !== 4) return;
  be16enc(frame.bytes, frame.l3 + ipAt.sum, 0);
  be16enc(frame.bytes, frame.l3 + ipAt.sum, ~ipHeaderSum(frame));
}

/** Where the transport checksum lies in `frame.bytes`. The frame must have an `l4`. */
export function l4ChecksumAt({ l4, protocol }: FrameLayout): number {
  return l4 + (protocol === IPPROTO_TCP ? tcpAt.sum : protocol === IPPROTO_UDP ? udpAt.sum : icmpAt.cksum);
}

/** Folded, and not inverted. ICMP for IPv4 has no pseudo-header. */
function pseudoHeaderSum(frame: FrameLayout): number {
  const { bytes, protocol, addressLength } = frame;
  if (protocol === IPPROTO_ICMP) return 0;
  const sum = sumBytes(bytes, frame.source, addressLength, protocol + frame.l4End - frame.l4);
  return sumBytes(bytes, frame.destination, addressLength, sum);
}

/** UDP over IPv4 may go without a checksum. */
export function omitsL4Checksum(frame: FrameLayout): boolean {
  return frame.ipVersion === 4 && frame.protocol === IPPROTO_UDP && be16dec(frame.bytes, l4ChecksumAt(frame)) === 0;
}

/** For TCP, UDP, ICMP and ICMPv6. */
export function verifyL4Checksum(frame: FrameLayout): ChecksumVerdict {
  if (!frame.isWholeMessage || omitsL4Checksum(frame)) return "none";
  if (frame.protocol === IPPROTO_UDP && be16dec(frame.bytes, l4ChecksumAt(frame)) === 0) return "bad";
  return sumBytes(frame.bytes, frame.l4, frame.l4End - frame.l4, pseudoHeaderSum(frame)) === 0xffff ? "good" : "bad";
}

/** Leaves the pseudo-header's sum, length included, in the checksum field, as FreeBSD does for a device to finish. */
export function seedL4Checksum(frame: FrameLayout): void {
  if (frame.isWholeMessage) be16enc(frame.bytes, l4ChecksumAt(frame), pseudoHeaderSum(frame));
}

export function fillL4Checksum(frame: FrameLayout): void {
  if (!frame.isWholeMessage) return;
  seedL4Checksum(frame);
  const checksum = sumBytes(frame.bytes, frame.l4, frame.l4End - frame.l4) ^ 0xffff;
  be16enc(frame.bytes, l4ChecksumAt(frame), checksum === 0 && frame.protocol === IPPROTO_UDP ? 0xffff : checksum);
}

export function fillChecksums(frame: FrameLayout): void {
  fillIpChecksum(frame);
  fillL4Checksum(frame);
}
