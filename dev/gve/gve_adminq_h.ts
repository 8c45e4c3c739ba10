/** The admin queue's commands and replies (upstream's gve_adminq.h). All are big-endian. */

import { array, at, defineStruct, type View } from "../../sys/libkern/struct";
import { ETHER_ADDR_LEN } from "../../sys/net/ethernet";
import { BIT } from "./gve_plat";

// enum gve_adminq_opcodes
export const GVE_ADMINQ_DESCRIBE_DEVICE = 0x1;
export const GVE_ADMINQ_CONFIGURE_DEVICE_RESOURCES = 0x2;
export const GVE_ADMINQ_REGISTER_PAGE_LIST = 0x3;
export const GVE_ADMINQ_UNREGISTER_PAGE_LIST = 0x4;
export const GVE_ADMINQ_CREATE_TX_QUEUE = 0x5;
export const GVE_ADMINQ_CREATE_RX_QUEUE = 0x6;
export const GVE_ADMINQ_DESTROY_TX_QUEUE = 0x7;
export const GVE_ADMINQ_DESTROY_RX_QUEUE = 0x8;
export const GVE_ADMINQ_DECONFIGURE_DEVICE_RESOURCES = 0x9;
export const GVE_ADMINQ_SET_DRIVER_PARAMETER = 0xb;
export const GVE_ADMINQ_REPORT_STATS = 0xc;
export const GVE_ADMINQ_REPORT_LINK_SPEED = 0xd;
export const GVE_ADMINQ_GET_PTYPE_MAP = 0xe;
export const GVE_ADMINQ_VERIFY_DRIVER_COMPATIBILITY = 0xf;

// enum gve_adminq_statuses
export const GVE_ADMINQ_COMMAND_UNSET = 0x0;
export const GVE_ADMINQ_COMMAND_PASSED = 0x1;
export const GVE_ADMINQ_COMMAND_ERROR_ABORTED = 0xfffffff0;
export const GVE_ADMINQ_COMMAND_ERROR_ALREADY_EXISTS = 0xfffffff1;
export const GVE_ADMINQ_COMMAND_ERROR_CANCELLED = 0xfffffff2;
export const GVE_ADMINQ_COMMAND_ERROR_DATALOSS = 0xfffffff3;
export const GVE_ADMINQ_COMMAND_ERROR_DEADLINE_EXCEEDED = 0xfffffff4;
export const GVE_ADMINQ_COMMAND_ERROR_FAILED_PRECONDITION = 0xfffffff5;
export const GVE_ADMINQ_COMMAND_ERROR_INTERNAL_ERROR = 0xfffffff6;
export const GVE_ADMINQ_COMMAND_ERROR_INVALID_ARGUMENT = 0xfffffff7;
export const GVE_ADMINQ_COMMAND_ERROR_NOT_FOUND = 0xfffffff8;
export const GVE_ADMINQ_COMMAND_ERROR_OUT_OF_RANGE = 0xfffffff9;
export const GVE_ADMINQ_COMMAND_ERROR_PERMISSION_DENIED = 0xfffffffa;
export const GVE_ADMINQ_COMMAND_ERROR_UNAUTHENTICATED = 0xfffffffb;
export const GVE_ADMINQ_COMMAND_ERROR_RESOURCE_EXHAUSTED = 0xfffffffc;
export const GVE_ADMINQ_COMMAND_ERROR_UNAVAILABLE = 0xfffffffd;
export const GVE_ADMINQ_COMMAND_ERROR_UNIMPLEMENTED = 0xfffffffe;
export const GVE_ADMINQ_COMMAND_ERROR_UNKNOWN_ERROR = 0xffffffff;

export const GVE_ADMINQ_DEVICE_DESCRIPTOR_VERSION = 1;

export const gve_adminq_describe_device = defineStruct(16, {
  device_descriptor_addr: "be64",
  device_descriptor_version: "be32",
  available_length: "be32",
});

/** The reply to DESCRIBE_DEVICE. The options follow it, and count in `total_length`. */
export const gve_device_descriptor = defineStruct(40, {
  max_registered_pages: "be64",
  reserved1: "be16",
  tx_queue_entries: "be16",
  rx_queue_entries: "be16",
  default_num_queues: "be16",
  mtu: "be16",
  counters: "be16",
  reserved2: "be16",
  rx_pages_per_qpl: "be16",
  mac: array("u8", ETHER_ADDR_LEN),
  num_device_options: "be16",
  total_length: "be16",
  reserved3: array("u8", 6),
});
export type gve_device_descriptor = View<typeof gve_device_descriptor>;

/** Heads each option. `option_length` counts only the body that follows. */
export const gve_device_option = defineStruct(8, {
  option_id: "be16",
  option_length: "be16",
  required_features_mask: "be32",
});
export type gve_device_option = View<typeof gve_device_option>;

export const gve_device_option_gqi_rda = defineStruct(4, { supported_features_mask: "be32" });

