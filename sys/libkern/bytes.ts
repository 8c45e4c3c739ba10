/** Reading, writing and copying bytes without allocating. */

import { arenaAddress, moveInArena } from "./arena";

export function be16dec(bytes: Uint8Array, offset: number): number {
  return (bytes[offset] << 8) | bytes[offset + 1];
}

export function be32dec(bytes: Uint8Array, offset: number): number {
  return ((be16dec(bytes, offset) << 16) | be16dec(bytes, offset + 2)) >>> 0;
}

export function be16enc(bytes: Uint8Array, offset: number, value: number): void {
  bytes[offset] = value >>> 8;
  bytes[offset + 1] = value;
}

export function be32enc(bytes: Uint8Array, offset: number, value: number): void {
  be16enc(bytes, offset, value >>> 16);
  be16enc(bytes, offset + 2, value);
}

/** Up to this length a loop beats making the subarray that `set` needs. */
const SHORT_COPY = 48;

export function copyBytes(source: Uint8Array, from: number, target: Uint8Array, to: number, length: number): void {
  if (from === 0 && length === source.length) target.set(source, to);
  else copyPart(source, from, target, to, length);
}

function copyPart(source: Uint8Array, from: number, target: Uint8Array, to: number, length: number): void {
  const sourceAt = arenaAddress(source, from, length);
  const targetAt = sourceAt < 0 ? -1 : arenaAddress(target, to, length);
  if (targetAt >= 0) moveInArena(targetAt, sourceAt, length);
  else if (source === target) target.copyWithin(to, from, from + length);
  else if (length > SHORT_COPY) target.set(source.subarray(from, from + length), to);
  else for (let i = 0; i < length; i++) target[to + i] = source[from + i];
}

/** Lower-case digits, two a byte. */
export function toHex(bytes: Uint8Array, separator = ""): string {
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join(separator);
}
