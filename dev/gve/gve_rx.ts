/** The life cycle of receive rings in every format, and the GQI receive path, which starts at gve_rx_intr. */

import { atomic_load_int, atomic_thread_fence_seq_cst } from "../../sys/kern/atomic";
import {
  bus_dmamap_sync,
  BUS_DMASYNC_POSTREAD,
  BUS_DMASYNC_PREREAD,
  BUS_DMASYNC_PREWRITE,
} from "../../sys/kern/bus_dma";
import { counter_enter, counter_exit, counter_u64_add_protected } from "../../sys/kern/counter";
import { device_get_nameunit, device_printf } from "../../sys/kern/device";
import { NET_EPOCH_ASSERT } from "../../sys/kern/epoch";
import { FILTER_HANDLED, FILTER_STRAY } from "../../sys/kern/interrupt";
import { free, M_NOWAIT, M_WAITOK, M_ZERO, malloc } from "../../sys/kern/malloc";
import {
  EXT_NET_DRV,
  m_freem,
  m_get,
  m_get2,
  m_getcl,
  m_gethdr,
  M_HASHTYPE_SET,
  M_PKTHDR,
  type mbuf,
  MEXTADD,
  MT_DATA,
} from "../../sys/kern/mbuf";
import { m_copyback } from "../../sys/kern/mbufChain";
import {
  CSUM_DATA_VALID,
  CSUM_IP_CHECKED,
  CSUM_IP_VALID,
  CSUM_PSEUDO_HDR,
  M_HASHTYPE_RSS_IPV4,
  M_HASHTYPE_RSS_IPV6,
  M_HASHTYPE_RSS_TCP_IPV4,
  M_HASHTYPE_RSS_TCP_IPV6,
  M_HASHTYPE_RSS_UDP_IPV4,
  M_HASHTYPE_RSS_UDP_IPV6,
} from "../../sys/kern/mbufFlags";
import {
  NET_TASK_INIT,
  PI_NET,
  taskqueue_create_fast,
  taskqueue_enqueue,
  taskqueue_free,
  taskqueue_quiesce,
  taskqueue_start_threads,
  taskqueue_thread_enqueue,
} from "../../sys/kern/taskqueue";
import { arrayOf, fieldRef, nonnull, sizeof, u32 } from "../../sys/libkern/cIdioms";
import { ENOMEM, type errno_t } from "../../sys/libkern/errno";
import { KASSERT } from "../../sys/libkern/panic";
import { CACHE_LINE_SIZE, MCLBYTES, PAGE_SIZE } from "../../sys/libkern/param";
import { IFCAP_LRO, IFF_DRV_RUNNING } from "../../sys/net/if";
import { if_getcapenable, if_getdrvflags, if_input } from "../../sys/net/ifnet";
import { tcp_lro_flush_all, tcp_lro_free, tcp_lro_init, tcp_lro_rx } from "../../sys/netinet/tcp_lro";
import { ringAt, viewAt } from "../../sys/vm/access";
import { vm_page_wire, VPRC_WIRE_COUNT } from "../../sys/vm/vm_page";
import {
  gve_clear_state_flag,
  GVE_DEFAULT_RX_BUFFER_OFFSET,
  GVE_DEFAULT_RX_BUFFER_SIZE,
  gve_get_state_flag,
  gve_is_gqi,
  type gve_priv,
  type gve_rx_ring,
  gve_rx_slot_page_info,
  gve_set_state_flag,
  GVE_STATE_FLAG_RX_RINGS_OK,
  M_GVE,
  NUM_RX_STATS,
} from "./gve";
import { gve_adminq_create_rx_queues, gve_adminq_destroy_rx_queues, gve_release_adminq } from "./gve_adminq";
import { gve_queue_resources } from "./gve_adminq_h";
import {
  GVE_IRQ_ACK,
  GVE_IRQ_EVENT,
  GVE_IRQ_MASK,
  gve_rx_data_slot,
  gve_rx_desc,
  GVE_RX_PAD,
  GVE_RXF_ERR,
  GVE_RXF_FRAG,
  GVE_RXF_IPV4,
  GVE_RXF_IPV6,
  GVE_RXF_PKT_CONT,
  GVE_RXF_TCP,
  GVE_RXF_UDP,
  GVE_SEQNO,
} from "./gve_desc";
import { gve_schedule_reset } from "./gve_main";
import { gve_alloc_qpl, gve_free_qpl, gve_mextadd_free } from "./gve_qpl";
import {
  gve_clear_rx_ring_dqo,
  gve_rx_alloc_ring_dqo,
  gve_rx_cleanup_tq_dqo,
  gve_rx_free_ring_dqo,
  gve_rx_prefill_buffers_dqo,
} from "./gve_rx_dqo";
import {
  gve_alloc_counters,
  gve_db_bar_write_4,
  gve_dma_alloc_coherent,
  gve_dma_free_coherent,
  gve_free_counters,
} from "./gve_utils";

