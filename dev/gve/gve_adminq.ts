/** The admin queue: a ring of commands in one page, through which the driver learns and configures the device. */

import {
  type bus_addr_t,
  bus_dmamap_sync,
  BUS_DMASYNC_POSTREAD,
  BUS_DMASYNC_PREREAD,
  BUS_DMASYNC_PREWRITE,
} from "../../sys/kern/bus_dma";
import { device_printf } from "../../sys/kern/device";
import { bootverbose } from "../../sys/kern/msgbuf";
import { pause } from "../../sys/kern/time";
import { nonnull, ref, type Ref, sizeof, u32 } from "../../sys/libkern/cIdioms";
import {
  EACCES,
  EAGAIN,
  EINVAL,
  ENOMEM,
  ENOTRECOVERABLE,
  EOPNOTSUPP,
  type errno_t,
  ETIMEDOUT,
} from "../../sys/libkern/errno";
import { max, PAGE_SIZE, powerof2 } from "../../sys/libkern/param";
import { snprintf } from "../../sys/libkern/printf";
import { memcpy } from "../../sys/libkern/structView";
import { ETHER_ADDR_LEN } from "../../sys/net/ethernet";
import { IFCAP_LRO } from "../../sys/net/if";
import { if_getcapenable } from "../../sys/net/ifnet";
import { ringAt, viewAt } from "../../sys/vm/access";
import {
  ADMINQ_SIZE,
  gve_clear_state_flag,
  GVE_DEFAULT_MIN_RX_RING_SIZE,
  GVE_DEFAULT_MIN_TX_RING_SIZE,
  GVE_DEFAULT_RX_BUFFER_SIZE,
  gve_dma_handle,
  GVE_DQO_QPL_FORMAT,
  GVE_DQO_RDA_FORMAT,
  gve_get_state_flag,
  GVE_GQI_QPL_FORMAT,
  gve_irq_db,
  gve_is_gqi,
  GVE_NUM_PTYPES,
  type gve_priv,
  type gve_ptype_lut,
  type gve_queue_page_list,
  gve_set_state_flag,
  GVE_STATE_FLAG_ADMINQ_OK,
} from "./gve";
import {
  gve_adminq_command,
  GVE_ADMINQ_COMMAND_ERROR_ABORTED,
  GVE_ADMINQ_COMMAND_ERROR_ALREADY_EXISTS,
  GVE_ADMINQ_COMMAND_ERROR_CANCELLED,
  GVE_ADMINQ_COMMAND_ERROR_DATALOSS,
  GVE_ADMINQ_COMMAND_ERROR_DEADLINE_EXCEEDED,
  GVE_ADMINQ_COMMAND_ERROR_FAILED_PRECONDITION,
  GVE_ADMINQ_COMMAND_ERROR_INTERNAL_ERROR,
  GVE_ADMINQ_COMMAND_ERROR_INVALID_ARGUMENT,
  GVE_ADMINQ_COMMAND_ERROR_NOT_FOUND,
  GVE_ADMINQ_COMMAND_ERROR_OUT_OF_RANGE,
  GVE_ADMINQ_COMMAND_ERROR_PERMISSION_DENIED,
  GVE_ADMINQ_COMMAND_ERROR_RESOURCE_EXHAUSTED,
  GVE_ADMINQ_COMMAND_ERROR_UNAUTHENTICATED,
  GVE_ADMINQ_COMMAND_ERROR_UNAVAILABLE,
  GVE_ADMINQ_COMMAND_ERROR_UNIMPLEMENTED,
  GVE_ADMINQ_COMMAND_ERROR_UNKNOWN_ERROR,
  GVE_ADMINQ_COMMAND_PASSED,
  GVE_ADMINQ_COMMAND_UNSET,
  GVE_ADMINQ_CONFIGURE_DEVICE_RESOURCES,
  GVE_ADMINQ_CREATE_RX_QUEUE,
  GVE_ADMINQ_CREATE_TX_QUEUE,
  GVE_ADMINQ_DECONFIGURE_DEVICE_RESOURCES,
  GVE_ADMINQ_DESCRIBE_DEVICE,
  GVE_ADMINQ_DESTROY_RX_QUEUE,
  GVE_ADMINQ_DESTROY_TX_QUEUE,
  GVE_ADMINQ_DEVICE_DESCRIPTOR_VERSION,
  GVE_ADMINQ_GET_PTYPE_MAP,
  GVE_ADMINQ_REGISTER_PAGE_LIST,
  GVE_ADMINQ_SET_DRIVER_PARAMETER,
  GVE_ADMINQ_UNREGISTER_PAGE_LIST,
  GVE_ADMINQ_VERIFY_DRIVER_COMPATIBILITY,
  GVE_DEV_OPT_ID_DQO_QPL,
  GVE_DEV_OPT_ID_DQO_RDA,
  GVE_DEV_OPT_ID_GQI_QPL,
  GVE_DEV_OPT_ID_JUMBO_FRAMES,
  GVE_DEV_OPT_ID_MODIFY_RING,
  GVE_DEV_OPT_REQ_FEAT_MASK_DQO_QPL,
  GVE_DEV_OPT_REQ_FEAT_MASK_DQO_RDA,
  GVE_DEV_OPT_REQ_FEAT_MASK_GQI_QPL,
  GVE_DEV_OPT_REQ_FEAT_MASK_JUMBO_FRAMES,
  GVE_DEV_OPT_REQ_FEAT_MASK_MODIFY_RING,
  gve_device_descriptor,
  gve_device_option,
  gve_device_option_dqo_qpl,
  gve_device_option_dqo_rda,
  gve_device_option_gqi_qpl,
  gve_device_option_jumbo_frames,
  gve_device_option_modify_ring,
  gve_ptype_map,
  GVE_RAW_ADDRESSING_QPL_ID,
  gve_ring_size_bound,
  GVE_SET_PARAM_MTU,
  GVE_SUP_JUMBO_FRAMES_MASK,
  GVE_SUP_MODIFY_RING_MASK,
} from "./gve_adminq_h";
import { __be64 } from "./gve_plat";
import { ADMINQ_DOORBELL, ADMINQ_EVENT_COUNTER } from "./gve_register";
import { globalStringSize, gve_disable_hw_lro, gve_queue_format } from "./gve_sysctl";
import { gve_dma_alloc_coherent, gve_dma_free_coherent, gve_reg_bar_read_4, gve_reg_bar_write_4 } from "./gve_utils";

