/**
 * The descriptors of the GQI format. All are big-endian.
 * This driver runs GQI only with queue page lists, so a `seg_addr` is a byte offset into the queue's list.
 */

import { array, defineStruct, defineUnion, type View } from "../../sys/libkern/struct";
import { BIT } from "./gve_plat";

/** Starts every packet. The high nibble of `type_flags` is the type, and offsets count 2-byte units. */
export const gve_tx_pkt_desc = defineStruct(16, {
  type_flags: "u8",
  l4_csum_offset: "u8", // from the start of the L4 header
  l4_hdr_offset: "u8",
  desc_cnt: "u8", // of the whole packet
  len: "be16", // of the whole packet
  seg_len: "be16",
  seg_addr: "be64",
});
export type gve_tx_pkt_desc = View<typeof gve_tx_pkt_desc>;

/** May come second, to pass on the flow's hash. It names no data. */
export const gve_tx_mtd_desc = defineStruct(16, {
  type_flags: "u8",
  path_state: "u8",
  reserved0: "be16",
  path_hash: "be32",
  reserved1: "be64",
});
export type gve_tx_mtd_desc = View<typeof gve_tx_mtd_desc>;

/** Names each further piece of the packet. `l3_offset` and `mss` matter only for TSO. */
export const gve_tx_seg_desc = defineStruct(16, {
  type_flags: "u8",
  l3_offset: "u8",
  reserved: "be16",
  mss: "be16",
  seg_len: "be16",
  seg_addr: "be64",
});
export type gve_tx_seg_desc = View<typeof gve_tx_seg_desc>;

// Transmit descriptor types.
export const GVE_TXD_STD = 0x0 << 4;
export const GVE_TXD_TSO = 0x1 << 4;
export const GVE_TXD_SEG = 0x2 << 4;
export const GVE_TXD_MTD = 0x3 << 4;

// Flags of a packet descriptor.
export const GVE_TXF_L4CSUM = BIT(0);
export const GVE_TXF_TSTAMP = BIT(2);

// Flags of a segment descriptor.
export const GVE_TXSF_IPV6 = BIT(1);

// Values in a metadata descriptor.
export const GVE_MTD_SUBTYPE_PATH = 0;
export const GVE_MTD_PATH_STATE_DEFAULT = 0;
export const GVE_MTD_PATH_STATE_TIMEOUT = 1;
export const GVE_MTD_PATH_STATE_CONGESTION = 2;
export const GVE_MTD_PATH_STATE_RETRANSMIT = 3;
export const GVE_MTD_PATH_HASH_NONE = 0x0 << 4;
export const GVE_MTD_PATH_HASH_L4 = 0x1 << 4;

/** A frame starts this far into its first buffer, which aligns its IP header. */
export const GVE_RX_PAD = 2;

/** The device writes one for each buffer that it fills. */
export const gve_rx_desc = defineStruct(64, {
  padding: array("u8", 48),
  rss_hash: "be32",
  mss: "be16",
  reserved: "be16",
  hdr_len: "u8",
  hdr_off: "u8",
  csum: "u16", // the driver only asks whether it is 0
  len: "be16", // of this buffer, with the pad
  flags_seq: "be16",
});
export type gve_rx_desc = View<typeof gve_rx_desc>;

/** Names the buffer for the receive descriptor of the same index. */
export const gve_rx_data_slot = defineUnion(8, { qpl_offset: "be64", addr: "be64" });
export type gve_rx_data_slot = View<typeof gve_rx_data_slot>;

/** Runs from 1 to 7 and round again. It is the only sign that a descriptor is new. */
export function GVE_SEQNO(x: number): number {
  return x & 0x7;
}

export function GVE_RXFLG(x: number): number {
  return 1 << (3 + x);
}

export const GVE_RXF_FRAG = GVE_RXFLG(3); // a fragment of an IP datagram
export const GVE_RXF_IPV4 = GVE_RXFLG(4);
export const GVE_RXF_IPV6 = GVE_RXFLG(5);
export const GVE_RXF_TCP = GVE_RXFLG(6);
export const GVE_RXF_UDP = GVE_RXFLG(7);
export const GVE_RXF_ERR = GVE_RXFLG(8);
export const GVE_RXF_PKT_CONT = GVE_RXFLG(10); // the frame goes on in the next buffer

// Bits of an interrupt doorbell.
export const GVE_IRQ_ACK = BIT(31);
export const GVE_IRQ_MASK = BIT(30);
export const GVE_IRQ_EVENT = BIT(29);
