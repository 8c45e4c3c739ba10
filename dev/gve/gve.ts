/**
 * The driver's state: the softc, its rings and their statistics.
 *
 * A new object is the zeroed C struct. A pointer to an array that is not allocated is an empty array, or `noRing`.
 * A field that is used atomically is a `Ref`. Where C has a union, the fields of all its arms stand side by side.
 */

import type { buf_ring } from "../../sys/kern/buf_ring";
import type { bus_addr_t, bus_dma_tag, bus_dmamap } from "../../sys/kern/bus_dma";
import { callout } from "../../sys/kern/callout";
import type { counter_u64_t } from "../../sys/kern/counter";
import type { device_t } from "../../sys/kern/device";
import type { IntrCookie } from "../../sys/kern/interrupt";
import { MALLOC_DEFINE } from "../../sys/kern/malloc";
import type { mbuf } from "../../sys/kern/mbuf";
import { MA_OWNED, mtx, mtx_assert, mtx_lock, mtx_trylock, mtx_unlock } from "../../sys/kern/mutex";
import type { resource } from "../../sys/kern/resource";
import { SA_XLOCKED, sx, sx_assert, sx_destroy, sx_init, sx_unlock, sx_xlock } from "../../sys/kern/sx";
import { task, type taskqueue } from "../../sys/kern/taskqueue";
import { BIT_CLR_ATOMIC, BIT_ISSET, BIT_SET_ATOMIC, bitset } from "../../sys/libkern/bitset";
import { arrayOf, ref } from "../../sys/libkern/cIdioms";
import { CACHE_LINE_SIZE, MCLBYTES, MJUMPAGESIZE, PAGE_SIZE } from "../../sys/libkern/param";
import { SLIST_HEAD, STAILQ_HEAD } from "../../sys/libkern/queue";
import { at, defineStruct, defineUnion } from "../../sys/libkern/struct";
import { ETHER_ADDR_LEN } from "../../sys/net/ethernet";
import { ifmedia } from "../../sys/net/ifmedia";
import type { if_t } from "../../sys/net/ifnet";
import { lro_ctrl } from "../../sys/netinet/tcp_lro";
import type { vm_offset_t } from "../../sys/vm/pmap";
import type { vm_page } from "../../sys/vm/vm_page";
import { gve_adminq_command, type gve_queue_resources } from "./gve_adminq_h";
import { gve_rx_data_slot, gve_rx_desc, gve_tx_mtd_desc, gve_tx_pkt_desc, gve_tx_seg_desc } from "./gve_desc";
import { gve_rx_compl_desc_dqo, gve_rx_desc_dqo, gve_tx_compl_desc_dqo, gve_tx_desc_dqo } from "./gve_dqo";
import { __be32 } from "./gve_plat";

export const PCI_VENDOR_ID_GOOGLE = 0x1ae0;
export const PCI_DEV_ID_GVNIC = 0x0042;

export const GVE_REGISTER_BAR = 0;
export const GVE_DOORBELL_BAR = 2;

/** In GQI, a packet's header and its payload can each wrap around the FIFO's end. */
export const GVE_TX_MAX_DESCS = 4;
export const GVE_TX_BUFRING_ENTRIES = 4096;

export const GVE_TX_TIMEOUT_PKT_SEC = 5;
export const GVE_TX_TIMEOUT_CHECK_CADENCE_SEC = 5;
export const GVE_TX_TIMEOUT_MAX_TX_QUEUES = 16;
/**
 * A queue that times out again this soon after a kick brings a reset. One queue is checked at a time, so this must
 * outlast a round of all of them.
 */
export const GVE_TX_TIMEOUT_KICK_COOLDOWN_SEC = 2 * GVE_TX_TIMEOUT_CHECK_CADENCE_SEC * GVE_TX_TIMEOUT_MAX_TX_QUEUES;

export const GVE_TIMESTAMP_INVALID = -1;

export const ADMINQ_SIZE = PAGE_SIZE;

