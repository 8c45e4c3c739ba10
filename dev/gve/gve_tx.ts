/** The life cycle of transmit rings and their entry, gve_xmit_ifp, in every format; and the GQI transmit path. */

import {
  atomic_add_int,
  atomic_load_bool,
  atomic_load_int,
  atomic_store_bool,
  atomic_store_int,
  atomic_thread_fence_seq_cst,
} from "../../sys/kern/atomic";
import { buf_ring_alloc, buf_ring_free } from "../../sys/kern/buf_ring";
import { bus_dmamap_sync, BUS_DMASYNC_POSTREAD, BUS_DMASYNC_PREWRITE } from "../../sys/kern/bus_dma";
import { counter_enter, counter_exit, counter_u64_add, counter_u64_add_protected } from "../../sys/kern/counter";
import { device_get_nameunit, device_printf } from "../../sys/kern/device";
import { FILTER_HANDLED, FILTER_STRAY } from "../../sys/kern/interrupt";
import { free, M_DEVBUF, M_WAITOK, M_ZERO, malloc } from "../../sys/kern/malloc";
import { m_freem, M_HASHTYPE_GET, type mbuf } from "../../sys/kern/mbuf";
import { headerAt } from "../../sys/kern/mbufBytes";
import { m_copydata } from "../../sys/kern/mbufChain";
import { CSUM_IP6_TCP, CSUM_IP6_UDP, CSUM_TCP, CSUM_TSO, CSUM_UDP, M_HASHTYPE_NONE } from "../../sys/kern/mbufFlags";
import { MTX_DEF, mtx_destroy, mtx_init, mtx_initialized } from "../../sys/kern/mutex";
import { curcpu } from "../../sys/kern/pcpu";
import {
  NET_TASK_INIT,
  PI_NET,
  TASK_INIT,
  taskqueue_create_fast,
  taskqueue_enqueue,
  taskqueue_free,
  taskqueue_quiesce,
  taskqueue_start_threads,
  taskqueue_thread_enqueue,
} from "../../sys/kern/taskqueue";
import { arrayOf, fieldRef, nonnull, ref, type Ref, sizeof, u32 } from "../../sys/libkern/cIdioms";
import { EFBIG, EINVAL, ENOBUFS, ENODEV, ENOMEM, type errno_t } from "../../sys/libkern/errno";
import { KASSERT } from "../../sys/libkern/panic";
import { CACHE_LINE_SIZE, MIN, PAGE_SIZE, roundup2 } from "../../sys/libkern/param";
import { sprintf } from "../../sys/libkern/printf";
import { offsetof } from "../../sys/libkern/struct";
import { BPF_MTAP } from "../../sys/net/bpf";
import { drbr_advance, drbr_empty, drbr_enqueue, drbr_flush, drbr_peek, drbr_putback } from "../../sys/net/drbr";
import { ETHER_HDR_LEN, ether_header, ETHERTYPE_IP, ETHERTYPE_IPV6, ETHERTYPE_VLAN } from "../../sys/net/ethernet";
import { IFF_DRV_RUNNING } from "../../sys/net/if";
import { if_getdrvflags, if_getsoftc, if_qflush, type if_t } from "../../sys/net/ifnet";
import { IPPROTO_IPV6, IPPROTO_TCP, IPPROTO_UDP } from "../../sys/netinet/in";
import { ip } from "../../sys/netinet/ip";
import { ip6_hdr, ip6_lasthdr } from "../../sys/netinet/ip6";
import { tcphdr } from "../../sys/netinet/tcp";
import { udphdr } from "../../sys/netinet/udp";
import { ringAt, viewAt } from "../../sys/vm/access";
import {
  gve_clear_state_flag,
  gve_get_state_flag,
  gve_is_gqi,
  gve_is_qpl,
  gve_priv,
  GVE_QPL_DIVISOR,
  type gve_queue_page_list,
  GVE_RING_LOCK,
  GVE_RING_TRYLOCK,
  GVE_RING_UNLOCK,
  gve_set_state_flag,
  GVE_STATE_FLAG_TX_RINGS_OK,
  gve_tx_buffer_state,
  GVE_TX_BUFRING_ENTRIES,
  gve_tx_desc,
  type gve_tx_fifo,
  type gve_tx_iovec,
  GVE_TX_MAX_DESCS,
  type gve_tx_ring,
  GVE_TX_TIMEOUT_PKT_SEC,
  M_GVE,
  NUM_TX_STATS,
} from "./gve";
import { gve_adminq_create_tx_queues, gve_adminq_destroy_tx_queues, gve_release_adminq } from "./gve_adminq";
import { gve_queue_resources } from "./gve_adminq_h";
import {
  GVE_IRQ_ACK,
  GVE_IRQ_EVENT,
  GVE_IRQ_MASK,
  GVE_MTD_PATH_HASH_L4,
  GVE_MTD_PATH_STATE_DEFAULT,
  GVE_MTD_SUBTYPE_PATH,
  type gve_tx_mtd_desc,
  type gve_tx_pkt_desc,
  type gve_tx_seg_desc,
  GVE_TXD_MTD,
  GVE_TXD_SEG,
  GVE_TXD_STD,
  GVE_TXD_TSO,
  GVE_TXF_L4CSUM,
  GVE_TXSF_IPV6,
} from "./gve_desc";
import { gve_alloc_qpl, gve_free_qpl } from "./gve_qpl";
import {
  gve_clear_tx_ring_dqo,
  gve_tx_alloc_ring_dqo,
  gve_tx_cleanup_tq_dqo,
  gve_tx_free_ring_dqo,
  gve_xmit_dqo,
  gve_xmit_dqo_qpl,
} from "./gve_tx_dqo";
import {
  gve_alloc_counters,
  gve_db_bar_dqo_write_4,
  gve_db_bar_write_4,
  gve_dma_alloc_coherent,
  gve_dma_free_coherent,
  gve_free_counters,
  gve_invalidate_timestamp,
  gve_seconds_since,
  gve_set_timestamp,
  gve_timestamp_valid,
} from "./gve_utils";