function gve_rx_free_ring_gqi(priv: gve_priv, i: number): void {
  const rx = priv.rx[i];
  const { com } = rx;

  if (rx.page_info.length > 0) {
    free(rx.page_info, M_GVE);
    rx.page_info = [];
  }
  if (rx.data_ring.length > 0) {
    gve_dma_free_coherent(rx.data_ring_mem);
    rx.data_ring = gve_rx_data_slot.noRing;
  }
  if (rx.desc_ring.length > 0) {
    gve_dma_free_coherent(rx.desc_ring_mem);
    rx.desc_ring = gve_rx_desc.noRing;
  }
  if (com.qpl !== null) {
    gve_free_qpl(priv, com.qpl);
    com.qpl = null;
  }
}

/** Frees whatever part of the ring is allocated. */
function gve_rx_free_ring(priv: gve_priv, i: number): void {
  const rx = priv.rx[i];
  const { com } = rx;

  gve_free_counters(rx.stats, NUM_RX_STATS);

  if (gve_is_gqi(priv)) gve_rx_free_ring_gqi(priv, i);
  else gve_rx_free_ring_dqo(priv, i);

  if (com.q_resources !== null) {
    gve_dma_free_coherent(com.q_resources_mem);
    com.q_resources = null;
  }
}

/** Slot i gets page i for good, and starts with its first half. */
function gve_prefill_rx_slots(rx: gve_rx_ring): void {
  const qpl = nonnull(rx.com.qpl);

  for (let i = 0; i < rx.com.priv.rx_desc_cnt; i++) {
    const dma = qpl.dmas[i];
    const page_info = rx.page_info[i];
    rx.data_ring.at(i).qpl_offset = PAGE_SIZE * i;
    page_info.page_offset = 0;
    page_info.page_address = dma.cpu_addr;
    page_info.page = qpl.pages[i];
    bus_dmamap_sync(dma.tag, dma.map, BUS_DMASYNC_PREREAD);
  }
  bus_dmamap_sync(rx.data_ring_mem.tag, rx.data_ring_mem.map, BUS_DMASYNC_PREWRITE);
}

function gve_rx_alloc_ring_gqi(priv: gve_priv, i: number): errno_t {
  const rx = priv.rx[i];
  const { com } = rx;
  let err: errno_t;

  abort: {
    err = gve_dma_alloc_coherent(priv, sizeof(gve_rx_desc) * priv.rx_desc_cnt, CACHE_LINE_SIZE, rx.desc_ring_mem);
    if (err !== 0) {
      device_printf(priv.dev, "Failed to alloc desc ring for rx ring %d", i);
      break abort;
    }
    rx.desc_ring = ringAt(gve_rx_desc, rx.desc_ring_mem.cpu_addr, priv.rx_desc_cnt);
    rx.mask = priv.rx_pages_per_qpl - 1;

    // The ids of the receive lists follow those of the transmit lists.
    com.qpl = gve_alloc_qpl(priv, i + priv.tx_cfg.max_queues, priv.rx_desc_cnt, false);
    if (com.qpl === null) {
      device_printf(priv.dev, "Failed to alloc QPL for rx ring %d", i);
      err = ENOMEM;
      break abort;
    }

    rx.page_info = malloc(
      arrayOf(priv.rx_desc_cnt, () => new gve_rx_slot_page_info()),
      M_GVE,
      M_WAITOK | M_ZERO,
    );

    err = gve_dma_alloc_coherent(priv, sizeof(gve_rx_data_slot) * priv.rx_desc_cnt, CACHE_LINE_SIZE, rx.data_ring_mem);
    if (err !== 0) {
      device_printf(priv.dev, "Failed to alloc data ring for rx ring %d", i);
      break abort;
    }
    rx.data_ring = ringAt(gve_rx_data_slot, rx.data_ring_mem.cpu_addr, priv.rx_desc_cnt);

    gve_prefill_rx_slots(rx);
    return 0;
  }
  gve_rx_free_ring_gqi(priv, i);
  return err;
}

