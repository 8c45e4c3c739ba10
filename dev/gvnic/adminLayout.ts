/** The admin queue's slots, and what its commands point to. All big-endian. */

import { type AnyStruct, array, at, defineStruct } from "../../sys/libkern/struct";

export const SLOT_BYTES = 64;
/** A queue that names no page list. */
export const NO_PAGE_LIST = 0xffffffff;

export const Status = {
  UNSET: 0,
  PASSED: 1,
  ABORTED: 0xfffffff0,
  ALREADY_EXISTS: 0xfffffff1,
  CANCELLED: 0xfffffff2,
  DATALOSS: 0xfffffff3,
  DEADLINE_EXCEEDED: 0xfffffff4,
  FAILED_PRECONDITION: 0xfffffff5,
  INTERNAL_ERROR: 0xfffffff6,
  INVALID_ARGUMENT: 0xfffffff7,
  NOT_FOUND: 0xfffffff8,
  OUT_OF_RANGE: 0xfffffff9,
  PERMISSION_DENIED: 0xfffffffa,
  UNAUTHENTICATED: 0xfffffffb,
  RESOURCE_EXHAUSTED: 0xfffffffc,
  UNAVAILABLE: 0xfffffffd,
  UNIMPLEMENTED: 0xfffffffe,
  UNKNOWN_ERROR: 0xffffffff,
} as const;

export const Opcode = {
  DESCRIBE_DEVICE: 0x01,
  CONFIGURE_DEVICE_RESOURCES: 0x02,
  REGISTER_PAGE_LIST: 0x03,
  UNREGISTER_PAGE_LIST: 0x04,
  CREATE_TX_QUEUE: 0x05,
  CREATE_RX_QUEUE: 0x06,
  DESTROY_TX_QUEUE: 0x07,
  DESTROY_RX_QUEUE: 0x08,
  DECONFIGURE_DEVICE_RESOURCES: 0x09,
  CONFIGURE_RSS: 0x0a,
  SET_DRIVER_PARAMETER: 0x0b,
  REPORT_STATS: 0x0c,
  REPORT_LINK_SPEED: 0x0d,
  GET_PTYPE_MAP: 0x0e,
  VERIFY_DRIVER_COMPATIBILITY: 0x0f,
  QUERY_FLOW_RULES: 0x10,
  QUERY_RSS: 0x12,
  EXTENDED: 0xff,
} as const;

export function nameOf(names: Readonly<Record<string, number>>, value: number): string {
  return Object.keys(names).find((name) => names[name] === value) ?? `0x${value.toString(16)}`;
}

export const commandHeader = defineStruct(8, { opcode: "be32", status: "be32" });

// Each command's arguments, placed from the start of the slot.

export const describeDevice = defineStruct(24, { addr: at(8, "be64"), version: "be32", available_length: "be32" });

export const configureResources = defineStruct(41, {
  counter_array: at(8, "be64"),
  irq_db_addr: "be64",
  num_counters: "be32",
  num_irq_dbs: "be32",
  irq_db_stride: "be32",
  ntfy_blk_msix_base_idx: "be32",
  queue_format: "u8",
});

export const registerPageList = defineStruct(32, {
  id: at(8, "be32"),
  num_pages: "be32",
  list_addr: "be64",
  page_size: "be64",
});

/** Unregisters a page list, or destroys a queue. */
export const byId = defineStruct(12, { id: at(8, "be32") });

export const createTxQueue = defineStruct(52, {
  queue_id: at(8, "be32"),
  queue_resources_addr: at(16, "be64"),
  tx_ring_addr: "be64",
  page_list_id: "be32",
  ntfy_id: "be32",
  tx_comp_ring_addr: "be64",
  tx_ring_size: "be16",
  tx_comp_ring_size: "be16",
});

export const createRxQueue = defineStruct(62, {
  queue_id: at(8, "be32"),
  index: "be32",
  ntfy_id: at(20, "be32"),
  queue_resources_addr: "be64",
  rx_desc_ring_addr: "be64",
  rx_data_ring_addr: "be64",
  page_list_id: "be32",
  rx_ring_size: "be16",
  packet_buffer_size: "be16",
  rx_buff_ring_size: "be16",
  enable_rsc: "u8",
  header_buffer_size: at(60, "be16"),
});

