/** The tunables under hw.gve, and each device's statistics and settings under dev.gve.N. */

import { Counter, counter_u64_fetch, type counter_u64_t } from "../../sys/kern/counter";
import { device_get_sysctl_ctx, device_get_sysctl_tree, device_printf } from "../../sys/kern/device";
import {
  OID_AUTO,
  SYSCTL_ADD_COUNTER_U64,
  SYSCTL_ADD_NODE,
  SYSCTL_ADD_PROC,
  SYSCTL_ADD_U32,
  SYSCTL_BOOL,
  SYSCTL_CHILDREN,
  sysctl_handle_int,
  SYSCTL_NODE,
  SYSCTL_STRING,
} from "../../sys/kern/sysctl";
import {
  CTLFLAG_MPSAFE,
  CTLFLAG_RD,
  CTLFLAG_RDTUN,
  CTLFLAG_RW,
  CTLTYPE_UINT,
  type sysctl_ctx_list,
  type sysctl_oid,
  type sysctl_oid_list,
  type sysctl_req,
} from "../../sys/kern/sysctlTree";
import { fieldRef, ref, type Ref } from "../../sys/libkern/cIdioms";
import { EINVAL, type errno_t } from "../../sys/libkern/errno";
import { powerof2 } from "../../sys/libkern/param";
import { snprintf } from "../../sys/libkern/printf";
import { GVE_IFACE_LOCK_LOCK, GVE_IFACE_LOCK_UNLOCK, type gve_priv, type gve_rx_ring, type gve_tx_ring } from "./gve";
import { gve_adjust_ring_sizes, gve_adjust_rx_queues, gve_adjust_tx_queues } from "./gve_main";

export const gve_disable_hw_lro = ref(false);
export const gve_allow_4k_rx_buffers = ref(false);

// Every attach writes these two, so with several devices the last one shows.
export const gve_queue_format = ref("");
export const gve_version = ref("");
/** Both are `char[8]`. */
export const globalStringSize = 8;

// prettier-ignore
export const staticSysctls = [
  SYSCTL_NODE("hw", OID_AUTO, "gve", CTLFLAG_RD | CTLFLAG_MPSAFE, null, "GVE driver parameters"),
  SYSCTL_BOOL("hw.gve", OID_AUTO, "disable_hw_lro", CTLFLAG_RDTUN,
    gve_disable_hw_lro, 0, "Controls if hardware LRO is used"),
  SYSCTL_BOOL("hw.gve", OID_AUTO, "allow_4k_rx_buffers", CTLFLAG_RDTUN,
    gve_allow_4k_rx_buffers, 0, "Controls if 4K RX Buffers are allowed"),
  SYSCTL_STRING("hw.gve", OID_AUTO, "queue_format", CTLFLAG_RD,
    gve_queue_format, 0, "Queue format being used by the iface"),
  SYSCTL_STRING("hw.gve", OID_AUTO, "driver_version", CTLFLAG_RD,
    gve_version, 0, "Driver version"),
];

const zeroCounter = new Counter();

// DEVIATION(counter-use-after-free): a queue's leaves stay when its ring is freed, and upstream then reads freed
// counters. Such a counter reads 0.
function counterOrZero<K extends string>(stats: Record<K, counter_u64_t>, name: K): Readonly<Ref<counter_u64_t>> {
  return {
    get value() {
      return stats[name] ?? zeroCounter;
    },
  };
}