export const gve_device_option_gqi_qpl = defineStruct(4, { supported_features_mask: "be32" });
export type gve_device_option_gqi_qpl = View<typeof gve_device_option_gqi_qpl>;

export const gve_device_option_dqo_rda = defineStruct(8, {
  supported_features_mask: "be32",
  tx_comp_ring_entries: "be16",
  rx_buff_ring_entries: "be16",
});
export type gve_device_option_dqo_rda = View<typeof gve_device_option_dqo_rda>;

export const gve_device_option_dqo_qpl = defineStruct(8, {
  supported_features_mask: "be32",
  tx_comp_ring_entries: "be16",
  rx_buff_ring_entries: "be16",
});
export type gve_device_option_dqo_qpl = View<typeof gve_device_option_dqo_qpl>;

export const gve_ring_size_bound = defineStruct(4, { rx: "be16", tx: "be16" });

/** A device may leave `min_ring_size` out. */
export const gve_device_option_modify_ring = defineStruct(12, {
  supported_features_mask: "be32",
  max_ring_size: gve_ring_size_bound,
  min_ring_size: gve_ring_size_bound,
});
export type gve_device_option_modify_ring = View<typeof gve_device_option_modify_ring>;

export const gve_device_option_jumbo_frames = defineStruct(8, {
  supported_features_mask: "be32",
  max_mtu: "be16",
  padding: array("u8", 2),
});
export type gve_device_option_jumbo_frames = View<typeof gve_device_option_jumbo_frames>;

// enum gve_dev_opt_id
export const GVE_DEV_OPT_ID_GQI_RAW_ADDRESSING = 0x1;
export const GVE_DEV_OPT_ID_GQI_RDA = 0x2;
export const GVE_DEV_OPT_ID_GQI_QPL = 0x3;
export const GVE_DEV_OPT_ID_DQO_RDA = 0x4;
export const GVE_DEV_OPT_ID_MODIFY_RING = 0x6;
export const GVE_DEV_OPT_ID_DQO_QPL = 0x7;
export const GVE_DEV_OPT_ID_JUMBO_FRAMES = 0x8;

// enum gve_dev_opt_req_feat_mask. By asking for a bit here, a device can hide an option from drivers that lack a fix.
export const GVE_DEV_OPT_REQ_FEAT_MASK_GQI_RAW_ADDRESSING = 0x0;
export const GVE_DEV_OPT_REQ_FEAT_MASK_GQI_RDA = 0x0;
export const GVE_DEV_OPT_REQ_FEAT_MASK_GQI_QPL = 0x0;
export const GVE_DEV_OPT_REQ_FEAT_MASK_DQO_RDA = 0x0;
export const GVE_DEV_OPT_REQ_FEAT_MASK_DQO_QPL = 0x0;
export const GVE_DEV_OPT_REQ_FEAT_MASK_MODIFY_RING = 0x0;
export const GVE_DEV_OPT_REQ_FEAT_MASK_JUMBO_FRAMES = 0x0;

// enum gve_sup_feature_mask
export const GVE_SUP_MODIFY_RING_MASK = 1 << 0;
export const GVE_SUP_JUMBO_FRAMES_MASK = 1 << 2;

export const GVE_VERSION_STR_LEN = 128;

// enum gve_driver_capability: bit numbers, of 256 in four words.
export const gve_driver_capability_gqi_qpl = 0;
export const gve_driver_capability_gqi_rda = 1;
export const gve_driver_capability_dqo_qpl = 2;
export const gve_driver_capability_dqo_rda = 3;

export function GVE_CAP1(a: number): number {
  return BIT(a);
}

export function GVE_CAP2(a: number): number {
  return BIT(a - 64);
}

export function GVE_CAP3(a: number): number {
  return BIT(a - 128);
}

export function GVE_CAP4(a: number): number {
  return BIT(a - 192);
}

export const GVE_DRIVER_CAPABILITY_FLAGS1 =
  GVE_CAP1(gve_driver_capability_gqi_qpl) |
  GVE_CAP1(gve_driver_capability_dqo_qpl) |
  GVE_CAP1(gve_driver_capability_dqo_rda);
export const GVE_DRIVER_CAPABILITY_FLAGS2 = 0x0;
export const GVE_DRIVER_CAPABILITY_FLAGS3 = 0x0;
export const GVE_DRIVER_CAPABILITY_FLAGS4 = 0x0;

/** What the driver tells the device about itself. */
export const gve_driver_info = defineStruct(304, {
  os_type: "u8",
  driver_major: "u8",
  driver_minor: "u8",
  driver_sub: "u8",
  os_version_major: "be32",
  os_version_minor: "be32",
  os_version_sub: "be32",
  driver_capability_flags: array("be64", 4),
  os_version_str1: array("u8", GVE_VERSION_STR_LEN),
  os_version_str2: array("u8", GVE_VERSION_STR_LEN),
});

export const gve_adminq_verify_driver_compatibility = defineStruct(16, {
  driver_info_len: "be64",
  driver_info_addr: "be64",
});