const GVE_ADMINQ_SLEEP_LEN_MS = 20;
const GVE_MAX_ADMINQ_EVENT_COUNTER_CHECK = 10;
const GVE_REG_ADMINQ_ADDR = 16;
const ADMINQ_SLOTS = ADMINQ_SIZE / sizeof(gve_adminq_command);

const GVE_DEVICE_OPTION_ERROR_FMT =
  "%s option error:\nExpected: length=%d, feature_mask=%x.\nActual: length=%d, feature_mask=%x.\n";
const GVE_DEVICE_OPTION_TOO_BIG_FMT =
  "Length of %s option larger than expected. Possible older version of guest driver.\n";

/** Takes note of one option. One that is too short, or that requires a feature we lack, is reported and left out. */
function gve_parse_device_option(
  priv: gve_priv,
  device_descriptor: gve_device_descriptor,
  option: gve_device_option,
  dev_op_gqi_qpl: Ref<gve_device_option_gqi_qpl | null>,
  dev_op_dqo_rda: Ref<gve_device_option_dqo_rda | null>,
  dev_op_dqo_qpl: Ref<gve_device_option_dqo_qpl | null>,
  dev_op_modify_ring: Ref<gve_device_option_modify_ring | null>,
  dev_op_jumbo_frames: Ref<gve_device_option_jumbo_frames | null>,
): void {
  const { option_id, option_length, required_features_mask: req_feat_mask } = option;
  const body = option.byteOffset + sizeof(gve_device_option);

  switch (option_id) {
    case GVE_DEV_OPT_ID_GQI_QPL: {
      const size = sizeof(gve_device_option_gqi_qpl);
      if (option_length < size || req_feat_mask !== GVE_DEV_OPT_REQ_FEAT_MASK_GQI_QPL) {
        device_printf(
          priv.dev,
          GVE_DEVICE_OPTION_ERROR_FMT,
          "GQI QPL",
          size,
          GVE_DEV_OPT_REQ_FEAT_MASK_GQI_QPL,
          option_length,
          req_feat_mask,
        );
        break;
      }
      if (option_length > size) device_printf(priv.dev, GVE_DEVICE_OPTION_TOO_BIG_FMT, "GQI QPL");
      dev_op_gqi_qpl.value = gve_device_option_gqi_qpl.view(option.dataView, body);
      break;
    }

    case GVE_DEV_OPT_ID_DQO_RDA: {
      const size = sizeof(gve_device_option_dqo_rda);
      if (option_length < size || req_feat_mask !== GVE_DEV_OPT_REQ_FEAT_MASK_DQO_RDA) {
        device_printf(
          priv.dev,
          GVE_DEVICE_OPTION_ERROR_FMT,
          "DQO RDA",
          size,
          GVE_DEV_OPT_REQ_FEAT_MASK_DQO_RDA,
          option_length,
          req_feat_mask,
        );
        break;
      }
      if (option_length > size) device_printf(priv.dev, GVE_DEVICE_OPTION_TOO_BIG_FMT, "DQO RDA");
      dev_op_dqo_rda.value = gve_device_option_dqo_rda.view(option.dataView, body);
      break;
    }

    case GVE_DEV_OPT_ID_DQO_QPL: {
      const size = sizeof(gve_device_option_dqo_qpl);
      if (option_length < size || req_feat_mask !== GVE_DEV_OPT_REQ_FEAT_MASK_DQO_QPL) {
        device_printf(
          priv.dev,
          GVE_DEVICE_OPTION_ERROR_FMT,
          "DQO QPL",
          size,
          GVE_DEV_OPT_REQ_FEAT_MASK_DQO_QPL,
          option_length,
          req_feat_mask,
        );
        break;
      }
      if (option_length > size) device_printf(priv.dev, GVE_DEVICE_OPTION_TOO_BIG_FMT, "DQO QPL");
      dev_op_dqo_qpl.value = gve_device_option_dqo_qpl.view(option.dataView, body);
      break;
    }

    case GVE_DEV_OPT_ID_MODIFY_RING: {
      const size = sizeof(gve_device_option_modify_ring);
      if (
        option_length < size - sizeof(gve_ring_size_bound) ||
        req_feat_mask !== GVE_DEV_OPT_REQ_FEAT_MASK_MODIFY_RING
      ) {
        device_printf(
          priv.dev,
          GVE_DEVICE_OPTION_ERROR_FMT,
          "Modify Ring",
          size,
          GVE_DEV_OPT_REQ_FEAT_MASK_MODIFY_RING,
          option_length,
          req_feat_mask,
        );
        break;
      }
      if (option_length > size) device_printf(priv.dev, GVE_DEVICE_OPTION_TOO_BIG_FMT, "Modify Ring");
      dev_op_modify_ring.value = gve_device_option_modify_ring.view(option.dataView, body);

      // The device's minima can only raise ours.
      if (option_length === size) {
        const { min_ring_size } = dev_op_modify_ring.value;
        priv.min_rx_desc_cnt = max(min_ring_size.rx, GVE_DEFAULT_MIN_RX_RING_SIZE);
        priv.min_tx_desc_cnt = max(min_ring_size.tx, GVE_DEFAULT_MIN_TX_RING_SIZE);
      }
      break;
    }

    case GVE_DEV_OPT_ID_JUMBO_FRAMES: {
      const size = sizeof(gve_device_option_jumbo_frames);
      if (option_length < size || req_feat_mask !== GVE_DEV_OPT_REQ_FEAT_MASK_JUMBO_FRAMES) {
        device_printf(
          priv.dev,
          GVE_DEVICE_OPTION_ERROR_FMT,
          "Jumbo Frames",
          size,
          GVE_DEV_OPT_REQ_FEAT_MASK_JUMBO_FRAMES,
          option_length,
          req_feat_mask,
        );
        break;
      }
      if (option_length > size) device_printf(priv.dev, GVE_DEVICE_OPTION_TOO_BIG_FMT, "Jumbo Frames");
      dev_op_jumbo_frames.value = gve_device_option_jumbo_frames.view(option.dataView, body);
      break;
    }

    default:
      device_printf(priv.dev, "Unrecognized device option 0x%hx not enabled.\n", option_id);
  }
}