// prettier-ignore
function gve_setup_rxq_sysctl(ctx: sysctl_ctx_list, child: sysctl_oid_list, rxq: gve_rx_ring): void {
  const namebuf = ref("");
  snprintf(namebuf, 16, "rxq%d", rxq.com.id);
  const node = SYSCTL_ADD_NODE(ctx, child, OID_AUTO, namebuf.value, CTLFLAG_RD | CTLFLAG_MPSAFE,
    null, "Receive Queue");
  const list = SYSCTL_CHILDREN(node);

  // DEVIATION(counter-use-after-free): these leaves outlive the ring's counters.
  const { stats } = rxq;
  SYSCTL_ADD_COUNTER_U64(ctx, list, OID_AUTO, "rx_bytes", CTLFLAG_RD,
    counterOrZero(stats, "rbytes"), "Bytes received");
  SYSCTL_ADD_COUNTER_U64(ctx, list, OID_AUTO, "rx_packets", CTLFLAG_RD,
    counterOrZero(stats, "rpackets"), "Packets received");
  SYSCTL_ADD_COUNTER_U64(ctx, list, OID_AUTO, "rx_copybreak_cnt", CTLFLAG_RD,
    counterOrZero(stats, "rx_copybreak_cnt"), "Total frags with mbufs allocated for copybreak");
  SYSCTL_ADD_COUNTER_U64(ctx, list, OID_AUTO, "rx_frag_flip_cnt", CTLFLAG_RD,
    counterOrZero(stats, "rx_frag_flip_cnt"), "Total frags that allocated mbuf with page flip");
  SYSCTL_ADD_COUNTER_U64(ctx, list, OID_AUTO, "rx_frag_copy_cnt", CTLFLAG_RD,
    counterOrZero(stats, "rx_frag_copy_cnt"), "Total frags with mbuf that copied payload into mbuf");
  SYSCTL_ADD_COUNTER_U64(ctx, list, OID_AUTO, "rx_dropped_pkt", CTLFLAG_RD,
    counterOrZero(stats, "rx_dropped_pkt"), "Total rx packets dropped");
  SYSCTL_ADD_COUNTER_U64(ctx, list, OID_AUTO, "rx_dropped_pkt_desc_err", CTLFLAG_RD,
    counterOrZero(stats, "rx_dropped_pkt_desc_err"), "Packets dropped due to descriptor error");
  SYSCTL_ADD_COUNTER_U64(ctx, list, OID_AUTO, "rx_dropped_pkt_buf_post_fail", CTLFLAG_RD,
    counterOrZero(stats, "rx_dropped_pkt_buf_post_fail"), "Packets dropped due to failure to post enough buffers");
  SYSCTL_ADD_COUNTER_U64(ctx, list, OID_AUTO, "rx_dropped_pkt_mbuf_alloc_fail", CTLFLAG_RD,
    counterOrZero(stats, "rx_dropped_pkt_mbuf_alloc_fail"), "Packets dropped due to failed mbuf allocation");
  SYSCTL_ADD_COUNTER_U64(ctx, list, OID_AUTO, "rx_mbuf_dmamap_err", CTLFLAG_RD,
    counterOrZero(stats, "rx_mbuf_dmamap_err"), "Number of rx mbufs which could not be dma mapped");
  SYSCTL_ADD_COUNTER_U64(ctx, list, OID_AUTO, "rx_mbuf_mclget_null", CTLFLAG_RD,
    counterOrZero(stats, "rx_mbuf_mclget_null"), "Number of times when there were no cluster mbufs");
  SYSCTL_ADD_U32(ctx, list, OID_AUTO, "rx_completed_desc", CTLFLAG_RD,
    fieldRef(rxq, "cnt"), 0, "Number of descriptors completed");
  SYSCTL_ADD_U32(ctx, list, OID_AUTO, "num_desc_posted", CTLFLAG_RD,
    fieldRef(rxq, "fill_cnt"), rxq.fill_cnt, "Toal number of descriptors posted");
}