function gve_rx_alloc_ring(priv: gve_priv, i: number): errno_t {
  const rx = priv.rx[i];
  const { com } = rx;
  com.priv = priv;
  com.id = i;

  gve_alloc_counters(rx.stats, NUM_RX_STATS);

  let err: errno_t;
  abort: {
    err = gve_dma_alloc_coherent(priv, sizeof(gve_queue_resources), PAGE_SIZE, com.q_resources_mem);
    if (err !== 0) {
      device_printf(priv.dev, "Failed to alloc queue resources for rx ring %d", i);
      break abort;
    }
    com.q_resources = viewAt(gve_queue_resources, com.q_resources_mem.cpu_addr);

    err = gve_is_gqi(priv) ? gve_rx_alloc_ring_gqi(priv, i) : gve_rx_alloc_ring_dqo(priv, i);
    if (err !== 0) break abort;
    return 0;
  }
  gve_rx_free_ring(priv, i);
  return err;
}

/** All or none. */
export function gve_alloc_rx_rings(priv: gve_priv, start_idx: number, stop_idx: number): errno_t {
  KASSERT(priv.rx.length > 0, "priv->rx is NULL!");

  let err: errno_t;
  let i: number;
  free_rings: {
    for (i = start_idx; i < stop_idx; i++) {
      err = gve_rx_alloc_ring(priv, i);
      if (err !== 0) break free_rings;
    }
    return 0;
  }
  gve_free_rx_rings(priv, start_idx, i);
  return err;
}

export function gve_free_rx_rings(priv: gve_priv, start_idx: number, stop_idx: number): void {
  for (let i = start_idx; i < stop_idx; i++) gve_rx_free_ring(priv, i);
}

/**
 * Posts every slot. The stack may still hold packets from before the interface went down, but never in the half that
 * `page_offset` names, so each slot goes on from where it was.
 */
function gve_rx_clear_data_ring(rx: gve_rx_ring): void {
  for (let i = 0; i < rx.com.priv.rx_desc_cnt; i++) {
    rx.data_ring.at(i).qpl_offset = PAGE_SIZE * i + rx.page_info[i].page_offset;
    rx.fill_cnt++;
  }
  bus_dmamap_sync(rx.data_ring_mem.tag, rx.data_ring_mem.map, BUS_DMASYNC_PREWRITE);
}

function gve_rx_clear_desc_ring(rx: gve_rx_ring): void {
  for (let i = 0; i < rx.com.priv.rx_desc_cnt; i++) rx.desc_ring.at(i).zero();
  bus_dmamap_sync(rx.desc_ring_mem.tag, rx.desc_ring_mem.map, BUS_DMASYNC_PREWRITE);
}

function gve_clear_rx_ring(priv: gve_priv, i: number): void {
  if (!gve_is_gqi(priv)) {
    gve_clear_rx_ring_dqo(priv, i);
    return;
  }

  const rx = priv.rx[i];
  rx.seq_no = 1;
  rx.cnt = 0;
  rx.fill_cnt = 0;
  rx.mask = priv.rx_desc_cnt - 1;

  gve_rx_clear_desc_ring(rx);
  gve_rx_clear_data_ring(rx);
}