/** How much of a packet that is neither TCP nor UDP goes in its first descriptor. */
const GVE_GQ_TX_MIN_PKT_DESC_BYTES = 182;

function gve_tx_fifo_init(priv: gve_priv, tx: gve_tx_ring): errno_t {
  const qpl = nonnull(tx.com.qpl);
  const { fifo } = tx;

  fifo.size = qpl.num_pages * PAGE_SIZE;
  fifo.base = qpl.kva;
  atomic_store_int(fifo.available, fifo.size);
  fifo.head = 0;
  return 0;
}

function gve_tx_free_ring_gqi(priv: gve_priv, i: number): void {
  const tx = priv.tx[i];
  const { com } = tx;

  if (tx.desc_ring.length > 0) {
    gve_dma_free_coherent(tx.desc_ring_mem);
    tx.desc_ring = gve_tx_desc.noRing;
  }
  if (tx.info.length > 0) {
    // DEVIATION(gqi-tx-mbuf-leak): upstream never frees the packets that were in flight when the queue stopped.
    for (const info of tx.info) m_freem(info.mbuf);
    free(tx.info, M_GVE);
    tx.info = [];
  }
  if (com.qpl !== null) {
    gve_free_qpl(priv, com.qpl);
    com.qpl = null;
  }
}

/** Frees whatever part of the ring is allocated. */
function gve_tx_free_ring(priv: gve_priv, i: number): void {
  const tx = priv.tx[i];
  const { com } = tx;

  gve_free_counters(tx.stats, NUM_TX_STATS);

  if (mtx_initialized(tx.ring_mtx)) mtx_destroy(tx.ring_mtx);
  if (com.q_resources !== null) {
    gve_dma_free_coherent(com.q_resources_mem);
    com.q_resources = null;
  }
  if (tx.br !== null) {
    buf_ring_free(tx.br, M_DEVBUF);
    tx.br = null;
  }

  if (gve_is_gqi(priv)) gve_tx_free_ring_gqi(priv, i);
  else gve_tx_free_ring_dqo(priv, i);
}

function gve_tx_alloc_ring_gqi(priv: gve_priv, i: number): errno_t {
  const tx = priv.tx[i];
  const { com } = tx;
  let err: errno_t;

  abort: {
    err = gve_dma_alloc_coherent(priv, sizeof(gve_tx_desc) * priv.tx_desc_cnt, CACHE_LINE_SIZE, tx.desc_ring_mem);
    if (err !== 0) {
      device_printf(priv.dev, "Failed to alloc desc ring for tx ring %d", i);
      break abort;
    }
    tx.desc_ring = ringAt(gve_tx_desc, tx.desc_ring_mem.cpu_addr, priv.tx_desc_cnt);

    com.qpl = gve_alloc_qpl(priv, i, Math.trunc(priv.tx_desc_cnt / GVE_QPL_DIVISOR), true);
    if (com.qpl === null) {
      device_printf(priv.dev, "Failed to alloc QPL for tx ring %d\n", i);
      err = ENOMEM;
      break abort;
    }

    err = gve_tx_fifo_init(priv, tx);
    if (err !== 0) break abort;

    tx.info = malloc(
      arrayOf(priv.tx_desc_cnt, () => new gve_tx_buffer_state()),
      M_GVE,
      M_WAITOK | M_ZERO,
    );
    return 0;
  }
  gve_tx_free_ring_gqi(priv, i);
  return err;
}

