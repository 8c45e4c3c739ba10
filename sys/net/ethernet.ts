/** net/ethernet.h. */

import { array, defineStruct, type View } from "../libkern/struct";

export const ETHER_ADDR_LEN = 6;
export const ETHER_TYPE_LEN = 2;
export const ETHER_CRC_LEN = 4;
export const ETHER_HDR_LEN = 14;
export const ETHER_VLAN_ENCAP_LEN = 4;
export const ETHER_MIN_LEN = 64;
export const ETHERMTU = 1500;
export const ETHERMIN = ETHER_MIN_LEN - ETHER_HDR_LEN - ETHER_CRC_LEN;

export const ETHERTYPE_IP = 0x0800;
export const ETHERTYPE_ARP = 0x0806;
export const ETHERTYPE_VLAN = 0x8100;
export const ETHERTYPE_IPV6 = 0x86dd;
export const ETHERTYPE_QINQ = 0x88a8;

export const etherbroadcastaddr: Uint8Array = new Uint8Array(ETHER_ADDR_LEN).fill(0xff);

export const ether_header = defineStruct(ETHER_HDR_LEN, {
  ether_dhost: array("u8", ETHER_ADDR_LEN),
  ether_shost: array("u8", ETHER_ADDR_LEN),
  ether_type: "be16",
});
export type ether_header = View<typeof ether_header>;

/** Whether `address` stands in `bytes` at `offset`. */
export function isMacAt(bytes: Uint8Array, offset: number, address: Uint8Array): boolean {
  for (let i = 0; i < ETHER_ADDR_LEN; i++) if (bytes[offset + i] !== address[i]) return false;
  return true;
}