export const GVE_DEFAULT_RX_BUFFER_SIZE = 2048;
export const GVE_4K_RX_BUFFER_SIZE_DQO = 4096;
/** Where the second of a page's two receive buffers starts. */
export const GVE_DEFAULT_RX_BUFFER_OFFSET = PAGE_SIZE / 2;

export const GVE_NUM_PTYPES = 1024;

/** A GQI transmit ring gets one page of FIFO for this many descriptors. */
export const GVE_QPL_DIVISOR = 16;

export const GVE_DEFAULT_MIN_RX_RING_SIZE = 512;
export const GVE_DEFAULT_MIN_TX_RING_SIZE = 256;

export const M_GVE = MALLOC_DEFINE("gve", "gve allocations");

/** One contiguous piece of memory, as the CPU and the device each address it. */
export class gve_dma_handle {
  bus_addr: bus_addr_t = 0;
  cpu_addr: vm_offset_t = 0;
  tag: bus_dma_tag | null = null;
  map: bus_dmamap | null = null;
}

export const gve_tx_desc = defineUnion(16, { pkt: gve_tx_pkt_desc, mtd: gve_tx_mtd_desc, seg: gve_tx_seg_desc });

/** A stretch of the transmit FIFO, and the padding after it. */
export class gve_tx_iovec {
  iov_offset = 0;
  iov_len = 0;
  iov_padding = 0;
}

export class gve_queue_config {
  max_queues = 0;
  num_queues = 0;
}

/** The device writes here which word of BAR2 is an interrupt's doorbell. */
export const gve_irq_db = defineStruct(64, { index: "be32" }, CACHE_LINE_SIZE);

// enum gve_queue_format
export const GVE_QUEUE_FORMAT_UNSPECIFIED = 0x0;
export const GVE_GQI_RDA_FORMAT = 0x1;
export const GVE_GQI_QPL_FORMAT = 0x2;
export const GVE_DQO_RDA_FORMAT = 0x3;
export const GVE_DQO_QPL_FORMAT = 0x4;

// enum gve_state_flags_bit. Each _OK says that the device holds the thing named.
export const GVE_STATE_FLAG_ADMINQ_OK = 0;
export const GVE_STATE_FLAG_RESOURCES_OK = 1;
export const GVE_STATE_FLAG_QPLREG_OK = 2;
export const GVE_STATE_FLAG_RX_RINGS_OK = 3;
export const GVE_STATE_FLAG_TX_RINGS_OK = 4;
export const GVE_STATE_FLAG_QUEUES_UP = 5;
export const GVE_STATE_FLAG_LINK_UP = 6;
export const GVE_STATE_FLAG_DO_RESET = 7;
export const GVE_STATE_FLAG_IN_RESET = 8;
export const GVE_NUM_STATE_FLAGS = 9;

export const GVE_DEVICE_STATUS_RESET = 0x1 << 1;
export const GVE_DEVICE_STATUS_LINK_STATUS = 0x1 << 2;

export function GVE_RING_LOCK(ring: gve_tx_ring): void {
  mtx_lock(ring.ring_mtx);
}

export function GVE_RING_TRYLOCK(ring: gve_tx_ring): boolean {
  return mtx_trylock(ring.ring_mtx);
}

export function GVE_RING_UNLOCK(ring: gve_tx_ring): void {
  mtx_unlock(ring.ring_mtx);
}

export function GVE_RING_ASSERT(ring: gve_tx_ring): void {
  mtx_assert(ring.ring_mtx, MA_OWNED);
}

export function GVE_IFACE_LOCK_INIT(lock: sx): void {
  sx_init(lock, "gve interface lock");
}

export function GVE_IFACE_LOCK_DESTROY(lock: sx): void {
  sx_destroy(lock);
}

export function GVE_IFACE_LOCK_LOCK(lock: sx): Promise<void> {
  return sx_xlock(lock);
}

export function GVE_IFACE_LOCK_UNLOCK(lock: sx): void {
  sx_unlock(lock);
}

export function GVE_IFACE_LOCK_ASSERT(lock: sx): void {
  sx_assert(lock, SA_XLOCKED);
}