export const configureRss = defineStruct(32, {
  hash_types: at(8, "be16"),
  hash_alg: "u8",
  key_size: at(12, "be16"),
  lut_size: "be16",
  key_addr: "be64",
  lut_addr: "be64",
});

export const setDriverParameter = defineStruct(24, { type: at(8, "be32"), value: at(16, "be64") });
export const reportStats = defineStruct(32, { len: at(8, "be64"), addr: "be64", interval: "be64" });
export const reportLinkSpeed = defineStruct(16, { addr: at(8, "be64") });
/** The commands whose only argument is a buffer. */
export const withBuffer = defineStruct(24, { len: at(8, "be64"), addr: "be64" });

const queryFlowRules = defineStruct(32, {
  subcode: at(8, "be16"),
  starting_rule_id: at(12, "be32"),
  available_length: "be64",
  addr: "be64",
});
const extended = defineStruct(24, { inner_opcode: at(8, "be32"), inner_length: "be32", inner_addr: "be64" });

const ARGUMENTS = new Map<number, AnyStruct>([
  [Opcode.DESCRIBE_DEVICE, describeDevice],
  [Opcode.CONFIGURE_DEVICE_RESOURCES, configureResources],
  [Opcode.REGISTER_PAGE_LIST, registerPageList],
  [Opcode.UNREGISTER_PAGE_LIST, byId],
  [Opcode.CREATE_TX_QUEUE, createTxQueue],
  [Opcode.CREATE_RX_QUEUE, createRxQueue],
  [Opcode.DESTROY_TX_QUEUE, byId],
  [Opcode.DESTROY_RX_QUEUE, byId],
  [Opcode.CONFIGURE_RSS, configureRss],
  [Opcode.SET_DRIVER_PARAMETER, setDriverParameter],
  [Opcode.REPORT_STATS, reportStats],
  [Opcode.REPORT_LINK_SPEED, reportLinkSpeed],
  [Opcode.GET_PTYPE_MAP, withBuffer],
  [Opcode.VERIFY_DRIVER_COMPATIBILITY, withBuffer],
  [Opcode.QUERY_FLOW_RULES, queryFlowRules],
  [Opcode.QUERY_RSS, withBuffer],
  [Opcode.EXTENDED, extended],
]);

export function decodeArguments(view: DataView, slot: number): [name: string, value: number | string][] {
  const struct = ARGUMENTS.get(commandHeader.peek(view, slot).opcode);
  return struct?.decode(struct.view(view, slot)) ?? [];
}

// What commands read and reply.

export const deviceDescriptor = defineStruct(40, {
  max_registered_pages: "be64",
  rx_groups: "be16",
  tx_queue_entries: "be16",
  rx_queue_entries: "be16",
  default_num_queues: "be16",
  mtu: "be16",
  counters: "be16",
  tx_pages_per_qpl: "be16",
  rx_pages_per_qpl: "be16",
  mac: array("u8", 6),
  num_device_options: "be16",
  total_length: "be16",
  reserved: array("u8", 6),
});

export const optionHeader = defineStruct(8, { id: "be16", length: "be16", required_features_mask: "be32" });
export const queueResources = defineStruct(8, { db_index: "be32", counter_index: "be32" });
export const bigEndian64 = defineStruct(8, { value: "be64" });

export const driverInfo = defineStruct(304, {
  os_type: "u8",
  driver_version: array("u8", 3),
  os_major: "be32",
  os_minor: "be32",
  os_sub: "be32",
  /** The low half of the first of four 64-bit words, which has every known bit. */
  capabilities: at(20, "be32"),
  os_text1: at(48, array("u8", 128)),
  os_text2: array("u8", 128),
});

export const rssHeader = defineStruct(8, { total_length: "be32", hash_types: "be16", hash_alg: "u8", reserved: "u8" });
export const statsEntry = defineStruct(16, { name: "be32", queue_id: "be32", value: "be64" });