function gve_process_device_options(
  priv: gve_priv,
  descriptor: gve_device_descriptor,
  dev_op_gqi_qpl: Ref<gve_device_option_gqi_qpl | null>,
  dev_op_dqo_rda: Ref<gve_device_option_dqo_rda | null>,
  dev_op_dqo_qpl: Ref<gve_device_option_dqo_qpl | null>,
  dev_op_modify_ring: Ref<gve_device_option_modify_ring | null>,
  dev_op_jumbo_frames: Ref<gve_device_option_jumbo_frames | null>,
): errno_t {
  const desc_end = descriptor.byteOffset + descriptor.total_length;
  let next = descriptor.byteOffset + sizeof(gve_device_descriptor);

  const num_options = descriptor.num_device_options;
  for (let i = 0; i < num_options; i++) {
    const dev_opt = gve_device_option.view(descriptor.dataView, next);
    const body = next + sizeof(gve_device_option);
    if (body > desc_end || body + dev_opt.option_length > desc_end) {
      device_printf(priv.dev, "options exceed device descriptor's total length.\n");
      return EINVAL;
    }

    gve_parse_device_option(
      priv,
      descriptor,
      dev_opt,
      dev_op_gqi_qpl,
      dev_op_dqo_rda,
      dev_op_dqo_qpl,
      dev_op_modify_ring,
      dev_op_jumbo_frames,
    );
    next = body + dev_opt.option_length;
  }
  return 0;
}

async function gve_adminq_destroy_tx_queue(priv: gve_priv, id: number): Promise<errno_t> {
  const cmd = gve_adminq_command.create();
  cmd.opcode = GVE_ADMINQ_DESTROY_TX_QUEUE;
  cmd.destroy_tx_queue.queue_id = id;
  return await gve_adminq_execute_cmd(priv, cmd);
}

async function gve_adminq_destroy_rx_queue(priv: gve_priv, id: number): Promise<errno_t> {
  const cmd = gve_adminq_command.create();
  cmd.opcode = GVE_ADMINQ_DESTROY_RX_QUEUE;
  cmd.destroy_rx_queue.queue_id = id;
  return await gve_adminq_execute_cmd(priv, cmd);
}

export async function gve_adminq_destroy_rx_queues(priv: gve_priv, num_queues: number): Promise<errno_t> {
  // DEVIATION(admin-error-overwritten): upstream returns only the last queue's result, so an earlier failure
  // passes for success and no reset follows. Keep the first error.
  let firstError = 0;
  for (let i = 0; i < num_queues; i++) {
    const err = await gve_adminq_destroy_rx_queue(priv, i);
    if (err !== 0) device_printf(priv.dev, "Failed to destroy rxq %d, err: %d\n", i, err);
    firstError ||= err;
  }
  if (firstError !== 0) return firstError;

  device_printf(priv.dev, "Destroyed %d rx queues\n", num_queues);
  return 0;
}

export async function gve_adminq_destroy_tx_queues(priv: gve_priv, num_queues: number): Promise<errno_t> {
  // DEVIATION(admin-error-overwritten): as for the receive queues, keep the first error.
  let firstError = 0;
  for (let i = 0; i < num_queues; i++) {
    const err = await gve_adminq_destroy_tx_queue(priv, i);
    if (err !== 0) device_printf(priv.dev, "Failed to destroy txq %d, err: %d\n", i, err);
    firstError ||= err;
  }
  if (firstError !== 0) return firstError;

  device_printf(priv.dev, "Destroyed %d tx queues\n", num_queues);
  return 0;
}