/** The pages that a queue registers with the device, which then touches no others for packet data. */
export class gve_queue_page_list {
  id = 0;
  num_dmas = 0;
  num_pages = 0;
  /** Where all the pages are mapped in a row, or 0 if each is mapped alone. */
  kva: vm_offset_t = 0;
  pages: vm_page[] = [];
  dmas: gve_dma_handle[] = [];
}

export class gve_irq {
  res: resource | null = null;
  cookie: IntrCookie | null = null;
}

/** The page behind one slot of a GQI receive ring. */
export class gve_rx_slot_page_info {
  page_address: vm_offset_t = 0;
  page!: vm_page;
  /** Which half is posted. */
  page_offset = 0;
  pad = 0;
}

/** The frame being put together from its buffers. */
export class gve_rx_ctx {
  mbuf_head: mbuf | null = null;
  mbuf_tail: mbuf | null = null;
  total_size = 0;
  frag_cnt = 0;
  is_tcp = false;
  drop_pkt = false;

  zero(): void {
    this.mbuf_head = this.mbuf_tail = null;
    this.total_size = this.frag_cnt = 0;
    this.is_tcp = this.drop_pkt = false;
  }
}

/** What receive and transmit rings have in common. */
export class gve_ring_com {
  priv!: gve_priv;
  id = 0;

  q_resources: gve_queue_resources | null = null;
  readonly q_resources_mem = new gve_dma_handle();

  // The device chooses these three. The offsets are in bytes, into BAR2; the index is into `priv.counters`.
  irq_db_offset = 0;
  db_offset = 0;
  counter_idx = 0;

  /** The ring's MSI-X vector, and its index in `priv.irq_db_indices`. */
  ntfy_id = 0;

  qpl: gve_queue_page_list | null = null;

  readonly cleanup_task = new task();
  cleanup_tq: taskqueue | null = null;
}

export class gve_rxq_stats {
  rbytes: counter_u64_t = null;
  rpackets: counter_u64_t = null;
  rx_dropped_pkt: counter_u64_t = null;
  rx_copybreak_cnt: counter_u64_t = null;
  rx_frag_flip_cnt: counter_u64_t = null;
  rx_frag_copy_cnt: counter_u64_t = null;
  rx_dropped_pkt_desc_err: counter_u64_t = null;
  rx_dropped_pkt_buf_post_fail: counter_u64_t = null;
  rx_dropped_pkt_mbuf_alloc_fail: counter_u64_t = null;
  rx_mbuf_dmamap_err: counter_u64_t = null;
  rx_mbuf_mclget_null: counter_u64_t = null;
}

export const NUM_RX_STATS = 11;

/** How DQO QPL names a receive buffer: an index into `rx.dqo.bufs`, and a part of that page. */
export const gve_rx_qpl_buf_id_dqo = defineStruct(2, { buf_id: "u16:11", frag_num: "u8:5", all: at(0, "u16") });

/** In DQO RDA one cluster; in DQO QPL one page, which holds one or two buffers. */
export class gve_rx_buf_dqo {
  // RDA
  mbuf: mbuf | null = null;
  dmamap: bus_dmamap | null = null;
  addr: bus_addr_t = 0;
  /** `dmamap` has been created. */
  mapped = false;

  // QPL
  /** How many of the page's buffers the device holds. */
  num_nic_frags = 0;
  /** Which of them to post next. */
  next_idx = 0;
  stailq_entry: gve_rx_buf_dqo | null = null;

  slist_entry: gve_rx_buf_dqo | null = null;

  /** `arrayIndex` is C's `buf - rx->dqo.bufs`. */
  constructor(readonly arrayIndex: number) {}
}

class RxRingDqo {
  readonly compl_ring_mem = new gve_dma_handle();
  compl_ring = gve_rx_compl_desc_dqo.noRing;
  desc_ring = gve_rx_desc_dqo.noRing;
  bufs: gve_rx_buf_dqo[] = [];
  buf_dmatag: bus_dma_tag | null = null;

