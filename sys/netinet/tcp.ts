/** netinet/tcp.h. */

import { defineStruct, offsetof, type View } from "../libkern/struct";

export const TH_FIN = 0x01;
export const TH_SYN = 0x02;
export const TH_RST = 0x04;
export const TH_PUSH = 0x08;
export const TH_ACK = 0x10;
export const TH_URG = 0x20;
export const TH_ECE = 0x40;
export const TH_CWR = 0x80;

/** Two NOPs and a timestamp option: the first four bytes, and the whole length. */
export const TCPOPT_TSTAMP_HDR = 0x0101080a;
export const TCPOLEN_TSTAMP_APPA = 12;

export const tcphdr = defineStruct(20, {
  th_sport: "be16",
  th_dport: "be16",
  th_seq: "be32",
  th_ack: "be32",
  th_x2: "u8:4",
  th_off: "u8:4",
  th_flags: "u8",
  th_win: "be16",
  th_sum: "be16",
  th_urp: "be16",
});
export type tcphdr = View<typeof tcphdr>;

/** Where the fields lie, for code that works on plain bytes. `off` is the byte whose high half is th_off. */
export const tcpAt = {
  sport: offsetof(tcphdr, "th_sport"),
  dport: offsetof(tcphdr, "th_dport"),
  seq: offsetof(tcphdr, "th_seq"),
  ack: offsetof(tcphdr, "th_ack"),
  off: offsetof(tcphdr, "th_x2"),
  flags: offsetof(tcphdr, "th_flags"),
  win: offsetof(tcphdr, "th_win"),
  sum: offsetof(tcphdr, "th_sum"),
  urp: offsetof(tcphdr, "th_urp"),
} as const;

/** Whether `a` comes after `b`, where numbers wrap at 2^32. */
export function SEQ_GT(a: number, b: number): boolean {
  return ((a - b) | 0) > 0;
}
