/** ARP's message, for IPv4 over Ethernet. */

import { be16dec } from "../libkern/bytes";
import { ETHER_ADDR_LEN, ETHERTYPE_IP } from "../net/ethernet";

export const ARPHRD_ETHER = 1;
export const ARPOP_REQUEST = 1;
export const ARPOP_REPLY = 2;

/** Where the fields lie: the sender's and the target's hardware and protocol addresses come last. */
export const arpAt = { hrd: 0, pro: 2, hln: 4, pln: 5, op: 6, sha: 8, spa: 14, tha: 18, tpa: 24, end: 28 } as const;

/** Whether the bytes from `at` to `end` begin with such a message. */
export function isEtherArp(bytes: Uint8Array, at: number, end: number): boolean {
  return (
    at + arpAt.end <= end &&
    be16dec(bytes, at + arpAt.hrd) === ARPHRD_ETHER &&
    be16dec(bytes, at + arpAt.pro) === ETHERTYPE_IP &&
    bytes[at + arpAt.hln] === ETHER_ADDR_LEN &&
    bytes[at + arpAt.pln] === 4
  );
}