  buf_cnt = 0;
  /** Both rings have `mask + 1` entries. */
  mask = 0;
  /** The next slot of `desc_ring` to post in. */
  head = 0;
  /** The next slot of `compl_ring` to read. */
  tail = 0;
  /** The generation of a slot that the device has not yet written on this lap. */
  cur_gen_bit = 0;

  readonly free_bufs = new SLIST_HEAD<gve_rx_buf_dqo>();
  /** QPL: pages that the device has returned in full, and the stack may still hold. */
  readonly used_bufs = new STAILQ_HEAD<gve_rx_buf_dqo>();
}

export class gve_rx_ring {
  readonly com = new gve_ring_com();
  readonly desc_ring_mem = new gve_dma_handle();
  // Buffers completed and posted, modulo 2^32.
  cnt = 0;
  fill_cnt = 0;

  // GQI
  readonly data_ring_mem = new gve_dma_handle();
  desc_ring = gve_rx_desc.noRing;
  data_ring = gve_rx_data_slot.noRing;
  page_info: gve_rx_slot_page_info[] = [];
  mask = 0;
  /** The sequence number that the next new descriptor will have. */
  seq_no = 0;

  readonly dqo = new RxRingDqo();

  readonly lro = new lro_ctrl();
  readonly ctx = new gve_rx_ctx();
  readonly stats = new gve_rxq_stats();
}

/** GQI copies packets into its page list, used as one circular buffer. */
export class gve_tx_fifo {
  base: vm_offset_t = 0;
  size = 0;
  /** Transmission lowers it and completion raises it, from different threads. */
  readonly available = ref(0);
  /** Where the next packet goes. */
  head = 0;
}

/** What a GQI packet holds until it completes. It sits at the index of the packet's first descriptor. */
export class gve_tx_buffer_state {
  mbuf: mbuf | null = null;
  /** GVE_TIMESTAMP_INVALID unless a packet is in flight. */
  readonly enqueue_time_sec = ref(0);
  /** Two entries for the header, then two for the payload. */
  readonly iov = arrayOf(GVE_TX_MAX_DESCS, () => new gve_tx_iovec());
  /** C's `&iov[2]`. */
  readonly payloadIov = this.iov.slice(2);

  zero(): void {
    this.mbuf = null;
    this.enqueue_time_sec.value = 0;
    for (const iov of this.iov) iov.iov_offset = iov.iov_len = iov.iov_padding = 0;
  }
}

export class gve_txq_stats {
  tbytes: counter_u64_t = null;
  tpackets: counter_u64_t = null;
  tso_packet_cnt: counter_u64_t = null;
  tx_dropped_pkt: counter_u64_t = null;
  tx_delayed_pkt_nospace_device: counter_u64_t = null;
  tx_dropped_pkt_nospace_bufring: counter_u64_t = null;
  tx_delayed_pkt_nospace_descring: counter_u64_t = null;
  tx_delayed_pkt_nospace_compring: counter_u64_t = null;
  tx_delayed_pkt_nospace_qpl_bufs: counter_u64_t = null;
  tx_delayed_pkt_tsoerr: counter_u64_t = null;
  tx_dropped_pkt_vlan: counter_u64_t = null;
  tx_mbuf_collapse: counter_u64_t = null;
  tx_mbuf_defrag: counter_u64_t = null;
  tx_mbuf_defrag_err: counter_u64_t = null;
  tx_mbuf_dmamap_enomem_err: counter_u64_t = null;
  tx_mbuf_dmamap_err: counter_u64_t = null;
  tx_timeout: counter_u64_t = null;
}

export const NUM_TX_STATS = 17;

/** What a DQO packet holds until it completes. */
export class gve_tx_pending_pkt_dqo {
  mbuf: mbuf | null = null;
  /** GVE_TIMESTAMP_INVALID unless a packet is in flight. */
  readonly enqueue_time_sec = ref(0);

  // RDA
  dmamap: bus_dmamap | null = null;

  // QPL: the buffers that the packet was copied to, as a list in `tx.dqo.qpl_bufs`.
  qpl_buf_head = 0;
  num_qpl_bufs = 0;