// prettier-ignore
function gve_setup_txq_sysctl(ctx: sysctl_ctx_list, child: sysctl_oid_list, txq: gve_tx_ring): void {
  const namebuf = ref("");
  snprintf(namebuf, 16, "txq%d", txq.com.id);
  const node = SYSCTL_ADD_NODE(ctx, child, OID_AUTO, namebuf.value, CTLFLAG_RD | CTLFLAG_MPSAFE,
    null, "Transmit Queue");
  const list = SYSCTL_CHILDREN(node);

  // DEVIATION(counter-use-after-free): these leaves outlive the ring's counters.
  const { stats } = txq;
  SYSCTL_ADD_U32(ctx, list, OID_AUTO, "tx_posted_desc", CTLFLAG_RD,
    fieldRef(txq, "req"), 0, "Number of descriptors posted by NIC");
  SYSCTL_ADD_U32(ctx, list, OID_AUTO, "tx_completed_desc", CTLFLAG_RD,
    fieldRef(txq, "done"), 0, "Number of descriptors completed");
  SYSCTL_ADD_COUNTER_U64(ctx, list, OID_AUTO, "tx_packets", CTLFLAG_RD,
    counterOrZero(stats, "tpackets"), "Packets transmitted");
  SYSCTL_ADD_COUNTER_U64(ctx, list, OID_AUTO, "tx_tso_packets", CTLFLAG_RD,
    counterOrZero(stats, "tso_packet_cnt"), "TSO Packets transmitted");
  SYSCTL_ADD_COUNTER_U64(ctx, list, OID_AUTO, "tx_bytes", CTLFLAG_RD,
    counterOrZero(stats, "tbytes"), "Bytes transmitted");
  SYSCTL_ADD_COUNTER_U64(ctx, list, OID_AUTO, "tx_delayed_pkt_nospace_device", CTLFLAG_RD,
    counterOrZero(stats, "tx_delayed_pkt_nospace_device"), "Packets delayed due to no space in device");
  SYSCTL_ADD_COUNTER_U64(ctx, list, OID_AUTO, "tx_dropped_pkt_nospace_bufring", CTLFLAG_RD,
    counterOrZero(stats, "tx_dropped_pkt_nospace_bufring"), "Packets dropped due to no space in br ring");
  SYSCTL_ADD_COUNTER_U64(ctx, list, OID_AUTO, "tx_dropped_pkt_vlan", CTLFLAG_RD,
    counterOrZero(stats, "tx_dropped_pkt_vlan"), "Dropped VLAN packets");
  SYSCTL_ADD_COUNTER_U64(ctx, list, OID_AUTO, "tx_delayed_pkt_nospace_descring", CTLFLAG_RD,
    counterOrZero(stats, "tx_delayed_pkt_nospace_descring"), "Packets delayed due to no space in desc ring");
  SYSCTL_ADD_COUNTER_U64(ctx, list, OID_AUTO, "tx_delayed_pkt_nospace_compring", CTLFLAG_RD,
    counterOrZero(stats, "tx_delayed_pkt_nospace_compring"), "Packets delayed due to no space in comp ring");
  SYSCTL_ADD_COUNTER_U64(ctx, list, OID_AUTO, "tx_delayed_pkt_nospace_qpl_bufs", CTLFLAG_RD,
    counterOrZero(stats, "tx_delayed_pkt_nospace_qpl_bufs"), "Packets delayed due to not enough qpl bufs");
  SYSCTL_ADD_COUNTER_U64(ctx, list, OID_AUTO, "tx_delayed_pkt_tsoerr", CTLFLAG_RD,
    counterOrZero(stats, "tx_delayed_pkt_tsoerr"), "TSO packets delayed due to err in prep errors");
  SYSCTL_ADD_COUNTER_U64(ctx, list, OID_AUTO, "tx_mbuf_collapse", CTLFLAG_RD,
    counterOrZero(stats, "tx_mbuf_collapse"), "tx mbufs that had to be collapsed");
  SYSCTL_ADD_COUNTER_U64(ctx, list, OID_AUTO, "tx_mbuf_defrag", CTLFLAG_RD,
    counterOrZero(stats, "tx_mbuf_defrag"), "tx mbufs that had to be defragged");
  SYSCTL_ADD_COUNTER_U64(ctx, list, OID_AUTO, "tx_mbuf_defrag_err", CTLFLAG_RD,
    counterOrZero(stats, "tx_mbuf_defrag_err"), "tx mbufs that failed defrag");
  SYSCTL_ADD_COUNTER_U64(ctx, list, OID_AUTO, "tx_mbuf_dmamap_enomem_err", CTLFLAG_RD,
    counterOrZero(stats, "tx_mbuf_dmamap_enomem_err"), "tx mbufs that could not be dma-mapped due to low mem");
  SYSCTL_ADD_COUNTER_U64(ctx, list, OID_AUTO, "tx_mbuf_dmamap_err", CTLFLAG_RD,
    counterOrZero(stats, "tx_mbuf_dmamap_err"), "tx mbufs that could not be dma-mapped");
  SYSCTL_ADD_COUNTER_U64(ctx, list, OID_AUTO, "tx_timeout", CTLFLAG_RD,
    counterOrZero(stats, "tx_timeout"), "detections of timed out packets on tx queues");
}

/** Runs once, at attach. A queue that is added later gets no node. */
function gve_setup_queue_stat_sysctl(ctx: sysctl_ctx_list, child: sysctl_oid_list, priv: gve_priv): void {
  for (let i = 0; i < priv.rx_cfg.num_queues; i++) gve_setup_rxq_sysctl(ctx, child, priv.rx[i]);
  for (let i = 0; i < priv.tx_cfg.num_queues; i++) gve_setup_txq_sysctl(ctx, child, priv.tx[i]);
}