function gve_start_rx_ring(priv: gve_priv, i: number): errno_t {
  const rx = priv.rx[i];
  const { com } = rx;

  // The ring works without LRO, so a failure is only reported.
  if ((if_getcapenable(priv.ifp) & IFCAP_LRO) !== 0) {
    if (tcp_lro_init(rx.lro) !== 0) device_printf(priv.dev, "Failed to init lro for rx ring %d", i);
    rx.lro.ifp = priv.ifp;
  }

  if (gve_is_gqi(priv)) NET_TASK_INIT(com.cleanup_task, 0, gve_rx_cleanup_tq, rx);
  else NET_TASK_INIT(com.cleanup_task, 0, gve_rx_cleanup_tq_dqo, rx);
  const cleanup_tq = fieldRef(com, "cleanup_tq");
  com.cleanup_tq = taskqueue_create_fast("gve rx", M_WAITOK, taskqueue_thread_enqueue, cleanup_tq);
  const err = taskqueue_start_threads(cleanup_tq, 1, PI_NET, "%s rxq %d", device_get_nameunit(priv.dev), i);
  // DEVIATION(taskqueue-threads-ignored): upstream goes on with no thread. The queue is dead, and the next down hangs.
  if (err !== 0) return err;

  if (gve_is_gqi(priv)) gve_db_bar_write_4(priv, com.db_offset, rx.fill_cnt);
  else gve_rx_prefill_buffers_dqo(rx);
  return 0;
}

export async function gve_create_rx_rings(priv: gve_priv): Promise<errno_t> {
  if (gve_get_state_flag(priv, GVE_STATE_FLAG_RX_RINGS_OK)) return 0;

  for (let i = 0; i < priv.rx_cfg.num_queues; i++) gve_clear_rx_ring(priv, i);

  let err = await gve_adminq_create_rx_queues(priv, priv.rx_cfg.num_queues);
  if (err !== 0) return err;

  // The device has now chosen each queue's doorbells and counter. They may differ from last time.
  bus_dmamap_sync(priv.irqs_db_mem.tag, priv.irqs_db_mem.map, BUS_DMASYNC_POSTREAD);
  for (let i = 0; i < priv.rx_cfg.num_queues; i++) {
    const { com } = priv.rx[i];
    com.irq_db_offset = 4 * priv.irq_db_indices.at(com.ntfy_id).index;

    bus_dmamap_sync(com.q_resources_mem.tag, com.q_resources_mem.map, BUS_DMASYNC_POSTREAD);
    const { db_index, counter_index } = nonnull(com.q_resources);
    com.db_offset = 4 * db_index;
    com.counter_idx = counter_index;

    err = gve_start_rx_ring(priv, i);
    // DEVIATION(taskqueue-threads-ignored): take the rings back at once. The reset that follows starts over.
    if (err !== 0) {
      await gve_release_adminq(priv);
      await gve_destroy_rx_rings(priv);
      return err;
    }
  }

  gve_set_state_flag(priv, GVE_STATE_FLAG_RX_RINGS_OK);
  return 0;
}

async function gve_stop_rx_ring(priv: gve_priv, i: number): Promise<void> {
  const rx = priv.rx[i];
  const { com } = rx;

  if (com.cleanup_tq !== null) {
    await taskqueue_quiesce(com.cleanup_tq);
    await taskqueue_free(com.cleanup_tq);
    com.cleanup_tq = null;
  }

  tcp_lro_free(rx.lro);
  // DEVIATION(rx-partial-packet-leak): in DQO a frame may be waiting for its last buffer, and upstream forgets it.
  m_freem(rx.ctx.mbuf_head);
  rx.ctx.zero();
}

export async function gve_destroy_rx_rings(priv: gve_priv): Promise<errno_t> {
  for (let i = 0; i < priv.rx_cfg.num_queues; i++) await gve_stop_rx_ring(priv, i);

  if (gve_get_state_flag(priv, GVE_STATE_FLAG_RX_RINGS_OK)) {
    const err = await gve_adminq_destroy_rx_queues(priv, priv.rx_cfg.num_queues);
    if (err !== 0) return err;
    gve_clear_state_flag(priv, GVE_STATE_FLAG_RX_RINGS_OK);
  }
  return 0;
}