export const gve_adminq_configure_device_resources = defineStruct(40, {
  counter_array: "be64",
  irq_db_addr: "be64",
  num_counters: "be32",
  num_irq_dbs: "be32",
  irq_db_stride: "be32",
  ntfy_blk_msix_base_idx: "be32",
  queue_format: "u8",
  padding: array("u8", 7),
});

export const gve_adminq_register_page_list = defineStruct(24, {
  page_list_id: "be32",
  num_pages: "be32",
  page_address_list_addr: "be64",
  page_size: "be64",
});

export const gve_adminq_unregister_page_list = defineStruct(4, { page_list_id: "be32" });

export const gve_adminq_create_tx_queue = defineStruct(48, {
  queue_id: "be32",
  reserved: "be32",
  queue_resources_addr: "be64",
  tx_ring_addr: "be64",
  queue_page_list_id: "be32",
  ntfy_id: "be32",
  tx_comp_ring_addr: "be64",
  tx_ring_size: "be16",
  tx_comp_ring_size: "be16",
  padding: array("u8", 4),
});

/** In place of a page list's id: the descriptors hold bus addresses. */
export const GVE_RAW_ADDRESSING_QPL_ID = 0xffffffff;

export const gve_adminq_create_rx_queue = defineStruct(56, {
  queue_id: "be32",
  index: "be32",
  reserved: "be32",
  ntfy_id: "be32",
  queue_resources_addr: "be64",
  rx_desc_ring_addr: "be64", // the ring that the device writes
  rx_data_ring_addr: "be64", // the ring of posted buffers
  queue_page_list_id: "be32",
  rx_ring_size: "be16",
  packet_buffer_size: "be16",
  rx_buff_ring_size: "be16",
  enable_rsc: "u8",
  padding: array("u8", 5),
});

/** The device fills this in when it creates a queue. */
export const gve_queue_resources = defineStruct(64, {
  db_index: "be32",
  counter_index: "be32",
  reserved: at(0, array("u8", 64)),
});
export type gve_queue_resources = View<typeof gve_queue_resources>;

export const gve_adminq_destroy_tx_queue = defineStruct(4, { queue_id: "be32" });

export const gve_adminq_destroy_rx_queue = defineStruct(4, { queue_id: "be32" });

// enum gve_set_driver_param_types
export const GVE_SET_PARAM_MTU = 0x1;

export const gve_adminq_set_driver_parameter = defineStruct(16, {
  parameter_type: "be32",
  reserved: array("u8", 4),
  parameter_value: "be64",
});

/** An entry of the statistics report, which this driver never asks for. */
export const stats = defineStruct(16, { stat_name: "be32", queue_id: "be32", value: "be64" });

export const gve_ptype_entry = defineStruct(2, { l3_type: "u8", l4_type: "u8" });

/** The reply to GET_PTYPE_MAP: what each `packet_type` of a DQO receive completion means. */
export const gve_ptype_map = defineStruct(2048, { ptypes: array(gve_ptype_entry, 1 << 10) });

export const gve_adminq_get_ptype_map = defineStruct(16, { ptype_map_len: "be64", ptype_map_addr: "be64" });

/** One slot of the queue. The opcode says which of the overlapping members holds the arguments. */
export const gve_adminq_command = defineStruct(64, {
  opcode: "be32",
  status: "be32",
  configure_device_resources: at(8, gve_adminq_configure_device_resources),
  create_tx_queue: at(8, gve_adminq_create_tx_queue),
  create_rx_queue: at(8, gve_adminq_create_rx_queue),
  destroy_tx_queue: at(8, gve_adminq_destroy_tx_queue),
  destroy_rx_queue: at(8, gve_adminq_destroy_rx_queue),
  describe_device: at(8, gve_adminq_describe_device),
  reg_page_list: at(8, gve_adminq_register_page_list),
  unreg_page_list: at(8, gve_adminq_unregister_page_list),
  set_driver_param: at(8, gve_adminq_set_driver_parameter),
  verify_driver_compatibility: at(8, gve_adminq_verify_driver_compatibility),
  get_ptype_map: at(8, gve_adminq_get_ptype_map),
  reserved: at(8, array("u8", 56)),
});
export type gve_adminq_command = View<typeof gve_adminq_command>;

// enum gve_l3_type. A zeroed table must read as unknown, here and below.
export const GVE_L3_TYPE_UNKNOWN = 0;
export const GVE_L3_TYPE_OTHER = 1;
export const GVE_L3_TYPE_IPV4 = 2;
export const GVE_L3_TYPE_IPV6 = 3;

// enum gve_l4_type
export const GVE_L4_TYPE_UNKNOWN = 0;
export const GVE_L4_TYPE_OTHER = 1;
export const GVE_L4_TYPE_TCP = 2;
export const GVE_L4_TYPE_UDP = 3;
export const GVE_L4_TYPE_ICMP = 4;
export const GVE_L4_TYPE_SCTP = 5;