// prettier-ignore
function gve_setup_adminq_stat_sysctl(ctx: sysctl_ctx_list, child: sysctl_oid_list, priv: gve_priv): void {
  const node = SYSCTL_ADD_NODE(ctx, child, OID_AUTO, "adminq_stats", CTLFLAG_RD | CTLFLAG_MPSAFE,
    null, "Admin Queue statistics");
  const list = SYSCTL_CHILDREN(node);

  SYSCTL_ADD_U32(ctx, list, OID_AUTO, "adminq_prod_cnt", CTLFLAG_RD,
    fieldRef(priv, "adminq_prod_cnt"), 0, "Adminq Commands issued");
  SYSCTL_ADD_U32(ctx, list, OID_AUTO, "adminq_cmd_fail", CTLFLAG_RD,
    fieldRef(priv, "adminq_cmd_fail"), 0, "Aqminq Failed commands");
  SYSCTL_ADD_U32(ctx, list, OID_AUTO, "adminq_timeouts", CTLFLAG_RD,
    fieldRef(priv, "adminq_timeouts"), 0, "Adminq Timedout commands");
  SYSCTL_ADD_U32(ctx, list, OID_AUTO, "adminq_describe_device_cnt", CTLFLAG_RD,
    fieldRef(priv, "adminq_describe_device_cnt"), 0, "adminq_describe_device_cnt");
  SYSCTL_ADD_U32(ctx, list, OID_AUTO, "adminq_cfg_device_resources_cnt", CTLFLAG_RD,
    fieldRef(priv, "adminq_cfg_device_resources_cnt"), 0, "adminq_cfg_device_resources_cnt");
  SYSCTL_ADD_U32(ctx, list, OID_AUTO, "adminq_register_page_list_cnt", CTLFLAG_RD,
    fieldRef(priv, "adminq_register_page_list_cnt"), 0, "adminq_register_page_list_cnt");
  SYSCTL_ADD_U32(ctx, list, OID_AUTO, "adminq_unregister_page_list_cnt", CTLFLAG_RD,
    fieldRef(priv, "adminq_unregister_page_list_cnt"), 0, "adminq_unregister_page_list_cnt");
  SYSCTL_ADD_U32(ctx, list, OID_AUTO, "adminq_create_tx_queue_cnt", CTLFLAG_RD,
    fieldRef(priv, "adminq_create_tx_queue_cnt"), 0, "adminq_create_tx_queue_cnt");
  SYSCTL_ADD_U32(ctx, list, OID_AUTO, "adminq_create_rx_queue_cnt", CTLFLAG_RD,
    fieldRef(priv, "adminq_create_rx_queue_cnt"), 0, "adminq_create_rx_queue_cnt");
  SYSCTL_ADD_U32(ctx, list, OID_AUTO, "adminq_destroy_tx_queue_cnt", CTLFLAG_RD,
    fieldRef(priv, "adminq_destroy_tx_queue_cnt"), 0, "adminq_destroy_tx_queue_cnt");
  SYSCTL_ADD_U32(ctx, list, OID_AUTO, "adminq_destroy_rx_queue_cnt", CTLFLAG_RD,
    fieldRef(priv, "adminq_destroy_rx_queue_cnt"), 0, "adminq_destroy_rx_queue_cnt");
  SYSCTL_ADD_U32(ctx, list, OID_AUTO, "adminq_get_ptype_map_cnt", CTLFLAG_RD,
    fieldRef(priv, "adminq_get_ptype_map_cnt"), 0, "adminq_get_ptype_map_cnt");
  SYSCTL_ADD_U32(ctx, list, OID_AUTO, "adminq_dcfg_device_resources_cnt", CTLFLAG_RD,
    fieldRef(priv, "adminq_dcfg_device_resources_cnt"), 0, "adminq_dcfg_device_resources_cnt");
  SYSCTL_ADD_U32(ctx, list, OID_AUTO, "adminq_set_driver_parameter_cnt", CTLFLAG_RD,
    fieldRef(priv, "adminq_set_driver_parameter_cnt"), 0, "adminq_set_driver_parameter_cnt");
  SYSCTL_ADD_U32(ctx, list, OID_AUTO, "adminq_verify_driver_compatibility_cnt", CTLFLAG_RD,
    fieldRef(priv, "adminq_verify_driver_compatibility_cnt"), 0, "adminq_verify_driver_compatibility_cnt");
}

