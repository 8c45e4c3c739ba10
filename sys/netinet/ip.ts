/** netinet/ip.h. */

import { defineStruct, offsetof, type View } from "../libkern/struct";

export const IP_MAXPACKET = 65535;
export const IPDEFTTL = 64;

export const IP_DF = 0x4000;
export const IP_MF = 0x2000;
export const IP_OFFMASK = 0x1fff;

export const ip = defineStruct(20, {
  ip_hl: "u8:4",
  ip_v: "u8:4",
  ip_tos: "u8",
  ip_len: "be16",
  ip_id: "be16",
  ip_off: "be16",
  ip_ttl: "u8",
  ip_p: "u8",
  ip_sum: "be16",
  ip_src: "be32",
  ip_dst: "be32",
});
export type ip = View<typeof ip>;

/** Where the fields lie, for code that works on plain bytes. */
export const ipAt = {
  tos: offsetof(ip, "ip_tos"),
  len: offsetof(ip, "ip_len"),
  id: offsetof(ip, "ip_id"),
  off: offsetof(ip, "ip_off"),
  ttl: offsetof(ip, "ip_ttl"),
  p: offsetof(ip, "ip_p"),
  sum: offsetof(ip, "ip_sum"),
  src: offsetof(ip, "ip_src"),
  dst: offsetof(ip, "ip_dst"),
} as const;
