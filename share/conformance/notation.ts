/** How traces write flag sets, hash types, checksums, ranges and payloads. */

import { crc32 } from "node:zlib";
import { type Reader, refuseValue, text } from "./json";

type Names = Readonly<Record<string, number>>;

/** Names the bits from `first` up. A `-` skips one. */
function bits(prefix: string, names: string, first = 0): Names {
  const entries = names.split(/\s+/).map((name, index) => [name, 2 ** (first + index)] as const);
  return Object.fromEntries(entries.filter(([name]) => name !== "-").map(([name, bit]) => [prefix + name, bit]));
}

// FreeBSD's values. A trace may name a flag that neither the driver nor the shim has a use for.

export const INTERFACE_FLAGS = bits(
  "IFF_",
  `UP BROADCAST DEBUG LOOPBACK POINTOPOINT NEEDSEPOCH DRV_RUNNING NOARP
   PROMISC ALLMULTI DRV_OACTIVE SIMPLEX LINK0 LINK1 LINK2 MULTICAST`,
);

export const CAPABILITIES = bits(
  "IFCAP_",
  `RXCSUM TXCSUM NETCONS VLAN_MTU VLAN_HWTAGGING JUMBO_MTU POLLING VLAN_HWCSUM
   TSO4 TSO6 LRO WOL_UCAST WOL_MCAST WOL_MAGIC TOE4 TOE6
   VLAN_HWFILTER NV VLAN_HWTSO LINKSTATE NETMAP RXCSUM_IPV6 TXCSUM_IPV6 HWSTATS
   TXRTLMT HWRXTSTMP MEXTPG TXTLS4 TXTLS6 VXLAN_HWCSUM VXLAN_HWTSO TXTLS_RTLMT`,
);

export const TRANSMIT_CHECKSUMS = bits(
  "CSUM_",
  "IP IP_UDP IP_TCP IP_SCTP IP_TSO IP_ISCSI - - - IP6_UDP IP6_TCP IP6_SCTP IP6_TSO IP6_ISCSI",
);

export const RECEIVE_CHECKSUMS = bits("", "IP_CHECKED IP_VALID PSEUDO_HDR DATA_VALID", 24);

export const LINK_STATES: Names = { UNKNOWN: 0, DOWN: 1, UP: 2 };

export const HASH_TYPES: Names = {
  NONE: 0,
  OPAQUE: 0x3f,
  OPAQUE_HASH: 0xbf,
  RSS_IPV4: 0x81,
  RSS_TCP_IPV4: 0x82,
  RSS_IPV6: 0x83,
  RSS_TCP_IPV6: 0x84,
  RSS_IPV6_EX: 0x85,
  RSS_TCP_IPV6_EX: 0x86,
  RSS_UDP_IPV4: 0x87,
  RSS_UDP_IPV6: 0x89,
  RSS_UDP_IPV6_EX: 0x8a,
};

/** A value that has no name is given in decimal. */
export function nameOf(value: number, table: Names): string {
  return Object.keys(table).find((name) => table[name] === value) ?? String(value);
}

export function flagNames(known: readonly string[]): Reader<string[]> {
  return (value, path) => {
    const names = value === "0" ? [] : text(value, path).split("|");
    const unknown = names.find((name) => !known.includes(name));
    return unknown === undefined ? names : refuseValue(unknown, path, `"0" or names from ${known.join("|")}`);
  };
}

export function flagSet(table: Names): Reader<number> {
  const names = flagNames(Object.keys(table));
  return (value, path) => names(value, path).reduce((set, name) => set | table[name], 0);
}

export function formatFlags(set: number, table: Names): string {
  const names: string[] = [];
  for (let bit = 1; bit < 2 ** 32; bit *= 2) if ((set & bit) !== 0) names.push(nameOf(bit, table));
  return names.sort().join("|") || "0";
}

export function hex(value: number, digits: number): string {
  return (value >>> 0).toString(16).padStart(digits, "0");
}

export function crc(data: string | Uint8Array): string {
  return hex(crc32(data), 8);
}

/** Such as `0-3,7`. */
export function formatRanges(numbers: readonly number[]): string {
  const ranges: { first: number; last: number }[] = [];
  for (const number of numbers.toSorted((a, b) => a - b)) {
    const range = ranges.at(-1);
    if (range?.last === number - 1) range.last = number;
    else ranges.push({ first: number, last: number });
  }
  return ranges.map(({ first, last }) => (first === last ? first : `${first}-${last}`)).join(",");
}

/** The first `length` bytes of payload number `k`. */
export function pattern(k: number, length: number): Uint8Array {
  const bytes = new Uint8Array(length);
  for (let i = 0; i < length; i++) bytes[i] = 37 * k + (k >> 8) + i + 11 * (i >> 8);
  return bytes;
}