async function gve_adminq_create_rx_queue(priv: gve_priv, queue_index: number): Promise<errno_t> {
  const rx = priv.rx[queue_index];
  const qres_dma = rx.com.q_resources_mem;
  bus_dmamap_sync(qres_dma.tag, qres_dma.map, BUS_DMASYNC_PREREAD);

  const cmd = gve_adminq_command.create();
  cmd.opcode = GVE_ADMINQ_CREATE_RX_QUEUE;
  const args = cmd.create_rx_queue;
  args.queue_id = queue_index;
  args.ntfy_id = rx.com.ntfy_id;
  args.queue_resources_addr = qres_dma.bus_addr;
  args.rx_ring_size = priv.rx_desc_cnt;

  if (gve_is_gqi(priv)) {
    args.rx_desc_ring_addr = rx.desc_ring_mem.bus_addr;
    args.rx_data_ring_addr = rx.data_ring_mem.bus_addr;
    args.index = queue_index;
    args.queue_page_list_id = nonnull(rx.com.qpl).id;
    args.packet_buffer_size = GVE_DEFAULT_RX_BUFFER_SIZE;
  } else {
    // DQO QPL names no list either: its descriptors hold bus addresses, which lie in registered pages.
    args.queue_page_list_id = GVE_RAW_ADDRESSING_QPL_ID;
    args.rx_desc_ring_addr = rx.dqo.compl_ring_mem.bus_addr;
    args.rx_data_ring_addr = rx.desc_ring_mem.bus_addr;
    args.rx_buff_ring_size = priv.rx_desc_cnt;
    args.enable_rsc = Number((if_getcapenable(priv.ifp) & IFCAP_LRO) !== 0 && !gve_disable_hw_lro.value);
    args.packet_buffer_size = priv.rx_buf_size_dqo;
  }
  return await gve_adminq_execute_cmd(priv, cmd);
}

export async function gve_adminq_create_rx_queues(priv: gve_priv, num_queues: number): Promise<errno_t> {
  let err: errno_t;
  let i: number;
  abort: {
    for (i = 0; i < num_queues; i++) {
      err = await gve_adminq_create_rx_queue(priv, i);
      if (err !== 0) {
        device_printf(priv.dev, "Failed to create rxq %d, err: %d\n", i, err);
        break abort;
      }
    }
    if (bootverbose.value) device_printf(priv.dev, "Created %d rx queues\n", num_queues);
    return 0;
  }
  await gve_adminq_destroy_rx_queues(priv, i);
  return err;
}

async function gve_adminq_create_tx_queue(priv: gve_priv, queue_index: number): Promise<errno_t> {
  const tx = priv.tx[queue_index];
  const qres_dma = tx.com.q_resources_mem;
  bus_dmamap_sync(qres_dma.tag, qres_dma.map, BUS_DMASYNC_PREREAD);

  const cmd = gve_adminq_command.create();
  cmd.opcode = GVE_ADMINQ_CREATE_TX_QUEUE;
  const args = cmd.create_tx_queue;
  args.queue_id = queue_index;
  args.queue_resources_addr = qres_dma.bus_addr;
  args.tx_ring_addr = tx.desc_ring_mem.bus_addr;
  args.ntfy_id = tx.com.ntfy_id;
  args.tx_ring_size = priv.tx_desc_cnt;

  if (gve_is_gqi(priv)) {
    args.queue_page_list_id = nonnull(tx.com.qpl).id;
  } else {
    args.queue_page_list_id = GVE_RAW_ADDRESSING_QPL_ID;
    args.tx_comp_ring_addr = tx.dqo.compl_ring_mem.bus_addr;
    args.tx_comp_ring_size = priv.tx_desc_cnt;
  }
  return await gve_adminq_execute_cmd(priv, cmd);
}

export async function gve_adminq_create_tx_queues(priv: gve_priv, num_queues: number): Promise<errno_t> {
  let err: errno_t;
  let i: number;
  abort: {
    for (i = 0; i < num_queues; i++) {
      err = await gve_adminq_create_tx_queue(priv, i);
      if (err !== 0) {
        device_printf(priv.dev, "Failed to create txq %d, err: %d\n", i, err);
        break abort;
      }
    }
    if (bootverbose.value) device_printf(priv.dev, "Created %d tx queues\n", num_queues);
    return 0;
  }
  await gve_adminq_destroy_tx_queues(priv, i);
  return err;
}

export async function gve_adminq_set_mtu(priv: gve_priv, mtu: number): Promise<errno_t> {
  const cmd = gve_adminq_command.create();
  cmd.opcode = GVE_ADMINQ_SET_DRIVER_PARAMETER;
  cmd.set_driver_param.parameter_type = GVE_SET_PARAM_MTU;
  cmd.set_driver_param.parameter_value = mtu;
  return await gve_adminq_execute_cmd(priv, cmd);
}

/** A feature needs both its own option and its bit in the mask of the chosen queue format. */
function gve_enable_supported_features(
  priv: gve_priv,
  supported_features_mask: number,
  dev_op_modify_ring: gve_device_option_modify_ring | null,
  dev_op_jumbo_frames: gve_device_option_jumbo_frames | null,
): void {
  if (dev_op_modify_ring !== null && (supported_features_mask & GVE_SUP_MODIFY_RING_MASK) !== 0) {
    if (bootverbose.value) device_printf(priv.dev, "MODIFY RING device option enabled.\n");
    priv.modify_ringsize_enabled = true;
    priv.max_rx_desc_cnt = dev_op_modify_ring.max_ring_size.rx;
    priv.max_tx_desc_cnt = dev_op_modify_ring.max_ring_size.tx;
  }

  if (dev_op_jumbo_frames !== null && (supported_features_mask & GVE_SUP_JUMBO_FRAMES_MASK) !== 0) {
    const { max_mtu } = dev_op_jumbo_frames;
    if (bootverbose.value) device_printf(priv.dev, "JUMBO FRAMES device option enabled: %u.\n", max_mtu);
    priv.max_mtu = max_mtu;
  }
}