function gve_tx_alloc_ring(priv: gve_priv, i: number): errno_t {
  const tx = priv.tx[i];
  const { com } = tx;
  com.priv = priv;
  com.id = i;

  let err: errno_t;
  abort: {
    err = gve_is_gqi(priv) ? gve_tx_alloc_ring_gqi(priv, i) : gve_tx_alloc_ring_dqo(priv, i);
    if (err !== 0) break abort;

    const mtx_name = ref("");
    sprintf(mtx_name, "gvetx%d", i);
    mtx_init(tx.ring_mtx, mtx_name.value, null, MTX_DEF);
    tx.br = buf_ring_alloc<mbuf>(GVE_TX_BUFRING_ENTRIES, M_DEVBUF, M_WAITOK, tx.ring_mtx);

    gve_alloc_counters(tx.stats, NUM_TX_STATS);

    err = gve_dma_alloc_coherent(priv, sizeof(gve_queue_resources), PAGE_SIZE, com.q_resources_mem);
    if (err !== 0) {
      device_printf(priv.dev, "Failed to alloc queue resources for tx ring %d", i);
      break abort;
    }
    com.q_resources = viewAt(gve_queue_resources, com.q_resources_mem.cpu_addr);

    tx.last_kicked.value = 0;
    return 0;
  }
  gve_tx_free_ring(priv, i);
  return err;
}

/** All or none. */
export function gve_alloc_tx_rings(priv: gve_priv, start_idx: number, stop_idx: number): errno_t {
  KASSERT(priv.tx.length > 0, "priv->tx is NULL!");

  let err: errno_t;
  let i: number;
  free_rings: {
    for (i = start_idx; i < stop_idx; i++) {
      err = gve_tx_alloc_ring(priv, i);
      if (err !== 0) break free_rings;
    }
    return 0;
  }
  gve_free_tx_rings(priv, start_idx, i);
  return err;
}

export function gve_free_tx_rings(priv: gve_priv, start_idx: number, stop_idx: number): void {
  for (let i = start_idx; i < stop_idx; i++) gve_tx_free_ring(priv, i);
}

function gve_tx_clear_desc_ring(tx: gve_tx_ring): void {
  for (let i = 0; i < tx.com.priv.tx_desc_cnt; i++) {
    const info = tx.info[i];
    // DEVIATION(gqi-tx-mbuf-leak): upstream wipes out a packet that was in flight when the queue stopped.
    m_freem(info.mbuf);
    tx.desc_ring.at(i).zero();
    info.zero();
    gve_invalidate_timestamp(info.enqueue_time_sec);
  }
  bus_dmamap_sync(tx.desc_ring_mem.tag, tx.desc_ring_mem.map, BUS_DMASYNC_PREWRITE);
}

function gve_clear_tx_ring(priv: gve_priv, i: number): void {
  const tx = priv.tx[i];
  tx.req = 0;
  tx.done = 0;
  tx.mask = priv.tx_desc_cnt - 1;

  atomic_store_int(tx.fifo.available, tx.fifo.size);
  tx.fifo.head = 0;

  gve_tx_clear_desc_ring(tx);
}

/** Each ring has two threads: one reaps completions, and one sends what waits in the buf_ring. */
function gve_start_tx_ring(priv: gve_priv, i: number): errno_t {
  const tx = priv.tx[i];
  const { com } = tx;
  atomic_store_bool(tx.stopped, false);

  if (gve_is_gqi(priv)) NET_TASK_INIT(com.cleanup_task, 0, gve_tx_cleanup_tq, tx);
  else NET_TASK_INIT(com.cleanup_task, 0, gve_tx_cleanup_tq_dqo, tx);
  const cleanup_tq = fieldRef(com, "cleanup_tq");
  com.cleanup_tq = taskqueue_create_fast("gve tx", M_WAITOK, taskqueue_thread_enqueue, cleanup_tq);
  const err = taskqueue_start_threads(cleanup_tq, 1, PI_NET, "%s txq %d", device_get_nameunit(priv.dev), i);
  // DEVIATION(taskqueue-threads-ignored): upstream goes on with no thread. The queue is dead, and the next down hangs.
  if (err !== 0) return err;

  TASK_INIT(tx.xmit_task, 0, gve_xmit_tq, tx);
  const xmit_tq = fieldRef(tx, "xmit_tq");
  tx.xmit_tq = taskqueue_create_fast("gve tx xmit", M_WAITOK, taskqueue_thread_enqueue, xmit_tq);
  return taskqueue_start_threads(xmit_tq, 1, PI_NET, "%s txq %d xmit", device_get_nameunit(priv.dev), i);
}

export async function gve_create_tx_rings(priv: gve_priv): Promise<errno_t> {
  if (gve_get_state_flag(priv, GVE_STATE_FLAG_TX_RINGS_OK)) return 0;

  for (let i = 0; i < priv.tx_cfg.num_queues; i++) {
    if (gve_is_gqi(priv)) gve_clear_tx_ring(priv, i);
    else gve_clear_tx_ring_dqo(priv, i);
  }

  let err = await gve_adminq_create_tx_queues(priv, priv.tx_cfg.num_queues);
  if (err !== 0) return err;

  // The device has now chosen each queue's doorbells and counter. They may differ from last time.
  bus_dmamap_sync(priv.irqs_db_mem.tag, priv.irqs_db_mem.map, BUS_DMASYNC_POSTREAD);
  for (let i = 0; i < priv.tx_cfg.num_queues; i++) {
    const { com } = priv.tx[i];
    com.irq_db_offset = 4 * priv.irq_db_indices.at(com.ntfy_id).index;

    bus_dmamap_sync(com.q_resources_mem.tag, com.q_resources_mem.map, BUS_DMASYNC_POSTREAD);
    const { db_index, counter_index } = nonnull(com.q_resources);
    com.db_offset = 4 * db_index;
    com.counter_idx = counter_index;

    err = gve_start_tx_ring(priv, i);
    // DEVIATION(taskqueue-threads-ignored): take the rings back at once. The reset that follows starts over.
    if (err !== 0) {
      await gve_release_adminq(priv);
      await gve_destroy_tx_rings(priv);
      return err;
    }
  }

  gve_set_state_flag(priv, GVE_STATE_FLAG_TX_RINGS_OK);
  return 0;
}

