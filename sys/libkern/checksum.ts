/** The Internet checksum (RFC 1071). A sum is a number that reads its bytes high first; none here is inverted. */

/** Folds the carries of a sum back into 16 bits. */
export function foldSum(sum: number): number {
  while (sum > 0x7fffffff) sum = (sum % 0x10000) + Math.floor(sum / 0x10000);
  sum = (sum & 0xffff) + (sum >>> 16);
  return (sum & 0xffff) + (sum >>> 16);
}

/** The ones' complement sum of `length` bytes and `initial`. An odd last byte counts as a high one. */
export function sumBytes(bytes: Uint8Array, offset: number, length: number, initial = 0): number {
  const end = offset + length;
  let sum = initial;
  let i = offset;
  for (; i + 1 < end; i += 2) sum += (bytes[i] << 8) | bytes[i + 1];
  if (i < end) sum += bytes[i] << 8;
  return foldSum(sum);
}