// DEVIATION(device-limits-unchecked): upstream believes the descriptor. It then reads options beyond the page,
// or masks ring indices with a size that is no power of two and loses packets.
function isUsableDescriptor(priv: gve_priv, desc: gve_device_descriptor): boolean {
  const ringSizes = [desc.tx_queue_entries, desc.rx_queue_entries];
  if (desc.total_length <= ADMINQ_SIZE && ringSizes.every((size) => size > 0 && powerof2(size))) return true;

  device_printf(
    priv.dev,
    "Unusable device descriptor: length %d, ring sizes %d and %d\n",
    desc.total_length,
    ...ringSizes,
  );
  return false;
}

/** Asks the device what it is, and picks the best queue format that it offers. */
export async function gve_adminq_describe_device(priv: gve_priv): Promise<errno_t> {
  const desc_mem = new gve_dma_handle();
  let rc = gve_dma_alloc_coherent(priv, ADMINQ_SIZE, ADMINQ_SIZE, desc_mem);
  if (rc !== 0) {
    device_printf(priv.dev, "Failed to alloc DMA mem for DescribeDevice.\n");
    return rc;
  }
  const desc = viewAt(gve_device_descriptor, desc_mem.cpu_addr);

  const aq_cmd = gve_adminq_command.create();
  aq_cmd.opcode = GVE_ADMINQ_DESCRIBE_DEVICE;
  aq_cmd.describe_device.device_descriptor_addr = desc_mem.bus_addr;
  aq_cmd.describe_device.device_descriptor_version = GVE_ADMINQ_DEVICE_DESCRIPTOR_VERSION;
  aq_cmd.describe_device.available_length = ADMINQ_SIZE;
  bus_dmamap_sync(desc_mem.tag, desc_mem.map, BUS_DMASYNC_PREWRITE);

  free_device_descriptor: {
    rc = await gve_adminq_execute_cmd(priv, aq_cmd);
    if (rc !== 0) break free_device_descriptor;
    bus_dmamap_sync(desc_mem.tag, desc_mem.map, BUS_DMASYNC_POSTREAD);

    // DEVIATION(device-limits-unchecked): refuse a descriptor that the driver cannot work with.
    if (!isUsableDescriptor(priv, desc)) {
      rc = EINVAL;
      break free_device_descriptor;
    }

    // These stand unless an option raises them.
    priv.min_rx_desc_cnt = GVE_DEFAULT_MIN_RX_RING_SIZE;
    priv.min_tx_desc_cnt = GVE_DEFAULT_MIN_TX_RING_SIZE;

    const dev_op_gqi_qpl = ref<gve_device_option_gqi_qpl | null>(null);
    const dev_op_dqo_rda = ref<gve_device_option_dqo_rda | null>(null);
    const dev_op_dqo_qpl = ref<gve_device_option_dqo_qpl | null>(null);
    const dev_op_modify_ring = ref<gve_device_option_modify_ring | null>(null);
    const dev_op_jumbo_frames = ref<gve_device_option_jumbo_frames | null>(null);
    rc = gve_process_device_options(
      priv,
      desc,
      dev_op_gqi_qpl,
      dev_op_dqo_rda,
      dev_op_dqo_qpl,
      dev_op_modify_ring,
      dev_op_jumbo_frames,
    );
    if (rc !== 0) break free_device_descriptor;

    let supported_features_mask: number;
    if (dev_op_dqo_rda.value !== null) {
      snprintf(gve_queue_format, globalStringSize, "%s", "DQO RDA");
      priv.queue_format = GVE_DQO_RDA_FORMAT;
      supported_features_mask = dev_op_dqo_rda.value.supported_features_mask;
      if (bootverbose.value) device_printf(priv.dev, "Driver is running with DQO RDA queue format.\n");
    } else if (dev_op_dqo_qpl.value !== null) {
      snprintf(gve_queue_format, globalStringSize, "%s", "DQO QPL");
      priv.queue_format = GVE_DQO_QPL_FORMAT;
      supported_features_mask = dev_op_dqo_qpl.value.supported_features_mask;
      if (bootverbose.value) device_printf(priv.dev, "Driver is running with DQO QPL queue format.\n");
    } else if (dev_op_gqi_qpl.value !== null) {
      snprintf(gve_queue_format, globalStringSize, "%s", "GQI QPL");
      priv.queue_format = GVE_GQI_QPL_FORMAT;
      supported_features_mask = dev_op_gqi_qpl.value.supported_features_mask;
      if (bootverbose.value) device_printf(priv.dev, "Driver is running with GQI QPL queue format.\n");
    } else {
      device_printf(priv.dev, "No compatible queue formats\n");
      rc = EINVAL;
      break free_device_descriptor;
    }

    priv.num_event_counters = desc.counters;
    priv.default_num_queues = desc.default_num_queues;
    priv.tx_desc_cnt = desc.tx_queue_entries;
    priv.rx_desc_cnt = desc.rx_queue_entries;
    priv.rx_pages_per_qpl = desc.rx_pages_per_qpl;
    priv.max_registered_pages = desc.max_registered_pages;
    priv.max_mtu = desc.mtu;
    priv.supported_features = supported_features_mask;

    // Without MODIFY_RING, the rings cannot grow.
    priv.max_rx_desc_cnt = priv.rx_desc_cnt;
    priv.max_tx_desc_cnt = priv.tx_desc_cnt;
    gve_enable_supported_features(priv, supported_features_mask, dev_op_modify_ring.value, dev_op_jumbo_frames.value);

    for (let i = 0; i < ETHER_ADDR_LEN; i++) priv.mac[i] = desc.mac[i];
  }
  gve_dma_free_coherent(desc_mem);
  return rc;
}