async function gve_stop_tx_ring(priv: gve_priv, i: number): Promise<void> {
  const tx = priv.tx[i];
  const { com } = tx;

  // Cleanup stops first, because it can wake the other.
  if (com.cleanup_tq !== null) {
    await taskqueue_quiesce(com.cleanup_tq);
    await taskqueue_free(com.cleanup_tq);
    com.cleanup_tq = null;
  }

  if (tx.xmit_tq !== null) {
    await taskqueue_quiesce(tx.xmit_tq);
    await taskqueue_free(tx.xmit_tq);
    tx.xmit_tq = null;
  }

  // DEVIATION(buf-ring-leftovers): upstream leaves waiting packets to leak with the ring, or to sit until the next
  // transmit.
  // DEVIATION(up-without-rings): a failed resize may have left no buf_ring.
  if (tx.br !== null) {
    GVE_RING_LOCK(tx);
    drbr_flush(priv.ifp, tx.br);
    GVE_RING_UNLOCK(tx);
  }
}

export async function gve_destroy_tx_rings(priv: gve_priv): Promise<errno_t> {
  for (let i = 0; i < priv.tx_cfg.num_queues; i++) await gve_stop_tx_ring(priv, i);

  if (gve_get_state_flag(priv, GVE_STATE_FLAG_TX_RINGS_OK)) {
    const err = await gve_adminq_destroy_tx_queues(priv, priv.tx_cfg.num_queues);
    if (err !== 0) return err;
    gve_clear_state_flag(priv, GVE_STATE_FLAG_TX_RINGS_OK);
  }
  return 0;
}

export function gve_check_tx_timeout_gqi(priv: gve_priv, tx: gve_tx_ring): number {
  let num_timeouts = 0;
  for (let pkt_idx = 0; pkt_idx < priv.tx_desc_cnt; pkt_idx++) {
    const { enqueue_time_sec } = tx.info[pkt_idx];
    if (!gve_timestamp_valid(enqueue_time_sec)) continue;
    if (gve_seconds_since(enqueue_time_sec) > GVE_TX_TIMEOUT_PKT_SEC) num_timeouts++;
  }
  return num_timeouts;
}

export function gve_tx_intr(arg: gve_tx_ring): number {
  const { com } = arg;
  const { priv } = com;

  // DEVIATION(irq-without-taskqueue): the vector of a queue that was removed, or never allocated, stays live.
  if (com.cleanup_tq === null) return FILTER_STRAY;
  if ((if_getdrvflags(priv.ifp) & IFF_DRV_RUNNING) === 0) return FILTER_STRAY;

  gve_db_bar_write_4(priv, com.irq_db_offset, GVE_IRQ_MASK);
  taskqueue_enqueue(com.cleanup_tq, com.cleanup_task);
  return FILTER_HANDLED;
}

/** How many descriptors the device has finished, modulo 2^32. */
function gve_tx_load_event_counter(priv: gve_priv, tx: gve_tx_ring): number {
  bus_dmamap_sync(priv.counter_array_mem.tag, priv.counter_array_mem.map, BUS_DMASYNC_POSTREAD);
  return priv.counters.at(tx.com.counter_idx).value;
}

/** Packets complete in order, so a count is all that the FIFO needs. */
function gve_tx_free_fifo(fifo: gve_tx_fifo, bytes: number): void {
  atomic_add_int(fifo.available, bytes);
}

// DEVIATION(tx-counter-unchecked): upstream follows a counter that is ahead of what was posted, and then reaps no
// later packet until the timeout resets the device. One that steps back would finish packets not yet read.
function finishedDescs(tx: gve_tx_ring, nic_done: number): number {
  const ahead = (nic_done - tx.done) | 0;
  return ahead < 0 ? 0 : Math.min(ahead, u32(tx.req - tx.done));
}