export function gve_rx_intr(arg: gve_rx_ring): number {
  const { com } = arg;
  const { priv } = com;

  // DEVIATION(irq-without-taskqueue): the vector of a queue that was removed, or never allocated, stays live.
  if (com.cleanup_tq === null) return FILTER_STRAY;
  if ((if_getdrvflags(priv.ifp) & IFF_DRV_RUNNING) === 0) return FILTER_STRAY;

  gve_db_bar_write_4(priv, com.irq_db_offset, GVE_IRQ_MASK);
  taskqueue_enqueue(com.cleanup_tq, com.cleanup_task);
  return FILTER_HANDLED;
}

function gve_set_rss_type(flag: number, mbuf: mbuf): void {
  if ((flag & GVE_RXF_IPV4) !== 0) {
    if ((flag & GVE_RXF_TCP) !== 0) M_HASHTYPE_SET(mbuf, M_HASHTYPE_RSS_TCP_IPV4);
    else if ((flag & GVE_RXF_UDP) !== 0) M_HASHTYPE_SET(mbuf, M_HASHTYPE_RSS_UDP_IPV4);
    else M_HASHTYPE_SET(mbuf, M_HASHTYPE_RSS_IPV4);
  } else if ((flag & GVE_RXF_IPV6) !== 0) {
    if ((flag & GVE_RXF_TCP) !== 0) M_HASHTYPE_SET(mbuf, M_HASHTYPE_RSS_TCP_IPV6);
    else if ((flag & GVE_RXF_UDP) !== 0) M_HASHTYPE_SET(mbuf, M_HASHTYPE_RSS_UDP_IPV6);
    else M_HASHTYPE_SET(mbuf, M_HASHTYPE_RSS_IPV6);
  }
}

/** Points a slot at the other half of its page. */
function gve_rx_flip_buff(page_info: gve_rx_slot_page_info, slot_addr: gve_rx_data_slot): void {
  const offset = GVE_DEFAULT_RX_BUFFER_OFFSET;
  page_info.page_offset ^= offset;
  slot_addr.qpl_offset ^= offset;
}

/**
 * Adds one buffer to the frame in `rx.ctx`. The slot goes straight back to the device, so the data must either be
 * copied, or stay behind while the slot flips to the other half of its page.
 */
function gve_rx_create_mbuf(
  priv: gve_priv,
  rx: gve_rx_ring,
  page_info: gve_rx_slot_page_info,
  len: number,
  data_slot: gve_rx_data_slot,
  is_only_frag: boolean,
): mbuf | null {
  const { ctx } = rx;
  const va = page_info.page_address + page_info.page_offset + page_info.pad;
  let mbuf: mbuf | null;

  if (len <= priv.rx_copybreak && is_only_frag) {
    mbuf = m_get2(len, M_NOWAIT, MT_DATA, M_PKTHDR);
    if (mbuf === null) return null;

    m_copyback(mbuf, 0, len, va);
    counter_enter();
    counter_u64_add_protected(rx.stats.rx_copybreak_cnt, 1);
    counter_exit();
    ctx.mbuf_head = ctx.mbuf_tail = mbuf;
  } else {
    KASSERT(len <= MCLBYTES, "gve rx fragment bigger than cluster mbuf");

    // The page list holds one wiring. A second is an mbuf's, and means that the other half is still in use.
    const can_flip = VPRC_WIRE_COUNT(atomic_load_int(page_info.page.ref_count)) === 1;

    if (ctx.mbuf_tail === null) {
      mbuf = ctx.mbuf_head = can_flip ? m_gethdr(M_NOWAIT, MT_DATA) : m_getcl(M_NOWAIT, MT_DATA, M_PKTHDR);
    } else {
      mbuf = ctx.mbuf_tail.m_next = can_flip ? m_get(M_NOWAIT, MT_DATA) : m_getcl(M_NOWAIT, MT_DATA, 0);
    }
    ctx.mbuf_tail = mbuf;
    if (mbuf === null) return null;

    if (can_flip) {
      MEXTADD(mbuf, va, len, gve_mextadd_free, page_info.page, page_info.page_address, 0, EXT_NET_DRV);
      counter_enter();
      counter_u64_add_protected(rx.stats.rx_frag_flip_cnt, 1);
      counter_exit();

      // gve_mextadd_free drops this wiring.
      vm_page_wire(page_info.page);
      gve_rx_flip_buff(page_info, data_slot);
    } else {
      m_copyback(mbuf, 0, len, va);
      counter_enter();
      counter_u64_add_protected(rx.stats.rx_frag_copy_cnt, 1);
      counter_exit();
    }
  }

  mbuf.m_len = len;
  ctx.total_size += len;
  return mbuf;
}