export async function gve_adminq_register_page_list(priv: gve_priv, qpl: gve_queue_page_list): Promise<errno_t> {
  const num_entries = qpl.num_pages;
  const dma = new gve_dma_handle();
  if (gve_dma_alloc_coherent(priv, num_entries * sizeof(__be64), PAGE_SIZE, dma) !== 0) return ENOMEM;

  const page_list = ringAt(__be64, dma.cpu_addr, num_entries);
  for (let i = 0; i < num_entries; i++) page_list.at(i).value = qpl.dmas[i].bus_addr;
  bus_dmamap_sync(dma.tag, dma.map, BUS_DMASYNC_PREWRITE);

  const cmd = gve_adminq_command.create();
  cmd.opcode = GVE_ADMINQ_REGISTER_PAGE_LIST;
  const args = cmd.reg_page_list;
  args.page_list_id = qpl.id;
  args.num_pages = num_entries;
  args.page_address_list_addr = dma.bus_addr;
  args.page_size = PAGE_SIZE;
  const err = await gve_adminq_execute_cmd(priv, cmd);

  gve_dma_free_coherent(dma);
  return err;
}

export async function gve_adminq_unregister_page_list(priv: gve_priv, page_list_id: number): Promise<errno_t> {
  const cmd = gve_adminq_command.create();
  cmd.opcode = GVE_ADMINQ_UNREGISTER_PAGE_LIST;
  cmd.unreg_page_list.page_list_id = page_list_id;
  return await gve_adminq_execute_cmd(priv, cmd);
}

/** The queues' vectors come first, which leaves the last one for management. */
const GVE_NTFY_BLK_BASE_MSIX_IDX = 0;

export async function gve_adminq_configure_device_resources(priv: gve_priv): Promise<errno_t> {
  bus_dmamap_sync(priv.irqs_db_mem.tag, priv.irqs_db_mem.map, BUS_DMASYNC_PREREAD);
  bus_dmamap_sync(priv.counter_array_mem.tag, priv.counter_array_mem.map, BUS_DMASYNC_PREREAD);

  const aq_cmd = gve_adminq_command.create();
  aq_cmd.opcode = GVE_ADMINQ_CONFIGURE_DEVICE_RESOURCES;
  const args = aq_cmd.configure_device_resources;
  args.counter_array = priv.counter_array_mem.bus_addr;
  args.irq_db_addr = priv.irqs_db_mem.bus_addr;
  args.num_counters = priv.num_event_counters;
  args.num_irq_dbs = priv.num_queues;
  args.irq_db_stride = sizeof(gve_irq_db);
  args.ntfy_blk_msix_base_idx = GVE_NTFY_BLK_BASE_MSIX_IDX;
  args.queue_format = priv.queue_format;
  return await gve_adminq_execute_cmd(priv, aq_cmd);
}

export async function gve_adminq_deconfigure_device_resources(priv: gve_priv): Promise<errno_t> {
  const aq_cmd = gve_adminq_command.create();
  aq_cmd.opcode = GVE_ADMINQ_DECONFIGURE_DEVICE_RESOURCES;
  return await gve_adminq_execute_cmd(priv, aq_cmd);
}

export async function gve_adminq_verify_driver_compatibility(
  priv: gve_priv,
  driver_info_len: number,
  driver_info_addr: bus_addr_t,
): Promise<errno_t> {
  const aq_cmd = gve_adminq_command.create();
  aq_cmd.opcode = GVE_ADMINQ_VERIFY_DRIVER_COMPATIBILITY;
  aq_cmd.verify_driver_compatibility.driver_info_len = driver_info_len;
  aq_cmd.verify_driver_compatibility.driver_info_addr = driver_info_addr;
  return await gve_adminq_execute_cmd(priv, aq_cmd);
}

export async function gve_adminq_get_ptype_map_dqo(priv: gve_priv, ptype_lut_dqo: gve_ptype_lut): Promise<errno_t> {
  const dma = new gve_dma_handle();
  let err = gve_dma_alloc_coherent(priv, sizeof(gve_ptype_map), PAGE_SIZE, dma);
  if (err !== 0) return err;

  const aq_cmd = gve_adminq_command.create();
  aq_cmd.opcode = GVE_ADMINQ_GET_PTYPE_MAP;
  aq_cmd.get_ptype_map.ptype_map_len = sizeof(gve_ptype_map);
  aq_cmd.get_ptype_map.ptype_map_addr = dma.bus_addr;

  err: {
    err = await gve_adminq_execute_cmd(priv, aq_cmd);
    if (err !== 0) break err;

    const { ptypes } = viewAt(gve_ptype_map, dma.cpu_addr);
    for (let i = 0; i < GVE_NUM_PTYPES; i++) {
      ptype_lut_dqo.ptypes[i].l3_type = ptypes.at(i).l3_type;
      ptype_lut_dqo.ptypes[i].l4_type = ptypes.at(i).l4_type;
    }
  }
  gve_dma_free_coherent(dma);
  return err;
}

