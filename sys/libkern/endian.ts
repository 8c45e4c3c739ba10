/** byteorder(9), on a little-endian host. Struct views swap for themselves, so only registers need these. */

export function htobe32(value: number): number {
  return ((value << 24) | ((value & 0xff00) << 8) | ((value >>> 8) & 0xff00) | (value >>> 24)) >>> 0;
}

export function be32toh(value: number): number {
  return htobe32(value);
}

export function htobe16(value: number): number {
  return ((value & 0xff) << 8) | ((value >>> 8) & 0xff);
}

export function be16toh(value: number): number {
  return htobe16(value);
}
