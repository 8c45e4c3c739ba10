/** The entries of the data rings. GQI is big-endian, and DQO little-endian. */

import { at, defineStruct } from "../../sys/libkern/struct";

export const GqiTxType = { STD: 0, TSO: 1, SEG: 2, MTD: 3 } as const;

/** Offsets are in units of two bytes. */
export const gqiTxPacket = defineStruct(16, {
  l4csum: "flag",
  other_flags: "u8:3",
  type: "u8:4",
  l4_csum_offset: "u8",
  l4_hdr_offset: "u8",
  desc_cnt: "u8",
  len: "be16",
  seg_len: "be16",
  seg_addr: "be64",
});

/** Only a TSO packet's first one has a meaningful `ipv6`, `l3_offset` and `mss`. */
export const gqiTxSegment = defineStruct(16, {
  unused_flag: "flag",
  ipv6: "flag",
  other_flags: "u8:2",
  type: "u8:4",
  l3_offset: "u8",
  mss: at(4, "be16"),
  seg_len: "be16",
  seg_addr: "be64",
});

export const gqiTxMetadata = defineStruct(
  16,
  { subtype: "u8:4", type: "u8:4", path_state: "u8", path_hash: at(4, "be32") },
  16,
);

export const gqiRxSlot = defineStruct(8, { addr: "be64" });

/** The bits of `flags_seq` above the sequence number. */
export const GqiRxFlag = {
  FRAG: 0x0040,
  IPV4: 0x0080,
  IPV6: 0x0100,
  TCP: 0x0200,
  UDP: 0x0400,
  ERR: 0x0800,
  PKT_CONT: 0x2000,
} as const;

export const gqiRxDescriptor = defineStruct(64, {
  rss_hash: at(48, "be32"),
  csum: at(58, "be16"),
  len: "be16",
  flags_seq: "be16",
});

export const DqoTxType = { GENERAL_CONTEXT: 0x04, TSO_CONTEXT: 0x05, DATA: 0x0c } as const;

export const dqoTxData = defineStruct(16, {
  buf_addr: "le64",
  dtype: "u8:5",
  end_of_packet: "flag",
  checksum_offload_enable: "flag",
  report_event: "flag",
  compl_tag: at(12, "le16"),
  buf_size: "u16:14",
});

export const dqoTxTsoContext = defineStruct(
  16,
  { tso_total_len: "u32:24", mss: at(4, "u16:14"), header_len: at(6, "u8"), dtype: at(8, "u8:5"), tso: "flag" },
  16,
);

export const dqoTxGeneralContext = defineStruct(
  16,
  { dtype: at(8, "u8:5"), version: at(12, "u8"), path_hash: "u16:15" },
  16,
);

export const DqoCompletionType = { MISS: 1, PACKET: 2, REINJECTION: 3, DESCRIPTOR: 4 } as const;

export const dqoTxCompletion = defineStruct(
  8,
  { id: "u16:11", type: "u8:3", reserved: "flag", generation: "flag", value: "le16" },
  8,
);

export const dqoRxBuffer = defineStruct(32, { buf_id: "le16", buf_addr: at(8, "le64"), header_buf_addr: "le64" }, 32);

export const dqoRxCompletion = defineStruct(
  32,
  {
    rxdid: "u8:4",
    loopback: at(1, "flag"),
    ipv6_ex_add: "flag",
    rx_error: "flag",
    packet_type: at(2, "u16:10"),
    ip_hdr_err: "flag",
    udp_len_err: "flag",
    raw_cs_invalid: "flag",
    packet_len: at(4, "u16:14"),
    generation: "flag",
    buffer_queue_id: "flag",
    header_len: "u16:10",
    rsc: "flag",
    split_header: "flag",
    descriptor_done: at(8, "flag"),
    end_of_packet: "flag",
    header_buffer_overflow: "flag",
    l3_l4_processed: "flag",
    csum_ip_err: "flag",
    csum_l4_err: "flag",
    buf_id: at(12, "le16"),
    rsc_seg_len: "le16",
    hash: "le32",
  },
  32,
);
