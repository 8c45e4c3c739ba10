/** Ethernet, IPv4 and IPv6 addresses as text. Each parser gives null for text that is no such address. */

import { be16dec, be16enc, toHex } from "../libkern/bytes";
import { arrayOf } from "../libkern/cIdioms";

export function parseMac(text: string): Uint8Array | null {
  if (!/^[\da-f]{1,2}(:[\da-f]{1,2}){5}$/i.test(text)) return null;
  return Uint8Array.from(text.split(":"), (part) => parseInt(part, 16));
}

export function formatMac(bytes: Uint8Array, offset = 0): string {
  return toHex(bytes.subarray(offset, offset + 6), ":");
}

/** Four decimal parts. A leading zero is refused, because inet_aton(3) would read it as octal. */
export function parseIpv4(text: string): number | null {
  const parts = text.split(".");
  if (parts.length !== 4 || !parts.every((part) => /^(0|[1-9]\d{0,2})$/.test(part) && Number(part) < 256)) return null;
  return parts.reduce((address, part) => address * 256 + Number(part), 0);
}

export function formatIpv4(address: number): string {
  return [24, 16, 8, 0].map((shift) => (address >>> shift) & 0xff).join(".");
}

export function netmaskOf(prefixLength: number): number {
  return prefixLength === 0 ? 0 : (-1 << (32 - prefixLength)) >>> 0;
}

/** The number of leading ones. */
export function prefixLengthOf(netmask: number): number {
  return Math.clz32(~netmask);
}

export function parseIpv6(text: string): Uint8Array | null {
  const lastColon = text.lastIndexOf(":") + 1;
  const embedded = parseIpv4(text.slice(lastColon));
  if (embedded !== null) {
    text = `${text.slice(0, lastColon)}${(embedded >>> 16).toString(16)}:${(embedded & 0xffff).toString(16)}`;
  }
  const halves = text.split("::").map((half) => (half === "" ? [] : half.split(":")));
  const given = halves.flat();
  if (halves.length > 2 || (halves.length === 2 ? given.length > 7 : given.length !== 8)) return null;
  if (!given.every((group) => /^[\da-f]{1,4}$/i.test(group))) return null;

  const address = new Uint8Array(16);
  for (const [i, group] of given.entries()) {
    be16enc(address, 2 * (i < halves[0].length ? i : i + 8 - given.length), parseInt(group, 16));
  }
  return address;
}

/** As RFC 5952 asks: the first of the longest runs of two or more zero groups becomes "::". */
export function formatIpv6(bytes: Uint8Array, offset = 0): string {
  const text = arrayOf(8, (i) => be16dec(bytes, offset + 2 * i).toString(16)).join(":");
  for (let zeros = 8; zeros >= 2; zeros--) {
    const run = new RegExp(`(^|:)0(:0){${zeros - 1}}(:|$)`);
    if (run.test(text)) return text.replace(run, "::");
  }
  return text;
}
