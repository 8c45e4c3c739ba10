/** Pseudo-header sums. Arguments and results are in host order, and a result is folded but not inverted. */

import { foldSum } from "../libkern/checksum";
import { ip6_hdr, ip6At } from "./ip6";

export function in_pseudo(a: number, b: number, c: number): number {
  return foldSum((a >>> 16) + (a & 0xffff) + (b >>> 16) + (b & 0xffff) + (c >>> 16) + (c & 0xffff));
}

export function in6_cksum_pseudo(ip6: ip6_hdr, len: number, nxt: number, csum: number): number {
  let sum = len + nxt + csum;
  for (let at = ip6At.src; at < ip6_hdr.size; at += 2) sum += ip6.dataView.getUint16(ip6.byteOffset + at);
  return foldSum(sum);
}