// prettier-ignore
function gve_setup_main_stat_sysctl(ctx: sysctl_ctx_list, child: sysctl_oid_list, priv: gve_priv): void {
  const node = SYSCTL_ADD_NODE(ctx, child, OID_AUTO, "main_stats", CTLFLAG_RD | CTLFLAG_MPSAFE,
    null, "Main statistics");
  const list = SYSCTL_CHILDREN(node);

  SYSCTL_ADD_U32(ctx, list, OID_AUTO, "interface_up_cnt", CTLFLAG_RD,
    fieldRef(priv, "interface_up_cnt"), 0, "Times interface was set to up");
  SYSCTL_ADD_U32(ctx, list, OID_AUTO, "interface_down_cnt", CTLFLAG_RD,
    fieldRef(priv, "interface_down_cnt"), 0, "Times interface was set to down");
  SYSCTL_ADD_U32(ctx, list, OID_AUTO, "reset_cnt", CTLFLAG_RD,
    fieldRef(priv, "reset_cnt"), 0, "Times reset");
}

function gve_check_num_queues(priv: gve_priv, val: number, is_rx: boolean): errno_t {
  if (val < 1) {
    device_printf(priv.dev, "Requested num queues (%u) must be a positive integer\n", val);
    return EINVAL;
  }
  if (val > (is_rx ? priv.rx_cfg : priv.tx_cfg).max_queues) {
    device_printf(priv.dev, "Requested num queues (%u) is too large\n", val);
    return EINVAL;
  }
  return 0;
}

async function gve_sysctl_num_tx_queues(
  oidp: sysctl_oid,
  arg1: gve_priv,
  arg2: number,
  req: sysctl_req,
): Promise<errno_t> {
  const priv = arg1;
  const val = ref(priv.tx_cfg.num_queues);
  let err = sysctl_handle_int(oidp, val, 0, req);
  if (err !== 0 || req.newptr === null) return err;

  err = gve_check_num_queues(priv, val.value, false);
  if (err !== 0) return err;

  if (val.value !== priv.tx_cfg.num_queues) {
    await GVE_IFACE_LOCK_LOCK(priv.gve_iface_lock);
    err = await gve_adjust_tx_queues(priv, val.value);
    GVE_IFACE_LOCK_UNLOCK(priv.gve_iface_lock);
  }
  return err;
}

async function gve_sysctl_num_rx_queues(
  oidp: sysctl_oid,
  arg1: gve_priv,
  arg2: number,
  req: sysctl_req,
): Promise<errno_t> {
  const priv = arg1;
  const val = ref(priv.rx_cfg.num_queues);
  let err = sysctl_handle_int(oidp, val, 0, req);
  if (err !== 0 || req.newptr === null) return err;

  err = gve_check_num_queues(priv, val.value, true);
  if (err !== 0) return err;

  if (val.value !== priv.rx_cfg.num_queues) {
    await GVE_IFACE_LOCK_LOCK(priv.gve_iface_lock);
    err = await gve_adjust_rx_queues(priv, val.value);
    GVE_IFACE_LOCK_UNLOCK(priv.gve_iface_lock);
  }
  return err;
}

function gve_check_ring_size(priv: gve_priv, val: number, is_rx: boolean): errno_t {
  if (!powerof2(val) || val === 0) {
    device_printf(priv.dev, "Requested ring size (%u) must be a power of 2\n", val);
    return EINVAL;
  }

  const least = is_rx ? priv.min_rx_desc_cnt : priv.min_tx_desc_cnt;
  if (val < least) {
    device_printf(priv.dev, "Requested ring size (%u) cannot be less than %d\n", val, least);
    return EINVAL;
  }

  const most = is_rx ? priv.max_rx_desc_cnt : priv.max_tx_desc_cnt;
  if (val > most) {
    device_printf(priv.dev, "Requested ring size (%u) cannot be greater than %d\n", val, most);
    return EINVAL;
  }
  return 0;
}

async function gve_sysctl_tx_ring_size(
  oidp: sysctl_oid,
  arg1: gve_priv,
  arg2: number,
  req: sysctl_req,
): Promise<errno_t> {
  const priv = arg1;
  const val = ref(priv.tx_desc_cnt);
  let err = sysctl_handle_int(oidp, val, 0, req);
  if (err !== 0 || req.newptr === null) return err;

  err = gve_check_ring_size(priv, val.value, false);
  if (err !== 0) return err;

  if (val.value !== priv.tx_desc_cnt) {
    await GVE_IFACE_LOCK_LOCK(priv.gve_iface_lock);
    err = await gve_adjust_ring_sizes(priv, val.value, false);
    GVE_IFACE_LOCK_UNLOCK(priv.gve_iface_lock);
  }
  return err;
}

