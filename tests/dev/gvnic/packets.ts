/** Frames as a stack hands them to a driver, and frames that are wrong on purpose. */

import { be16enc } from "../../../sys/libkern/bytes";
import { sumBytes } from "../../../sys/libkern/checksum";
import type { TcpFields } from "../../../sys/netinet/frameBuilder";
import { tcp } from "../../support/frames";

/** A copy whose L4 checksum field holds the pseudo-header sum. */
export function seeded(frame: Uint8Array, l4: number, field: number, { l3 = 14, withLength = true } = {}) {
  const copy = frame.slice();
  const [addresses, bytes] = frame[l3] >> 4 === 6 ? [l3 + 8, 32] : [l3 + 12, 8];
  const rest = (field === 16 ? 6 : 17) + (withLength ? frame.length - l4 : 0);
  be16enc(copy, l4 + field, sumBytes(frame, addresses, bytes, rest));
  return copy;
}

export function tsoPacket(dqo: boolean, mss: number, fields: TcpFields) {
  const l4 = fields.ipv6 ? 54 : 34;
  const frame = seeded(tcp(fields), l4, 16, { withLength: !dqo });
  return [frame, { tso: { mss, l4, headers: l4 + 4 * (frame[l4 + 12] >> 4) } }] as const;
}

/** A copy with one byte inverted. A negative index counts from the end. */
export function spoiled(frame: Uint8Array, index: number) {
  return frame.with(index, ~(frame.at(index) ?? 0));
}

/** Makes an IPv4 frame a first fragment. */
export function asFragment(frame: Uint8Array) {
  const copy = frame.with(20, 0x20).fill(0, 24, 26);
  be16enc(copy, 24, ~sumBytes(copy, 14, 20));
  return copy;
}

export const counting = (length: number) => new Uint8Array(length).map((_, i) => i * 7 + (i >> 8));
export const range = (length: number) => Array.from({ length }, (_, i) => i);