function gve_needs_rss(flag: number): boolean {
  return (flag & GVE_RXF_FRAG) === 0 && (flag & (GVE_RXF_IPV4 | GVE_RXF_IPV6)) !== 0;
}

/** Takes one descriptor. A frame's first gives its hash and checksum, and its last sends it up. */
function gve_rx(priv: gve_priv, rx: gve_rx_ring, desc: gve_rx_desc, idx: number): void {
  const { ctx } = rx;
  const { flags_seq } = desc;
  const is_first_frag = ctx.frag_cnt === 0;
  const is_last_frag = (flags_seq & GVE_RXF_PKT_CONT) === 0;

  finish_frag: {
    if (ctx.drop_pkt) break finish_frag;

    const pad = is_first_frag ? GVE_RX_PAD : 0;
    const len = desc.len - pad;
    // DEVIATION(rx-length-unchecked): upstream believes any length, and reads beyond the buffer.
    const badLength = len < 0 || len + pad > GVE_DEFAULT_RX_BUFFER_SIZE;

    if ((flags_seq & GVE_RXF_ERR) !== 0 || badLength) {
      ctx.drop_pkt = true;
      counter_enter();
      counter_u64_add_protected(rx.stats.rx_dropped_pkt_desc_err, 1);
      counter_u64_add_protected(rx.stats.rx_dropped_pkt, 1);
      counter_exit();
      m_freem(ctx.mbuf_head);
      // DEVIATION(gqi-rx-double-free): upstream keeps the freed chain, and gve_rx_cleanup frees it again if the
      // frame's end never comes.
      ctx.mbuf_head = null;
      break finish_frag;
    }

    const page_info = rx.page_info[idx];
    const page_dma_handle = nonnull(rx.com.qpl).dmas[idx];
    page_info.pad = pad;
    bus_dmamap_sync(page_dma_handle.tag, page_dma_handle.map, BUS_DMASYNC_POSTREAD);

    const mbuf = gve_rx_create_mbuf(priv, rx, page_info, len, rx.data_ring.at(idx), is_first_frag && is_last_frag);
    if (mbuf === null) {
      ctx.drop_pkt = true;
      counter_enter();
      counter_u64_add_protected(rx.stats.rx_dropped_pkt_mbuf_alloc_fail, 1);
      counter_u64_add_protected(rx.stats.rx_dropped_pkt, 1);
      counter_exit();
      m_freem(ctx.mbuf_head);
      // DEVIATION(gqi-rx-double-free): as above.
      ctx.mbuf_head = null;
      break finish_frag;
    }

    if (is_first_frag) {
      mbuf.m_pkthdr.rcvif = priv.ifp;
      ctx.is_tcp = (flags_seq & GVE_RXF_TCP) !== 0;

      if (gve_needs_rss(flags_seq)) {
        gve_set_rss_type(flags_seq, mbuf);
        mbuf.m_pkthdr.flowid = desc.rss_hash;
      }

      // Any sum but 0 is taken as the device's word that all checksums are good.
      if (desc.csum !== 0 && (flags_seq & GVE_RXF_FRAG) === 0) {
        mbuf.m_pkthdr.csum_flags = CSUM_IP_CHECKED | CSUM_IP_VALID | CSUM_DATA_VALID | CSUM_PSEUDO_HDR;
        mbuf.m_pkthdr.csum_data = 0xffff;
      }
    }

    if (is_last_frag) {
      const packet = nonnull(ctx.mbuf_head);
      packet.m_pkthdr.len = ctx.total_size;

      const takenByLro =
        (if_getcapenable(priv.ifp) & IFCAP_LRO) !== 0 &&
        ctx.is_tcp &&
        (packet.m_pkthdr.csum_flags & CSUM_DATA_VALID) !== 0 &&
        rx.lro.lro_cnt !== 0 &&
        tcp_lro_rx(rx.lro, packet, 0) === 0;
      if (!takenByLro) if_input(priv.ifp, packet);

      counter_enter();
      counter_u64_add_protected(rx.stats.rbytes, ctx.total_size);
      counter_u64_add_protected(rx.stats.rpackets, 1);
      counter_exit();
    }
  }
  ctx.frag_cnt++;
  if (is_last_frag) ctx.zero();
}

