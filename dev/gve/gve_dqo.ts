/** The descriptors and limits of the DQO formats. Unlike the rest of the device, they are little-endian. */

import { PAGE_SIZE } from "../../sys/libkern/param";
import { array, at, defineStruct, defineUnion, type View } from "../../sys/libkern/struct";
import { IP_MAXPACKET } from "../../sys/netinet/ip";
import type { gve_priv } from "./gve";
import { BIT } from "./gve_plat";

// Fields of an interrupt doorbell.
export const GVE_ITR_ENABLE_BIT_DQO = BIT(0);
export const GVE_ITR_NO_UPDATE_DQO = 3 << 3;
export const GVE_ITR_INTERVAL_DQO_SHIFT = 5;
export const GVE_ITR_INTERVAL_DQO_MASK = (1 << 12) - 1;

export const GVE_TX_IRQ_RATELIMIT_US_DQO = 50;
export const GVE_RX_IRQ_RATELIMIT_US_DQO = 20;

export const GVE_TX_MAX_HDR_SIZE_DQO = 255;
export const GVE_TX_MIN_TSO_MSS_DQO = 88;

/** Receive buffers are announced this many at a time, to spare doorbells. The device needs 8 or more. */
export const GVE_RX_BUF_THRESH_DQO = 32;

/** With no more buffers posted than this, one that cannot be replaced is not given to the stack. */
export const GVE_RX_DQO_MIN_PENDING_BUFS = 128;

/** As many as the 11 bits in gve_rx_qpl_buf_id_dqo can name. */
export const GVE_RX_NUM_QPL_PAGES_DQO = 2048;

// DQO QPL cuts its transmit pages into buffers of 2 KiB.
export const GVE_TX_BUF_SHIFT_DQO = 11;
export const GVE_TX_BUF_SIZE_DQO = BIT(GVE_TX_BUF_SHIFT_DQO);
export const GVE_TX_BUFS_PER_PAGE_DQO = PAGE_SIZE >> GVE_TX_BUF_SHIFT_DQO;
export const GVE_TX_NUM_QPL_PAGES_DQO = 512;

/** Names one piece of a packet. */
export const gve_tx_pkt_desc_dqo = defineStruct(16, {
  buf_addr: "le64",
  dtype: "u8:5",
  end_of_packet: "flag",
  checksum_offload_enable: "flag",
  report_event: "flag", // asks for a descriptor completion
  reserved0: "u8",
  reserved1: "le16",
  compl_tag: "le16", // comes back in the packet's completion
  buf_size: "u16:14",
  reserved2: "u16:2",
});

export const GVE_TX_PKT_DESC_DTYPE_DQO = 0xc;

/** For one frame on the wire: a plain packet, or each segment of a TSO packet. */
export const GVE_TX_MAX_DATA_DESCS_DQO = 10;
export const GVE_TX_MAX_BUF_SIZE_DQO = 16 * 1024 - 1;
export const GVE_TSO_MAXSIZE_DQO = IP_MAXPACKET;

/** The least distance between two descriptors with `report_event`. Each must also end a packet. */
export const GVE_TX_MIN_RE_INTERVAL = 32;

export const gve_tx_context_cmd_dtype = defineStruct(2, {
  dtype: "u8:5",
  tso: "flag",
  reserved1: "u8:2",
  reserved2: "u8",
});

/** Starts a TSO packet. The flex fields are bytes of gve_tx_metadata_dqo. */
export const gve_tx_tso_context_desc_dqo = defineStruct(16, {
  tso_total_len: "u32:24", // of the payload alone
  flex10: "u32:8",
  mss: "u16:14",
  reserved: "u16:2",
  header_len: "u8",
  flex11: "u8",
  cmd_dtype: gve_tx_context_cmd_dtype,
  flex0: "u8",
  flex5: "u8",
  flex6: "u8",
  flex7: "u8",
  flex8: "u8",
  flex9: "u8",
});
export type gve_tx_tso_context_desc_dqo = View<typeof gve_tx_tso_context_desc_dqo>;

export const GVE_TX_TSO_CTX_DESC_DTYPE_DQO = 0x5;

