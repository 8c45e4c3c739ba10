/** Reads ICMP echo messages out of IPv4 frames. */

import { be16dec, be32dec } from "../libkern/bytes";
import { verifyL4Checksum } from "./frameChecksums";
import type { FrameLayout } from "./frameLayout";
import { ICMP_ECHO, ICMP_ECHOREPLY, icmpAt } from "./icmp";
import { IPPROTO_ICMP } from "./in";
import { ipAt } from "./ip";

/** The fields are those of `buildPing`. */
export interface Echo {
  readonly reply: boolean;
  readonly src: number;
  readonly dst: number;
  readonly ttl: number;
  readonly id: number;
  readonly seq: number;
  /** Part of the frame's bytes, not a copy. */
  readonly payload: Uint8Array;
}

/** Null unless the frame is a whole echo request or reply with a good ICMP checksum. */
export function readEcho(frame: FrameLayout): Echo | null {
  const { bytes, l3, l4 } = frame;
  if (frame.protocol !== IPPROTO_ICMP || !frame.isWholeMessage) return null;
  const type = bytes[l4 + icmpAt.type];
  if ((type !== ICMP_ECHO && type !== ICMP_ECHOREPLY) || verifyL4Checksum(frame) !== "good") return null;
  return {
    reply: type === ICMP_ECHOREPLY,
    src: be32dec(bytes, l3 + ipAt.src),
    dst: be32dec(bytes, l3 + ipAt.dst),
    ttl: bytes[l3 + ipAt.ttl],
    id: be16dec(bytes, l4 + icmpAt.id),
    seq: be16dec(bytes, l4 + icmpAt.seq),
    payload: bytes.subarray(frame.payload, frame.l4End),
  };
}