export function gve_adminq_alloc(priv: gve_priv): errno_t {
  if (gve_get_state_flag(priv, GVE_STATE_FLAG_ADMINQ_OK)) return 0;

  if (priv.aq_mem.cpu_addr === 0) {
    const rc = gve_dma_alloc_coherent(priv, ADMINQ_SIZE, ADMINQ_SIZE, priv.aq_mem);
    if (rc !== 0) {
      device_printf(priv.dev, "Failed to allocate admin queue mem\n");
      return rc;
    }
  }
  if (priv.aq_mem.cpu_addr === 0) return ENOMEM;

  priv.adminq = ringAt(gve_adminq_command, priv.aq_mem.cpu_addr, ADMINQ_SLOTS);
  priv.adminq_bus_addr = priv.aq_mem.bus_addr;
  priv.adminq_mask = ADMINQ_SLOTS - 1;

  // The device counts from 0 with each new queue. adminq_verify_driver_compatibility_cnt alone is not restarted.
  priv.adminq_prod_cnt = 0;
  priv.adminq_cmd_fail = 0;
  priv.adminq_timeouts = 0;
  priv.adminq_describe_device_cnt = 0;
  priv.adminq_cfg_device_resources_cnt = 0;
  priv.adminq_register_page_list_cnt = 0;
  priv.adminq_unregister_page_list_cnt = 0;
  priv.adminq_create_tx_queue_cnt = 0;
  priv.adminq_create_rx_queue_cnt = 0;
  priv.adminq_destroy_tx_queue_cnt = 0;
  priv.adminq_destroy_rx_queue_cnt = 0;
  priv.adminq_dcfg_device_resources_cnt = 0;
  priv.adminq_set_driver_parameter_cnt = 0;
  priv.adminq_get_ptype_map_cnt = 0;

  gve_reg_bar_write_4(priv, GVE_REG_ADMINQ_ADDR, priv.adminq_bus_addr / ADMINQ_SIZE);
  gve_set_state_flag(priv, GVE_STATE_FLAG_ADMINQ_OK);
  return 0;
}

/** Resets the device: with its admin queue it lets go of every queue, page list and resource. */
export async function gve_release_adminq(priv: gve_priv): Promise<void> {
  if (!gve_get_state_flag(priv, GVE_STATE_FLAG_ADMINQ_OK)) return;

  // There is no limit to this wait, because nothing is safe to free before it ends.
  gve_reg_bar_write_4(priv, GVE_REG_ADMINQ_ADDR, 0);
  while (gve_reg_bar_read_4(priv, GVE_REG_ADMINQ_ADDR) !== 0) {
    device_printf(priv.dev, "Waiting until admin queue is released.\n");
    await pause("gve release adminq", GVE_ADMINQ_SLEEP_LEN_MS);
  }

  gve_dma_free_coherent(priv.aq_mem);
  priv.aq_mem = new gve_dma_handle();
  priv.adminq = gve_adminq_command.noRing;
  priv.adminq_bus_addr = 0;
  gve_clear_state_flag(priv, GVE_STATE_FLAG_ADMINQ_OK);

  if (bootverbose.value) device_printf(priv.dev, "Admin queue released\n");
}

function gve_adminq_parse_err(priv: gve_priv, opcode: number, status: number): errno_t {
  if (status !== GVE_ADMINQ_COMMAND_PASSED && status !== GVE_ADMINQ_COMMAND_UNSET) {
    device_printf(priv.dev, "AQ command(%u): failed with status %d\n", opcode, status);
    priv.adminq_cmd_fail++;
  }

  switch (status) {
    case GVE_ADMINQ_COMMAND_PASSED:
      return 0;

    case GVE_ADMINQ_COMMAND_UNSET:
      device_printf(priv.dev, "AQ command(%u): err and status both unset, this should not be possible.\n", opcode);
      return EINVAL;

    case GVE_ADMINQ_COMMAND_ERROR_ABORTED:
    case GVE_ADMINQ_COMMAND_ERROR_CANCELLED:
    case GVE_ADMINQ_COMMAND_ERROR_DATALOSS:
    case GVE_ADMINQ_COMMAND_ERROR_FAILED_PRECONDITION:
    case GVE_ADMINQ_COMMAND_ERROR_UNAVAILABLE:
      return EAGAIN;

    case GVE_ADMINQ_COMMAND_ERROR_ALREADY_EXISTS:
    case GVE_ADMINQ_COMMAND_ERROR_INTERNAL_ERROR:
    case GVE_ADMINQ_COMMAND_ERROR_INVALID_ARGUMENT:
    case GVE_ADMINQ_COMMAND_ERROR_NOT_FOUND:
    case GVE_ADMINQ_COMMAND_ERROR_OUT_OF_RANGE:
    case GVE_ADMINQ_COMMAND_ERROR_UNKNOWN_ERROR:
      return EINVAL;

    case GVE_ADMINQ_COMMAND_ERROR_DEADLINE_EXCEEDED:
      return ETIMEDOUT;

    case GVE_ADMINQ_COMMAND_ERROR_PERMISSION_DENIED:
    case GVE_ADMINQ_COMMAND_ERROR_UNAUTHENTICATED:
      return EACCES;

    case GVE_ADMINQ_COMMAND_ERROR_RESOURCE_EXHAUSTED:
      return ENOMEM;

    case GVE_ADMINQ_COMMAND_ERROR_UNIMPLEMENTED:
      return EOPNOTSUPP;

    default:
      device_printf(priv.dev, "AQ command(%u): unknown status code %d\n", opcode, status);
      return EINVAL;
  }
}