async function gve_sysctl_rx_ring_size(
  oidp: sysctl_oid,
  arg1: gve_priv,
  arg2: number,
  req: sysctl_req,
): Promise<errno_t> {
  const priv = arg1;
  const val = ref(priv.rx_desc_cnt);
  let err = sysctl_handle_int(oidp, val, 0, req);
  if (err !== 0 || req.newptr === null) return err;

  err = gve_check_ring_size(priv, val.value, true);
  if (err !== 0) return err;

  if (val.value !== priv.rx_desc_cnt) {
    await GVE_IFACE_LOCK_LOCK(priv.gve_iface_lock);
    err = await gve_adjust_ring_sizes(priv, val.value, true);
    GVE_IFACE_LOCK_UNLOCK(priv.gve_iface_lock);
  }
  return err;
}

// prettier-ignore
function gve_setup_sysctl_writables(ctx: sysctl_ctx_list, child: sysctl_oid_list, priv: gve_priv): void {
  SYSCTL_ADD_PROC(ctx, child, OID_AUTO, "num_tx_queues", CTLTYPE_UINT | CTLFLAG_RW | CTLFLAG_MPSAFE,
    priv, 0, gve_sysctl_num_tx_queues, "I", "Number of TX queues");
  SYSCTL_ADD_PROC(ctx, child, OID_AUTO, "num_rx_queues", CTLTYPE_UINT | CTLFLAG_RW | CTLFLAG_MPSAFE,
    priv, 0, gve_sysctl_num_rx_queues, "I", "Number of RX queues");

  if (!priv.modify_ringsize_enabled) return;
  SYSCTL_ADD_PROC(ctx, child, OID_AUTO, "tx_ring_size", CTLTYPE_UINT | CTLFLAG_RW | CTLFLAG_MPSAFE,
    priv, 0, gve_sysctl_tx_ring_size, "I", "TX ring size");
  SYSCTL_ADD_PROC(ctx, child, OID_AUTO, "rx_ring_size", CTLTYPE_UINT | CTLFLAG_RW | CTLFLAG_MPSAFE,
    priv, 0, gve_sysctl_rx_ring_size, "I", "RX ring size");
}

export function gve_setup_sysctl(priv: gve_priv): void {
  const ctx = device_get_sysctl_ctx(priv.dev);
  const child = SYSCTL_CHILDREN(device_get_sysctl_tree(priv.dev));

  gve_setup_queue_stat_sysctl(ctx, child, priv);
  gve_setup_adminq_stat_sysctl(ctx, child, priv);
  gve_setup_main_stat_sysctl(ctx, child, priv);
  gve_setup_sysctl_writables(ctx, child, priv);
}

/** Adds up the present queues, so the interface's counters fall when a ring is freed. */
export function gve_accum_stats(
  priv: gve_priv,
  rpackets: Ref<number>,
  rbytes: Ref<number>,
  rx_dropped_pkt: Ref<number>,
  tpackets: Ref<number>,
  tbytes: Ref<number>,
  tx_dropped_pkt: Ref<number>,
): void {
  // DEVIATION(counter-use-after-free): this takes no lock, and a resize may have freed the counters.
  for (let i = 0; i < priv.rx_cfg.num_queues; i++) {
    const { stats } = priv.rx[i];
    rpackets.value += counter_u64_fetch(stats.rpackets ?? zeroCounter);
    rbytes.value += counter_u64_fetch(stats.rbytes ?? zeroCounter);
    rx_dropped_pkt.value += counter_u64_fetch(stats.rx_dropped_pkt ?? zeroCounter);
  }
  for (let i = 0; i < priv.tx_cfg.num_queues; i++) {
    const { stats } = priv.tx[i];
    tpackets.value += counter_u64_fetch(stats.tpackets ?? zeroCounter);
    tbytes.value += counter_u64_fetch(stats.tbytes ?? zeroCounter);
    tx_dropped_pkt.value += counter_u64_fetch(stats.tx_dropped_pkt ?? zeroCounter);
  }
}