  state = GVE_PACKET_STATE_UNALLOCATED;
  /** The index of the next free entry, or -1. */
  next = 0;

  /** `arrayIndex` is C's `pkt - tx->dqo.pending_pkts`, and serves as the completion tag. */
  constructor(readonly arrayIndex: number) {}
}

/**
 * Transmission and completion run in different threads and share no lock, so each free list comes in two. Completion
 * pushes onto the producer's (`_prd`). Transmission pops from the consumer's (`_csm`), and when that runs dry takes the
 * producer's whole. A list is the index of its first entry, or -1.
 */
class TxRingDqo {
  readonly compl_ring_mem = new gve_dma_handle();

  // Transmission's side.
  desc_ring = gve_tx_desc_dqo.noRing;
  desc_mask = 0;
  /** `hw_tx_head`, as last read. */
  desc_head = 0;
  /** The next slot to write. */
  desc_tail = 0;
  /** The last slot that had `report_event`. */
  last_re_idx = 0;
  free_pending_pkts_csm = 0;
  free_qpl_bufs_csm = 0;
  qpl_bufs_consumed = 0;
  qpl_bufs_produced_cached = 0;
  buf_dmatag: bus_dma_tag | null = null;

  // Completion's side.
  compl_ring = gve_tx_compl_desc_dqo.noRing;
  compl_mask = 0;
  /** The next slot to read. */
  compl_head = 0;
  /** The generation of a slot that the device has not yet written on this lap. */
  cur_gen_bit = 0;
  /** The first slot of `desc_ring` that the device has not reported fetched. */
  readonly hw_tx_head = ref(0);
  readonly free_pending_pkts_prd = ref(0);
  readonly free_qpl_bufs_prd = ref(0);
  readonly qpl_bufs_produced = ref(0);

  // Both sides.
  pending_pkts: gve_tx_pending_pkt_dqo[] = [];
  num_pending_pkts = 0;
  /** QPL: for each 2 KiB buffer, the next one in whichever list it is on. */
  qpl_bufs: number[] = [];
}

export class gve_tx_ring {
  readonly com = new gve_ring_com();
  readonly desc_ring_mem = new gve_dma_handle();

  readonly xmit_task = new task();
  xmit_tq: taskqueue | null = null;
  /** The ring is full, and the next completion must restart `xmit_task`. */
  readonly stopped = ref(false);

  /** Packets that wait for room in the ring. */
  br: buf_ring<mbuf> | null = null;
  readonly ring_mtx = new mtx();

  // Descriptors posted and completed, modulo 2^32.
  req = 0;
  done = 0;

  /** The time of day, in seconds. */
  readonly last_kicked = ref(0);

  // GQI
  desc_ring = gve_tx_desc.noRing;
  info: gve_tx_buffer_state[] = [];
  readonly fifo = new gve_tx_fifo();
  mask = 0;

  readonly dqo = new TxRingDqo();

  readonly stats = new gve_txq_stats();
}

// enum gve_packet_state
/** In RDA, the entry has no DMA map yet. */
export const GVE_PACKET_STATE_UNALLOCATED = 0;
export const GVE_PACKET_STATE_FREE = 1;
export const GVE_PACKET_STATE_PENDING_DATA_COMPL = 2;

export class gve_ptype {
  l3_type = 0;
  l4_type = 0;
}

export class gve_ptype_lut {
  readonly ptypes = arrayOf(GVE_NUM_PTYPES, () => new gve_ptype());

  zero(): void {
    for (const ptype of this.ptypes) ptype.l3_type = ptype.l4_type = 0;
  }
}

/** The softc. */
export class gve_priv {
  ifp!: if_t;
  dev!: device_t;
  readonly media = new ifmedia();

  readonly mac = new Uint8Array(ETHER_ADDR_LEN);

  aq_mem = new gve_dma_handle();

  reg_bar: resource | null = null;
  db_bar: resource | null = null;
  msix_table: resource | null = null;

  mgmt_msix_idx = 0;
  /** A frame no longer than this is copied, so that its buffer stays with the device. */
  rx_copybreak = 0;