function gve_rx_work_pending(rx: gve_rx_ring): boolean {
  return GVE_SEQNO(rx.desc_ring.at(rx.cnt & rx.mask).flags_seq) === rx.seq_no;
}

/** Skips 0, so that a zeroed descriptor never looks new. */
function gve_next_seqno(seq: number): number {
  return seq + 1 === 8 ? 1 : seq + 1;
}

/** Takes `budget` descriptors, and as many more as finish the last frame. */
function gve_rx_cleanup(priv: gve_priv, rx: gve_rx_ring, budget: number): void {
  const { ctx } = rx;
  let work_done = 0;

  NET_EPOCH_ASSERT();
  bus_dmamap_sync(rx.desc_ring_mem.tag, rx.desc_ring_mem.map, BUS_DMASYNC_POSTREAD);

  let desc = rx.desc_ring.at(rx.cnt & rx.mask);
  while ((work_done < budget || ctx.frag_cnt !== 0) && GVE_SEQNO(desc.flags_seq) === rx.seq_no) {
    gve_rx(priv, rx, desc, rx.cnt & rx.mask);

    rx.cnt = u32(rx.cnt + 1);
    desc = rx.desc_ring.at(rx.cnt & rx.mask);
    rx.seq_no = gve_next_seqno(rx.seq_no);
    work_done++;
  }

  // A working device shows all of a frame's descriptors at once.
  if (ctx.frag_cnt !== 0) {
    m_freem(ctx.mbuf_head);
    ctx.zero();
    device_printf(
      priv.dev,
      "Unexpected seq number %d with incomplete packet, expected %d, scheduling reset",
      GVE_SEQNO(desc.flags_seq),
      rx.seq_no,
    );
    gve_schedule_reset(priv);
  }

  if (work_done !== 0) tcp_lro_flush_all(rx.lro);

  // Each slot that was read already has a buffer again, flipped or not.
  bus_dmamap_sync(rx.data_ring_mem.tag, rx.data_ring_mem.map, BUS_DMASYNC_PREWRITE);
  rx.fill_cnt = u32(rx.fill_cnt + work_done);
  gve_db_bar_write_4(priv, rx.com.db_offset, rx.fill_cnt);
}

export function gve_rx_cleanup_tq(arg: gve_rx_ring, pending: number): void {
  const rx = arg;
  const { priv } = rx.com;
  if ((if_getdrvflags(priv.ifp) & IFF_DRV_RUNNING) === 0) return;

  gve_rx_cleanup(priv, rx, 128);
  gve_db_bar_write_4(priv, rx.com.irq_db_offset, u32(GVE_IRQ_ACK | GVE_IRQ_EVENT));

  // The device owes no interrupt for what came before the acknowledgement, so look once more, strictly after it.
  atomic_thread_fence_seq_cst();
  if (gve_rx_work_pending(rx)) {
    gve_db_bar_write_4(priv, rx.com.irq_db_offset, GVE_IRQ_MASK);
    taskqueue_enqueue(rx.com.cleanup_tq, rx.com.cleanup_task);
  }
}
