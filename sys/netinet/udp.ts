/** netinet/udp.h. */

import { defineStruct, offsetof, type View } from "../libkern/struct";

export const udphdr = defineStruct(8, { uh_sport: "be16", uh_dport: "be16", uh_ulen: "be16", uh_sum: "be16" });
export type udphdr = View<typeof udphdr>;

/** Where the fields lie, for code that works on plain bytes. */
export const udpAt = {
  sport: offsetof(udphdr, "uh_sport"),
  dport: offsetof(udphdr, "uh_dport"),
  ulen: offsetof(udphdr, "uh_ulen"),
  sum: offsetof(udphdr, "uh_sum"),
} as const;