export function gve_tx_cleanup_tq(arg: gve_tx_ring, pending: number): void {
  const tx = arg;
  const { priv } = tx.com;
  // DEVIATION(tx-counter-unchecked): here and below, never pass tx.req.
  const todo = finishedDescs(tx, gve_tx_load_event_counter(priv, tx));
  if ((if_getdrvflags(priv.ifp) & IFF_DRV_RUNNING) === 0) return;

  let space_freed = 0;
  for (let j = 0; j < todo; j++) {
    const info = tx.info[tx.done & tx.mask];
    tx.done = u32(tx.done + 1);

    // Only a packet's first descriptor has anything to free.
    const { mbuf } = info;
    if (mbuf === null) continue;

    gve_invalidate_timestamp(info.enqueue_time_sec);
    info.mbuf = null;
    counter_enter();
    counter_u64_add_protected(tx.stats.tbytes, mbuf.m_pkthdr.len);
    counter_u64_add_protected(tx.stats.tpackets, 1);
    counter_exit();
    m_freem(mbuf);

    for (let i = 0; i < GVE_TX_MAX_DESCS; i++) {
      const iov = info.iov[i];
      space_freed += iov.iov_len + iov.iov_padding;
      iov.iov_len = iov.iov_padding = 0;
    }
  }
  gve_tx_free_fifo(tx.fifo, space_freed);

  gve_db_bar_write_4(priv, tx.com.irq_db_offset, u32(GVE_IRQ_ACK | GVE_IRQ_EVENT));

  // The device owes no interrupt for what came before the acknowledgement, so look once more, strictly after it.
  atomic_thread_fence_seq_cst();
  if (finishedDescs(tx, gve_tx_load_event_counter(priv, tx)) !== 0) {
    gve_db_bar_write_4(priv, tx.com.irq_db_offset, GVE_IRQ_MASK);
    taskqueue_enqueue(tx.com.cleanup_tq, tx.com.cleanup_task);
  }

  if (atomic_load_bool(tx.stopped) && space_freed !== 0) {
    atomic_store_bool(tx.stopped, false);
    taskqueue_enqueue(tx.xmit_tq, tx.xmit_task);
  }
}

/** Each page has a map of its own. */
function gve_dma_sync_for_device(qpl: gve_queue_page_list, iov_offset: number, iov_len: number): void {
  const last_page = Math.trunc((iov_offset + iov_len - 1) / PAGE_SIZE);
  for (let page = Math.trunc(iov_offset / PAGE_SIZE); page <= last_page; page++) {
    const dma = qpl.dmas[page];
    bus_dmamap_sync(dma.tag, dma.map, BUS_DMASYNC_PREWRITE);
  }
}

function gve_tx_fill_mtd_desc(mtd_desc: gve_tx_mtd_desc, mbuf: mbuf): void {
  mtd_desc.type_flags = GVE_TXD_MTD | GVE_MTD_SUBTYPE_PATH;
  mtd_desc.path_state = GVE_MTD_PATH_STATE_DEFAULT | GVE_MTD_PATH_HASH_L4;
  mtd_desc.path_hash = mbuf.m_pkthdr.flowid;
  mtd_desc.reserved0 = 0;
  mtd_desc.reserved1 = 0;
}

function gve_tx_fill_pkt_desc(
  pkt_desc: gve_tx_pkt_desc,
  is_tso: boolean,
  l4_hdr_offset: number,
  desc_cnt: number,
  first_seg_len: number,
  addr: number,
  has_csum_flag: boolean,
  csum_offset: number,
  pkt_len: number,
): void {
  if (is_tso || has_csum_flag) {
    pkt_desc.type_flags = (is_tso ? GVE_TXD_TSO : GVE_TXD_STD) | GVE_TXF_L4CSUM;
    pkt_desc.l4_csum_offset = csum_offset >> 1;
    pkt_desc.l4_hdr_offset = l4_hdr_offset >> 1;
  } else {
    pkt_desc.type_flags = GVE_TXD_STD;
    pkt_desc.l4_csum_offset = 0;
    pkt_desc.l4_hdr_offset = 0;
  }
  pkt_desc.desc_cnt = desc_cnt;
  pkt_desc.len = pkt_len;
  pkt_desc.seg_len = first_seg_len;
  pkt_desc.seg_addr = addr;
}

/** The fields that only TSO uses keep whatever the slot held before. */
function gve_tx_fill_seg_desc(
  seg_desc: gve_tx_seg_desc,
  is_tso: boolean,
  len: number,
  addr: number,
  is_ipv6: boolean,
  l3_off: number,
  tso_mss: number,
): void {
  seg_desc.type_flags = GVE_TXD_SEG;
  if (is_tso) {
    if (is_ipv6) seg_desc.type_flags |= GVE_TXSF_IPV6;
    seg_desc.l3_offset = l3_off >> 1;
    seg_desc.mss = tso_mss;
  }
  seg_desc.seg_len = len;
  seg_desc.seg_addr = addr;
}

function gve_tx_avail(tx: gve_tx_ring): number {
  // req and done are free-running, so their difference is only right modulo 2^32.
  return tx.mask + 1 - u32(tx.req - tx.done);
}

function gve_tx_fifo_can_alloc(fifo: gve_tx_fifo, bytes: number): boolean {
  return atomic_load_int(fifo.available) >= bytes;
}

function gve_can_tx(tx: gve_tx_ring, bytes_required: number): boolean {
  // The one more is for a metadata descriptor.
  return gve_tx_avail(tx) >= GVE_TX_MAX_DESCS + 1 && gve_tx_fifo_can_alloc(tx.fifo, bytes_required);
}

