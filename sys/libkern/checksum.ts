/** The Internet checksum (RFC 1071). A sum is a number that reads its bytes high first; none here is inverted. */

import { arenaAddress, stage, sumInArena } from "./arena";
import { MAX_SUM_BYTES } from "./simd";

/** Up to this length a loop beats a copy to where the SIMD routine can reach. */
const SHORT_SUM = 96;

/** Folds the carries of a sum back into 16 bits. */
export function foldSum(sum: number): number {
  if (sum > 0x7fffffff) return foldWideSum(sum);
  sum = (sum & 0xffff) + (sum >>> 16);
  return (sum & 0xffff) + (sum >>> 16);
}

function foldWideSum(sum: number): number {
  return foldSum((sum % 0x10000) + Math.floor(sum / 0x10000)) | 0;
}

/** The ones' complement sum of `length` bytes and `initial`. An odd last byte counts as a high one. */
export function sumBytes(bytes: Uint8Array, offset: number, length: number, initial = 0): number {
  const at = arenaAddress(bytes, offset, length);
  if (at >= 0 && sumInArena !== null && length <= MAX_SUM_BYTES) return foldSum(initial + sumInArena(at, length));
  return foldSum(initial + sumElsewhere(bytes, offset, length));
}

function sumElsewhere(bytes: Uint8Array, offset: number, length: number): number {
  const end = offset + length;
  if (sumInArena !== null && length > SHORT_SUM && length <= MAX_SUM_BYTES && offset >= 0 && end <= bytes.length) {
    return sumInArena(stage(bytes, offset, length), length);
  }
  let sum = 0;
  let i = offset;
  for (; i + 1 < end; i += 2) sum += (bytes[i] << 8) | bytes[i + 1];
  if (i < end) sum += bytes[i] << 8;
  return foldSum(sum);
}