  num_event_counters = 0;
  default_num_queues = 0;
  tx_desc_cnt = 0;
  max_tx_desc_cnt = 0;
  min_tx_desc_cnt = 0;
  rx_desc_cnt = 0;
  max_rx_desc_cnt = 0;
  min_rx_desc_cnt = 0;
  rx_pages_per_qpl = 0;
  max_registered_pages = 0;
  num_registered_pages = 0;
  supported_features = 0;
  max_mtu = 0;
  modify_ringsize_enabled = false;

  counter_array_mem = new gve_dma_handle();
  /** GQI: the device counts each transmit queue's finished descriptors here. */
  counters = __be32.noRing;
  irqs_db_mem = new gve_dma_handle();
  irq_db_indices = gve_irq_db.noRing;

  queue_format = GVE_QUEUE_FORMAT_UNSPECIFIED;
  readonly tx_cfg = new gve_queue_config();
  readonly rx_cfg = new gve_queue_config();
  /** The most there can be, both ways together. */
  num_queues = 0;

  irq_tbl: gve_irq[] = [];
  tx: gve_tx_ring[] = [];
  rx: gve_rx_ring[] = [];

  ptype_lut_dqo: gve_ptype_lut | null = null;

  adminq = gve_adminq_command.noRing;
  adminq_bus_addr: bus_addr_t = 0;
  adminq_mask = 0;
  /** Commands posted, modulo 2^32. The counts after it are only statistics. */
  adminq_prod_cnt = 0;
  adminq_cmd_fail = 0;
  adminq_timeouts = 0;
  adminq_describe_device_cnt = 0;
  adminq_cfg_device_resources_cnt = 0;
  adminq_register_page_list_cnt = 0;
  adminq_unregister_page_list_cnt = 0;
  adminq_create_tx_queue_cnt = 0;
  adminq_create_rx_queue_cnt = 0;
  adminq_destroy_tx_queue_cnt = 0;
  adminq_destroy_rx_queue_cnt = 0;
  adminq_dcfg_device_resources_cnt = 0;
  adminq_set_driver_parameter_cnt = 0;
  adminq_verify_driver_compatibility_cnt = 0;
  adminq_get_ptype_map_cnt = 0;

  interface_up_cnt = 0;
  interface_down_cnt = 0;
  reset_cnt = 0;

  /** Handles resets and link changes. */
  readonly service_task = new task();
  service_tq: taskqueue | null = null;

  readonly state_flags = new bitset(GVE_NUM_STATE_FLAGS);
  /** Held across every change of configuration, and so across every admin command after attach. */
  readonly gve_iface_lock = new sx();

  readonly tx_timeout_service = new callout();
  /** The queue that the timeout service looks at next. */
  check_tx_queue_idx = 0;

  rx_buf_size_dqo = 0;
}

export function gve_get_state_flag(priv: gve_priv, pos: number): boolean {
  return BIT_ISSET(GVE_NUM_STATE_FLAGS, pos, priv.state_flags);
}

export function gve_set_state_flag(priv: gve_priv, pos: number): void {
  BIT_SET_ATOMIC(GVE_NUM_STATE_FLAGS, pos, priv.state_flags);
}

export function gve_clear_state_flag(priv: gve_priv, pos: number): void {
  BIT_CLR_ATOMIC(GVE_NUM_STATE_FLAGS, pos, priv.state_flags);
}

export function gve_is_gqi(priv: gve_priv): boolean {
  return priv.queue_format === GVE_GQI_QPL_FORMAT;
}

export function gve_is_qpl(priv: gve_priv): boolean {
  return priv.queue_format === GVE_GQI_QPL_FORMAT || priv.queue_format === GVE_DQO_QPL_FORMAT;
}

export function gve_is_4k_rx_buf(priv: gve_priv): boolean {
  return priv.rx_buf_size_dqo === GVE_4K_RX_BUFFER_SIZE_DQO;
}

export function gve_rx_dqo_mbuf_segment_size(priv: gve_priv): number {
  return gve_is_4k_rx_buf(priv) ? MJUMPAGESIZE : MCLBYTES;
}