/** How much to skip so that `bytes` do not wrap around the FIFO's end. */
function gve_tx_fifo_pad_alloc_one_frag(fifo: gve_tx_fifo, bytes: number): number {
  return fifo.head + bytes < fifo.size ? 0 : fifo.size - fifo.head;
}

function gve_fifo_bytes_required(tx: gve_tx_ring, first_seg_len: number, pkt_len: number): number {
  const pad_bytes = gve_tx_fifo_pad_alloc_one_frag(tx.fifo, first_seg_len);
  const align_hdr_pad = roundup2(first_seg_len, CACHE_LINE_SIZE) - first_seg_len;
  return align_hdr_pad + pad_bytes + pkt_len;
}

/** Takes `bytes` at the FIFO's head, as one stretch, or two if they wrap. Returns how many entries of `iov` it filled. */
function gve_tx_alloc_fifo(fifo: gve_tx_fifo, bytes: number, iov: readonly gve_tx_iovec[]): number {
  if (bytes === 0) return 0;

  // The free space is always whole cache lines, so room for the bytes is room for their padding too.
  KASSERT(gve_tx_fifo_can_alloc(fifo, bytes), "Allocating gve tx fifo when there is no room");

  let nfrags = 1;
  iov[0].iov_offset = fifo.head;
  iov[0].iov_len = bytes;
  fifo.head += bytes;

  if (fifo.head > fifo.size) {
    const overflow = fifo.head - fifo.size;
    nfrags++;
    iov[0].iov_len -= overflow;
    iov[1].iov_offset = 0;
    iov[1].iov_len = overflow;
    fifo.head = overflow;
  }

  const aligned_head = roundup2(fifo.head, CACHE_LINE_SIZE);
  const padding = aligned_head - fifo.head;
  iov[nfrags - 1].iov_padding = padding;
  atomic_add_int(fifo.available, -(bytes + padding));
  fifo.head = aligned_head === fifo.size ? 0 : aligned_head;
  return nfrags;
}

const l4Proto = ref(0);

/**
 * Copies a packet into the FIFO, headers and payload apart, and describes it. ENOBUFS means that it must wait, and any
 * other error that it must be dropped.
 */