/** Comes before the data of every packet, and carries gve_tx_metadata_dqo. */
export const gve_tx_general_context_desc_dqo = defineStruct(16, {
  flex4: "u8",
  flex5: "u8",
  flex6: "u8",
  flex7: "u8",
  flex8: "u8",
  flex9: "u8",
  flex10: "u8",
  flex11: "u8",
  cmd_dtype: gve_tx_context_cmd_dtype,
  reserved: "u16",
  flex0: "u8",
  flex1: "u8",
  flex2: "u8",
  flex3: "u8",
});
export type gve_tx_general_context_desc_dqo = View<typeof gve_tx_general_context_desc_dqo>;

export const GVE_TX_GENERAL_CTX_DESC_DTYPE_DQO = 0x4;

/** Never in a ring as it stands: byte n of it goes to the field flexn. */
export const gve_tx_metadata_dqo = defineStruct(12, {
  version: "u8",
  path_hash: "u16:15", // 0 for a packet with no hash
  rehash_event: "flag",
  bytes: at(0, array("u8", 12)),
});
export type gve_tx_metadata_dqo = View<typeof gve_tx_metadata_dqo>;

export const GVE_TX_METADATA_VERSION_DQO = 0;

// Where `generation` lies in a transmit completion.
export const GVE_TX_DESC_DQO_GEN_BYTE_OFFSET = 1;
export const GVE_TX_DESC_DQO_GEN_BIT_MASK = 0x80;

export const gve_tx_compl_desc_dqo = defineStruct(8, {
  id: "u16:11", // of the queue
  type: "u16:3",
  reserved0: "flag",
  generation: "flag", // set on the ring's first lap, clear on its second, and so on
  tx_head: "le16", // in a descriptor completion: the first index not yet fetched
  completion_tag: at(2, "le16"), // in a packet completion
  reserved1: "le32",
});
export type gve_tx_compl_desc_dqo = View<typeof gve_tx_compl_desc_dqo>;

export const gve_tx_desc_dqo = defineUnion(16, {
  pkt: gve_tx_pkt_desc_dqo,
  tso_ctx: gve_tx_tso_context_desc_dqo,
  general_ctx: gve_tx_general_context_desc_dqo,
});

/** The device is done with a packet's buffers. */
export const GVE_COMPL_TYPE_DQO_PKT = 0x2;
/** The device is done with some slots of the ring. */
export const GVE_COMPL_TYPE_DQO_DESC = 0x4;

/** Posts one receive buffer. */
export const gve_rx_desc_dqo = defineStruct(32, {
  buf_id: "le16", // comes back in the buffer's completion
  reserved0: "le16",
  reserved1: "le32",
  buf_addr: "le64",
  header_buf_addr: "le64",
  reserved2: "le64",
});

// Where `generation` lies in a receive completion.
export const GVE_RX_DESC_DQO_GEN_BYTE_OFFSET = 5;
export const GVE_RX_DESC_DQO_GEN_BIT_MASK = 0x40;

/** Returns one filled buffer. What concerns the whole frame is read from its last completion. */
export const gve_rx_compl_desc_dqo = defineStruct(32, {
  rxdid: "u8:4",
  reserved0: "u8:4",

  loopback: "flag",
  ipv6_ex_add: "flag", // there is a routing or destination options header
  rx_error: "flag",
  reserved1: "u8:5",

  packet_type: "u16:10", // an index into the ptype map
  ip_hdr_err: "flag",
  udp_len_err: "flag",
  raw_cs_invalid: "flag",
  reserved2: "u16:3",

  packet_len: "u16:14", // of this buffer
  generation: "flag",
  buffer_queue_id: "flag",

  header_len: "u16:10",
  rsc: "flag", // the device merged several segments
  split_header: "flag",
  reserved3: "u16:4",

  descriptor_done: "flag",
  end_of_packet: "flag",
  header_buffer_overflow: "flag",
  l3_l4_processed: "flag",
  csum_ip_err: "flag",
  csum_l4_err: "flag",
  csum_external_ip_err: "flag",
  csum_external_udp_err: "flag",

  status_error1: "u8",
  reserved5: "le16",
  buf_id: "le16",
  raw_cs: "le16",
  rsc_seg_len: at(14, "le16"),
  hash: "le32",
  reserved6: "le32",
  reserved7: "le64",
});
export type gve_rx_compl_desc_dqo = View<typeof gve_rx_compl_desc_dqo>;

export function gve_get_dq_num_frags_in_page(priv: gve_priv): number {
  return PAGE_SIZE / priv.rx_buf_size_dqo;
}