function gve_adminq_kick_cmd(priv: gve_priv, prod_cnt: number): void {
  gve_reg_bar_write_4(priv, ADMINQ_DOORBELL, prod_cnt);
}

/** The admin queue has no interrupt, so this polls. */
async function gve_adminq_wait_for_cmd(priv: gve_priv, prod_cnt: number): Promise<boolean> {
  for (let i = 0; i < GVE_MAX_ADMINQ_EVENT_COUNTER_CHECK; i++) {
    if (gve_reg_bar_read_4(priv, ADMINQ_EVENT_COUNTER) === prod_cnt) return true;
    await pause("gve adminq cmd", GVE_ADMINQ_SLEEP_LEN_MS);
  }
  return false;
}

/** Has the device run all posted commands, and returns the first error among them. */
async function gve_adminq_kick_and_wait(priv: gve_priv): Promise<errno_t> {
  const tail = gve_reg_bar_read_4(priv, ADMINQ_EVENT_COUNTER);
  const head = priv.adminq_prod_cnt;

  gve_adminq_kick_cmd(priv, head);
  if (!(await gve_adminq_wait_for_cmd(priv, head))) {
    device_printf(priv.dev, "AQ commands timed out, need to reset AQ\n");
    priv.adminq_timeouts++;
    return ENOTRECOVERABLE;
  }
  bus_dmamap_sync(priv.aq_mem.tag, priv.aq_mem.map, BUS_DMASYNC_POSTREAD);

  // As in C, the one command in 2^32 that takes the count across its wrap goes unchecked.
  for (let i = tail; i < head; i++) {
    const cmd = priv.adminq.at(i & priv.adminq_mask);
    const err = gve_adminq_parse_err(priv, cmd.opcode, cmd.status);
    if (err !== 0) return err;
  }
  return 0;
}

/** Posts a command without ringing the doorbell. Callers keep out of each other's way. */
async function gve_adminq_issue_cmd(priv: gve_priv, cmd_orig: gve_adminq_command): Promise<errno_t> {
  // A full queue is run first. The one caller starts with an empty queue, so it never is.
  let tail = gve_reg_bar_read_4(priv, ADMINQ_EVENT_COUNTER);
  if (u32(priv.adminq_prod_cnt - tail) > priv.adminq_mask) {
    const err = await gve_adminq_kick_and_wait(priv);
    if (err !== 0) return err;

    tail = gve_reg_bar_read_4(priv, ADMINQ_EVENT_COUNTER);
    if (u32(priv.adminq_prod_cnt - tail) > priv.adminq_mask) return ENOMEM;
  }

  const cmd = priv.adminq.at(priv.adminq_prod_cnt & priv.adminq_mask);
  priv.adminq_prod_cnt = u32(priv.adminq_prod_cnt + 1);
  memcpy(cmd, cmd_orig, sizeof(gve_adminq_command));
  bus_dmamap_sync(priv.aq_mem.tag, priv.aq_mem.map, BUS_DMASYNC_PREWRITE);

  switch (cmd.opcode) {
    case GVE_ADMINQ_DESCRIBE_DEVICE:
      priv.adminq_describe_device_cnt++;
      break;
    case GVE_ADMINQ_CONFIGURE_DEVICE_RESOURCES:
      priv.adminq_cfg_device_resources_cnt++;
      break;
    case GVE_ADMINQ_REGISTER_PAGE_LIST:
      priv.adminq_register_page_list_cnt++;
      break;
    case GVE_ADMINQ_UNREGISTER_PAGE_LIST:
      priv.adminq_unregister_page_list_cnt++;
      break;
    case GVE_ADMINQ_CREATE_TX_QUEUE:
      priv.adminq_create_tx_queue_cnt++;
      break;
    case GVE_ADMINQ_CREATE_RX_QUEUE:
      priv.adminq_create_rx_queue_cnt++;
      break;
    case GVE_ADMINQ_DESTROY_TX_QUEUE:
      priv.adminq_destroy_tx_queue_cnt++;
      break;
    case GVE_ADMINQ_DESTROY_RX_QUEUE:
      priv.adminq_destroy_rx_queue_cnt++;
      break;
    case GVE_ADMINQ_DECONFIGURE_DEVICE_RESOURCES:
      priv.adminq_dcfg_device_resources_cnt++;
      break;
    case GVE_ADMINQ_SET_DRIVER_PARAMETER:
      priv.adminq_set_driver_parameter_cnt++;
      break;
    case GVE_ADMINQ_VERIFY_DRIVER_COMPATIBILITY:
      priv.adminq_verify_driver_compatibility_cnt++;
      break;
    case GVE_ADMINQ_GET_PTYPE_MAP:
      priv.adminq_get_ptype_map_cnt++;
      break;
    default:
      device_printf(priv.dev, "Unknown AQ command opcode %d\n", cmd.opcode);
  }
  return 0;
}

/** Runs one command. After a timeout the two counts disagree, and all fail until the device catches up or is reset. */
async function gve_adminq_execute_cmd(priv: gve_priv, cmd_orig: gve_adminq_command): Promise<errno_t> {
  const tail = gve_reg_bar_read_4(priv, ADMINQ_EVENT_COUNTER);
  const head = priv.adminq_prod_cnt;
  if (tail !== head) return EINVAL;

  const err = await gve_adminq_issue_cmd(priv, cmd_orig);
  if (err !== 0) return err;
  return await gve_adminq_kick_and_wait(priv);
}