function gve_xmit(tx: gve_tx_ring, mbuf: mbuf): errno_t {
  const { csum_flags, len: pkt_len } = mbuf.m_pkthdr;
  const is_tso = (csum_flags & CSUM_TSO) !== 0;
  const has_csum_flag = (csum_flags & (CSUM_TCP | CSUM_UDP | CSUM_IP6_TCP | CSUM_IP6_UDP | CSUM_TSO)) !== 0;
  const mtd_desc_nr = M_HASHTYPE_GET(mbuf) !== M_HASHTYPE_NONE ? 1 : 0;
  const tso_mss = is_tso ? mbuf.m_pkthdr.tso_segsz : 0;

  // DEVIATION(gqi-split-header): upstream takes each header to lie in one mbuf, and reads beyond the data if it
  // does not. headerAt reads across mbufs.
  const ether_type = headerAt(mbuf, 0, ether_header)?.ether_type;
  // DEVIATION(vlan-assert-byte-order): upstream compares in network order, and so panics on an 802.3 frame whose
  // length is 129.
  KASSERT(ether_type !== ETHERTYPE_VLAN, "VLAN-tagged packets not supported");

  const is_ipv6 = ether_type === ETHERTYPE_IPV6;
  const l3_off = ETHER_HDR_LEN;
  let l4_off = 0;
  let proto: number | undefined;
  if (is_ipv6) {
    l4_off = l3_off + sizeof(ip6_hdr);
    proto = headerAt(mbuf, l3_off, ip6_hdr)?.ip6_nxt;

    // DEVIATION(ipv6-extension-headers): upstream would have the device put the checksum into an extension header.
    const last_off = has_csum_flag ? ip6_lasthdr(mbuf, l3_off, IPPROTO_IPV6, l4Proto) : -1;
    if (last_off > l4_off) {
      l4_off = last_off;
      proto = l4Proto.value;
    }
  } else if (ether_type === ETHERTYPE_IP) {
    const iph = headerAt(mbuf, l3_off, ip);
    l4_off = l3_off + ((iph?.ip_hl ?? 0) << 2);
    proto = iph?.ip_p;
  }

  // DEVIATION(tso-not-ip): upstream asks the device to segment at an offset that it never set.
  if (is_tso && l4_off === 0) return EINVAL;

  let l4_data_off = 0;
  if (proto === IPPROTO_TCP) {
    const th = headerAt(mbuf, l4_off, tcphdr);
    l4_data_off = th === null ? pkt_len : l4_off + (th.th_off << 2);
  } else if (proto === IPPROTO_UDP) {
    l4_data_off = l4_off + sizeof(udphdr);
  }

  let csum_offset = 0;
  if (has_csum_flag) {
    const is_tcp_csum = (csum_flags & (CSUM_TSO | CSUM_TCP | CSUM_IP6_TCP)) !== 0;
    csum_offset = is_tcp_csum ? offsetof(tcphdr, "th_sum") : offsetof(udphdr, "uh_sum");
  }

  // DEVIATION(gqi-short-packet): upstream does not hold the headers' length to the packet's, and panics on the short
  // last fragment of a UDP datagram.
  const first_seg_len = MIN(pkt_len, l4_data_off !== 0 ? l4_data_off : GVE_GQ_TX_MIN_PKT_DESC_BYTES);
  const bytes_required = gve_fifo_bytes_required(tx, first_seg_len, pkt_len);

  // DEVIATION(gqi-length-overflow): upstream cuts these to the width of their fields in the descriptor.
  if (pkt_len > 0xffff || l4_off >> 1 > 0xff) return EFBIG;
  // DEVIATION(unsendable-packet-blocks-queue): upstream waits for more room than the FIFO has.
  if (bytes_required > tx.fifo.size) return EFBIG;

  if (!gve_can_tx(tx, bytes_required)) {
    counter_enter();
    counter_u64_add_protected(tx.stats.tx_delayed_pkt_nospace_device, 1);
    counter_exit();
    return ENOBUFS;
  }

  const idx = tx.req & tx.mask;
  const info = tx.info[idx];
  info.mbuf = mbuf;
  gve_set_timestamp(info.enqueue_time_sec);

  // The headers must not wrap. If they would, the first stretch is the FIFO's skipped end, and the second is theirs.
  const pad_bytes = gve_tx_fifo_pad_alloc_one_frag(tx.fifo, first_seg_len);
  const hdr_nfrags = gve_tx_alloc_fifo(tx.fifo, first_seg_len + pad_bytes, info.iov);
  KASSERT(hdr_nfrags > 0, "Number of header fragments for gve tx is 0");
  const payload_nfrags = gve_tx_alloc_fifo(tx.fifo, pkt_len - first_seg_len, info.payloadIov);

  const qpl = nonnull(tx.com.qpl);
  const desc_cnt = 1 + mtd_desc_nr + payload_nfrags;
  const header = info.iov[hdr_nfrags - 1];
  gve_tx_fill_pkt_desc(
    tx.desc_ring.at(idx).pkt,
    is_tso,
    l4_off,
    desc_cnt,
    first_seg_len,
    header.iov_offset,
    has_csum_flag,
    csum_offset,
    pkt_len,
  );
  m_copydata(mbuf, 0, first_seg_len, tx.fifo.base + header.iov_offset);
  gve_dma_sync_for_device(qpl, header.iov_offset, header.iov_len);

  if (mtd_desc_nr === 1) gve_tx_fill_mtd_desc(tx.desc_ring.at((idx + 1) & tx.mask).mtd, mbuf);

  let copy_offset = first_seg_len;
  for (let i = 0; i < payload_nfrags; i++) {
    const { iov_offset, iov_len } = info.payloadIov[i];
    const seg_desc = tx.desc_ring.at((idx + 1 + mtd_desc_nr + i) & tx.mask).seg;
    gve_tx_fill_seg_desc(seg_desc, is_tso, iov_len, iov_offset, is_ipv6, l3_off, tso_mss);
    m_copydata(mbuf, copy_offset, iov_len, tx.fifo.base + iov_offset);
    gve_dma_sync_for_device(qpl, iov_offset, iov_len);
    copy_offset += iov_len;
  }

  tx.req = u32(tx.req + desc_cnt);
  if (is_tso) {
    counter_enter();
    counter_u64_add_protected(tx.stats.tso_packet_cnt, 1);
    counter_exit();
  }
  return 0;
}

/** DQO may replace the chain, or free it and leave null. */
function gve_xmit_mbuf(tx: gve_tx_ring, mbuf: Ref<mbuf | null>): errno_t {
  if (gve_is_gqi(tx.com.priv)) return gve_xmit(tx, nonnull(mbuf.value));
  // DEVIATION(tso-pullup-lost-mbuf): upstream passes QPL the chain by value, and never learns of a new head.
  if (gve_is_qpl(tx.com.priv)) return gve_xmit_dqo_qpl(tx, mbuf);
  return gve_xmit_dqo(tx, mbuf);
}

/**
 * Marks the ring stopped, then tries again. Room that was made before the mark is found by this try, and whoever
 * makes room after it sees the mark and wakes the transmit task. So no wake-up falls between the two.
 */
function gve_xmit_retry_enobuf_mbuf(tx: gve_tx_ring, mbuf: Ref<mbuf | null>): errno_t {
  atomic_store_bool(tx.stopped, true);
  atomic_thread_fence_seq_cst();

  const err = gve_xmit_mbuf(tx, mbuf);
  // DEVIATION(stopped-sticks): upstream leaves the mark after any error. If the retry found room and failed otherwise,
  // nothing may be in flight whose completion would clear it.
  if (err !== ENOBUFS) atomic_store_bool(tx.stopped, false);
  return err;
}

/** Moves packets from the buf_ring to the device's ring, until one has to wait. The ring's lock is held. */
function gve_xmit_br(tx: gve_tx_ring): void {
  const { priv } = tx.com;
  const { ifp } = priv;
  const mbuf = ref<mbuf | null>(null);

  while ((if_getdrvflags(ifp) & IFF_DRV_RUNNING) !== 0 && (mbuf.value = drbr_peek(ifp, tx.br)) !== null) {
    let err = gve_xmit_mbuf(tx, mbuf);
    if (mbuf.value !== null && err === ENOBUFS) err = gve_xmit_retry_enobuf_mbuf(tx, mbuf);

    if (err !== 0) {
      // DEVIATION(unsendable-packet-blocks-queue): upstream puts back for ever a packet that can never go.
      if (err === EFBIG) counter_u64_add(tx.stats.tx_dropped_pkt, 1);

      // DEVIATION(tap-after-failed-defrag): upstream takes a chain that was freed for sent, and taps null.
      if (err === EINVAL || err === EFBIG || mbuf.value === null) {
        drbr_advance(ifp, tx.br);
        m_freem(mbuf.value);
        // DEVIATION(einval-strands-queue): upstream leaves the loop, and the packets behind wait for another transmit.
        continue;
      }
      drbr_putback(ifp, tx.br, mbuf.value);
      break;
    }

    // The tap comes before the doorbell, after which a completion may free the packet.
    drbr_advance(ifp, tx.br);
    BPF_MTAP(ifp, mbuf.value);

    bus_dmamap_sync(tx.desc_ring_mem.tag, tx.desc_ring_mem.map, BUS_DMASYNC_PREWRITE);
    if (gve_is_gqi(priv)) gve_db_bar_write_4(priv, tx.com.db_offset, tx.req);
    else gve_db_bar_dqo_write_4(priv, tx.com.db_offset, tx.dqo.desc_tail);
  }
}

export function gve_xmit_tq(arg: gve_tx_ring, pending: number): void {
  const tx = arg;
  GVE_RING_LOCK(tx);
  gve_xmit_br(tx);
  GVE_RING_UNLOCK(tx);
}

function is_vlan_tagged_pkt(mbuf: mbuf): boolean {
  // DEVIATION(split-ether-header): upstream looks in the first mbuf alone, and may read stale bytes beyond its data.
  return headerAt(mbuf, 0, ether_header)?.ether_type === ETHERTYPE_VLAN;
}

/** The interface's if_transmit. It owns the packet from here on, whatever it returns. */
export function gve_xmit_ifp(ifp: if_t, mbuf: mbuf): errno_t {
  const priv = if_getsoftc(ifp, gve_priv);

  if ((if_getdrvflags(priv.ifp) & IFF_DRV_RUNNING) === 0) {
    // DEVIATION(xmit-down-leak): upstream returns without freeing it.
    m_freem(mbuf);
    return ENODEV;
  }

  // A flow keeps to one queue, and so stays in order.
  const i = M_HASHTYPE_GET(mbuf) !== M_HASHTYPE_NONE ? mbuf.m_pkthdr.flowid : curcpu();
  const tx = priv.tx[i % priv.tx_cfg.num_queues];

  if (is_vlan_tagged_pkt(mbuf)) {
    counter_enter();
    counter_u64_add_protected(tx.stats.tx_dropped_pkt_vlan, 1);
    counter_u64_add_protected(tx.stats.tx_dropped_pkt, 1);
    counter_exit();
    m_freem(mbuf);
    return ENODEV;
  }

  const is_br_empty = drbr_empty(ifp, tx.br);
  const err = drbr_enqueue(ifp, tx.br, mbuf);
  if (err !== 0) {
    if (!atomic_load_bool(tx.stopped)) taskqueue_enqueue(tx.xmit_tq, tx.xmit_task);
    counter_enter();
    counter_u64_add_protected(tx.stats.tx_dropped_pkt_nospace_bufring, 1);
    counter_u64_add_protected(tx.stats.tx_dropped_pkt, 1);
    counter_exit();
    return err;
  }

  // With nothing ahead of it, the packet goes out in the caller's thread, which saves a wake-up.
  if (is_br_empty && GVE_RING_TRYLOCK(tx)) {
    gve_xmit_br(tx);
    GVE_RING_UNLOCK(tx);
  } else if (!atomic_load_bool(tx.stopped)) {
    taskqueue_enqueue(tx.xmit_tq, tx.xmit_task);
  }
  return 0;
}

export function gve_qflush(ifp: if_t): void {
  const priv = if_getsoftc(ifp, gve_priv);

  for (let i = 0; i < priv.tx_cfg.num_queues; i++) {
    const tx = priv.tx[i];
    // DEVIATION(up-without-rings): a failed resize may have left no buf_ring.
    if (tx.br === null) continue;

    if (!drbr_empty(ifp, tx.br)) {
      GVE_RING_LOCK(tx);
      drbr_flush(ifp, tx.br);
      GVE_RING_UNLOCK(tx);
    }
  }
  if_qflush(ifp);
}
