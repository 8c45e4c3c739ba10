/** The DQO receive path. RDA posts clusters and passes them up; QPL posts parts of registered pages and lends them. */

import { atomic_load_acq_8, atomic_load_int } from "../../sys/kern/atomic";
import {
  BUS_DMA_NOWAIT,
  bus_dma_segment,
  bus_dma_tag_create,
  bus_dma_tag_destroy,
  bus_dmamap_create,
  bus_dmamap_destroy,
  bus_dmamap_load_mbuf_sg,
  bus_dmamap_sync,
  bus_dmamap_unload,
  BUS_DMASYNC_POSTREAD,
  BUS_DMASYNC_PREREAD,
  BUS_DMASYNC_PREWRITE,
  BUS_SPACE_MAXADDR,
} from "../../sys/kern/bus_dma";
import { counter_enter, counter_exit, counter_u64_add_protected } from "../../sys/kern/counter";
import { bus_get_dma_tag, device_printf } from "../../sys/kern/device";
import { NET_EPOCH_ASSERT } from "../../sys/kern/epoch";
import { FILTER_HANDLED, FILTER_STRAY } from "../../sys/kern/interrupt";
import { free, M_NOWAIT, M_WAITOK, M_ZERO, malloc } from "../../sys/kern/malloc";
import {
  EXT_NET_DRV,
  m_freem,
  m_get,
  m_get2,
  m_gethdr,
  m_getjcl,
  M_HASHTYPE_SET,
  M_PKTHDR,
  type mbuf,
  MEXTADD,
  MT_DATA,
  mtod,
} from "../../sys/kern/mbuf";
import { m_copyback } from "../../sys/kern/mbufChain";
import {
  CSUM_DATA_VALID,
  CSUM_IP_CHECKED,
  CSUM_IP_VALID,
  CSUM_PSEUDO_HDR,
  M_HASHTYPE_OPAQUE_HASH,
  M_HASHTYPE_RSS_IPV4,
  M_HASHTYPE_RSS_IPV6,
  M_HASHTYPE_RSS_TCP_IPV4,
  M_HASHTYPE_RSS_TCP_IPV6,
  M_HASHTYPE_RSS_UDP_IPV4,
  M_HASHTYPE_RSS_UDP_IPV6,
} from "../../sys/kern/mbufFlags";
import { taskqueue_enqueue } from "../../sys/kern/taskqueue";
import { arrayOf, fieldRef, nonnull, ref, type Ref, sizeof, u32 } from "../../sys/libkern/cIdioms";
import { ENOBUFS, ENOMEM, type errno_t } from "../../sys/libkern/errno";
import { KASSERT } from "../../sys/libkern/panic";
import { CACHE_LINE_SIZE } from "../../sys/libkern/param";
import {
  SLIST_FIRST,
  SLIST_INIT,
  SLIST_INSERT_HEAD,
  SLIST_REMOVE_HEAD,
  STAILQ_FIRST,
  STAILQ_INIT,
  STAILQ_INSERT_HEAD,
  STAILQ_INSERT_TAIL,
  STAILQ_REMOVE_HEAD,
} from "../../sys/libkern/queue";
import { IFCAP_LRO, IFF_DRV_RUNNING } from "../../sys/net/if";
import { if_getcapenable, if_getdrvflags, if_input } from "../../sys/net/ifnet";
import { tcp_lro_flush_all, tcp_lro_rx } from "../../sys/netinet/tcp_lro";
import { ringAt } from "../../sys/vm/access";
import type { vm_offset_t } from "../../sys/vm/pmap";
import { vm_page_wire, VPRC_WIRE_COUNT } from "../../sys/vm/vm_page";
import {
  type gve_dma_handle,
  gve_is_qpl,
  type gve_priv,
  type gve_ptype,
  gve_rx_buf_dqo,
  type gve_rx_ctx,
  gve_rx_dqo_mbuf_segment_size,
  gve_rx_qpl_buf_id_dqo,
  type gve_rx_ring,
  M_GVE,
} from "./gve";
import {
  GVE_L3_TYPE_IPV4,
  GVE_L3_TYPE_IPV6,
  GVE_L4_TYPE_ICMP,
  GVE_L4_TYPE_SCTP,
  GVE_L4_TYPE_TCP,
  GVE_L4_TYPE_UDP,
} from "./gve_adminq_h";
import {
  gve_get_dq_num_frags_in_page,
  GVE_ITR_ENABLE_BIT_DQO,
  GVE_ITR_NO_UPDATE_DQO,
  GVE_RX_BUF_THRESH_DQO,
  gve_rx_compl_desc_dqo,
  gve_rx_desc_dqo,
  GVE_RX_DESC_DQO_GEN_BIT_MASK,
  GVE_RX_DESC_DQO_GEN_BYTE_OFFSET,
  GVE_RX_DQO_MIN_PENDING_BUFS,
  GVE_RX_NUM_QPL_PAGES_DQO,
} from "./gve_dqo";
import { gve_schedule_reset } from "./gve_main";
import { gve_alloc_qpl, gve_free_qpl, gve_mextadd_free } from "./gve_qpl";
import { gve_db_bar_dqo_write_4, gve_dma_alloc_coherent, gve_dma_free_coherent } from "./gve_utils";

// What C keeps on the stack and passes by address. Each is read right after it is written, so one of each does.
const dmaSegments = [new bus_dma_segment()];
const segCount = ref(0);
const isTcp = ref(false);
const composedId = gve_rx_qpl_buf_id_dqo.create();

/** Frees the clusters that were posted when the queue was destroyed. */
function gve_free_rx_mbufs_dqo(rx: gve_rx_ring): void {
  if (gve_is_qpl(rx.com.priv)) return;

  for (const buf of rx.dqo.bufs) {
    if (buf.mbuf === null) continue;

    bus_dmamap_sync(rx.dqo.buf_dmatag, buf.dmamap, BUS_DMASYNC_POSTREAD);
    bus_dmamap_unload(rx.dqo.buf_dmatag, buf.dmamap);
    m_freem(buf.mbuf);
    buf.mbuf = null;
  }
}

export function gve_rx_free_ring_dqo(priv: gve_priv, i: number): void {
  const rx = priv.rx[i];
  const { com, dqo } = rx;

  if (dqo.compl_ring.length > 0) {
    gve_dma_free_coherent(dqo.compl_ring_mem);
    dqo.compl_ring = gve_rx_compl_desc_dqo.noRing;
  }
  if (dqo.desc_ring.length > 0) {
    gve_dma_free_coherent(rx.desc_ring_mem);
    dqo.desc_ring = gve_rx_desc_dqo.noRing;
  }

  if (dqo.bufs.length > 0) {
    gve_free_rx_mbufs_dqo(rx);
    if (!gve_is_qpl(priv) && dqo.buf_dmatag !== null) {
      for (const buf of dqo.bufs) if (buf.mapped) bus_dmamap_destroy(dqo.buf_dmatag, buf.dmamap);
    }
    free(dqo.bufs, M_GVE);
    dqo.bufs = [];
  }

  if (!gve_is_qpl(priv) && dqo.buf_dmatag !== null) {
    bus_dma_tag_destroy(dqo.buf_dmatag);
    // DEVIATION(dma-tag-double-destroy): upstream leaves it set, and a failed allocation destroys it again.
    dqo.buf_dmatag = null;
  }

  if (com.qpl !== null) {
    gve_free_qpl(priv, com.qpl);
    com.qpl = null;
  }
}

export function gve_rx_alloc_ring_dqo(priv: gve_priv, i: number): errno_t {
  const rx = priv.rx[i];
  const { com, dqo } = rx;
  let err: errno_t;

  abort: {
    err = gve_dma_alloc_coherent(priv, sizeof(gve_rx_desc_dqo) * priv.rx_desc_cnt, CACHE_LINE_SIZE, rx.desc_ring_mem);
    if (err !== 0) {
      device_printf(priv.dev, "Failed to alloc desc ring for rx ring %d", i);
      break abort;
    }
    dqo.desc_ring = ringAt(gve_rx_desc_dqo, rx.desc_ring_mem.cpu_addr, priv.rx_desc_cnt);

    err = gve_dma_alloc_coherent(
      priv,
      sizeof(gve_rx_compl_desc_dqo) * priv.rx_desc_cnt,
      CACHE_LINE_SIZE,
      dqo.compl_ring_mem,
    );
    if (err !== 0) {
      device_printf(priv.dev, "Failed to alloc compl ring for rx ring %d", i);
      break abort;
    }
    dqo.compl_ring = ringAt(gve_rx_compl_desc_dqo, dqo.compl_ring_mem.cpu_addr, priv.rx_desc_cnt);
    dqo.mask = priv.rx_desc_cnt - 1;

    dqo.buf_cnt = gve_is_qpl(priv) ? GVE_RX_NUM_QPL_PAGES_DQO : priv.rx_desc_cnt;
    dqo.bufs = malloc(
      arrayOf(dqo.buf_cnt, (j) => new gve_rx_buf_dqo(j)),
      M_GVE,
      M_WAITOK | M_ZERO,
    );

    if (gve_is_qpl(priv)) {
      com.qpl = gve_alloc_qpl(priv, i + priv.tx_cfg.max_queues, GVE_RX_NUM_QPL_PAGES_DQO, false);
      if (com.qpl === null) {
        device_printf(priv.dev, "Failed to alloc QPL for rx ring %d", i);
        err = ENOMEM;
        break abort;
      }
      return 0;
    }

    const max_seg_size = gve_rx_dqo_mbuf_segment_size(priv);
    err = bus_dma_tag_create(
      bus_get_dma_tag(priv.dev),
      1, // alignment
      0, // boundary
      BUS_SPACE_MAXADDR,
      BUS_SPACE_MAXADDR,
      null,
      null,
      max_seg_size, // maxsize
      1, // nsegments
      max_seg_size, // maxsegsz
      0,
      null,
      null,
      fieldRef(dqo, "buf_dmatag"),
    );
    if (err !== 0) {
      device_printf(priv.dev, "%s: bus_dma_tag_create failed: %d\n", "gve_rx_alloc_ring_dqo", err);
      break abort;
    }

    for (const buf of dqo.bufs) {
      err = bus_dmamap_create(dqo.buf_dmatag, 0, fieldRef(buf, "dmamap"));
      if (err !== 0) {
        device_printf(priv.dev, "err in creating rx buf dmamap %d: %d", buf.arrayIndex, err);
        break abort;
      }
      buf.mapped = true;
    }
    return 0;
  }
  gve_rx_free_ring_dqo(priv, i);
  return err;
}

function gve_rx_clear_desc_ring_dqo(rx: gve_rx_ring): void {
  const entries = rx.com.priv.rx_desc_cnt;
  for (let i = 0; i < entries; i++) rx.dqo.desc_ring.at(i).zero();
  bus_dmamap_sync(rx.desc_ring_mem.tag, rx.desc_ring_mem.map, BUS_DMASYNC_PREWRITE);
}

function gve_rx_clear_compl_ring_dqo(rx: gve_rx_ring): void {
  for (let i = 0; i < rx.com.priv.rx_desc_cnt; i++) rx.dqo.compl_ring.at(i).zero();
  bus_dmamap_sync(rx.dqo.compl_ring_mem.tag, rx.dqo.compl_ring_mem.map, BUS_DMASYNC_PREWRITE);
}

/** Readies the ring for a new queue, with no buffer posted. */
export function gve_clear_rx_ring_dqo(priv: gve_priv, i: number): void {
  const rx = priv.rx[i];
  const { dqo } = rx;

  rx.fill_cnt = 0;
  rx.cnt = 0;
  dqo.mask = priv.rx_desc_cnt - 1;
  dqo.head = 0;
  dqo.tail = 0;
  dqo.cur_gen_bit = 0;

  gve_rx_clear_desc_ring_dqo(rx);
  gve_rx_clear_compl_ring_dqo(rx);
  gve_free_rx_mbufs_dqo(rx);

  if (gve_is_qpl(priv)) {
    SLIST_INIT(dqo.free_bufs);
    STAILQ_INIT(dqo.used_bufs);

    for (const buf of dqo.bufs) {
      // The stack may still hold packets from before the interface went down.
      const page = nonnull(rx.com.qpl).pages[buf.arrayIndex];
      if (VPRC_WIRE_COUNT(atomic_load_int(page.ref_count)) === 1) SLIST_INSERT_HEAD(dqo.free_bufs, buf);
      else STAILQ_INSERT_TAIL(dqo.used_bufs, buf);

      buf.num_nic_frags = 0;
      buf.next_idx = 0;
    }
  } else {
    SLIST_INIT(dqo.free_bufs);
    for (const buf of dqo.bufs) SLIST_INSERT_HEAD(dqo.free_bufs, buf);
  }
}

export function gve_rx_intr_dqo(arg: gve_rx_ring): number {
  const { com } = arg;
  const { priv } = com;

  // DEVIATION(irq-without-taskqueue): the vector of a queue that was removed, or never allocated, stays live.
  if (com.cleanup_tq === null) return FILTER_STRAY;
  if ((if_getdrvflags(priv.ifp) & IFF_DRV_RUNNING) === 0) return FILTER_STRAY;

  // The device has masked the interrupt itself.
  taskqueue_enqueue(com.cleanup_tq, com.cleanup_task);
  return FILTER_HANDLED;
}

/** Counts one buffer posted. The device hears of them only a batch at a time. */
function gve_rx_advance_head_dqo(rx: gve_rx_ring): void {
  rx.dqo.head = (rx.dqo.head + 1) & rx.dqo.mask;
  rx.fill_cnt = u32(rx.fill_cnt + 1); // DQO keeps this for sysctl alone

  if ((rx.dqo.head & (GVE_RX_BUF_THRESH_DQO - 1)) === 0) {
    bus_dmamap_sync(rx.desc_ring_mem.tag, rx.desc_ring_mem.map, BUS_DMASYNC_PREWRITE);
    gve_db_bar_dqo_write_4(rx.com.priv, rx.com.db_offset, rx.dqo.head);
  }
}

/** RDA: posts a cluster that is mapped already. */
function gve_rx_post_buf_dqo(rx: gve_rx_ring, buf: gve_rx_buf_dqo): void {
  bus_dmamap_sync(rx.dqo.buf_dmatag, buf.dmamap, BUS_DMASYNC_PREREAD);

  const desc = rx.dqo.desc_ring.at(rx.dqo.head);
  desc.buf_id = buf.arrayIndex;
  desc.buf_addr = buf.addr;
  gve_rx_advance_head_dqo(rx);
}

/** RDA: allocates a cluster, maps it and posts it. */
function gve_rx_post_new_mbuf_dqo(rx: gve_rx_ring, how: number): errno_t {
  const { priv } = rx.com;
  const buf = SLIST_FIRST(rx.dqo.free_bufs);
  if (buf === null) {
    device_printf(priv.dev, "Unexpected empty free bufs list\n");
    return ENOBUFS;
  }
  SLIST_REMOVE_HEAD(rx.dqo.free_bufs);

  let err: errno_t;
  abort_with_buf: {
    abort_with_mbuf: {
      const segment_size = gve_rx_dqo_mbuf_segment_size(priv);
      buf.mbuf = m_getjcl(how, MT_DATA, M_PKTHDR, segment_size);
      if (buf.mbuf === null) {
        err = ENOMEM;
        counter_enter();
        counter_u64_add_protected(rx.stats.rx_mbuf_mclget_null, 1);
        counter_exit();
        break abort_with_buf;
      }
      buf.mbuf.m_len = segment_size;

      err = bus_dmamap_load_mbuf_sg(rx.dqo.buf_dmatag, buf.dmamap, buf.mbuf, dmaSegments, segCount, BUS_DMA_NOWAIT);
      // DEVIATION(rx-map-assert-order): upstream asserts this of a failed load too, and panics with INVARIANTS.
      KASSERT(err !== 0 || segCount.value === 1, "dma segs for a cluster mbuf is not 1");
      if (err !== 0) {
        counter_enter();
        counter_u64_add_protected(rx.stats.rx_mbuf_dmamap_err, 1);
        counter_exit();
        break abort_with_mbuf;
      }
      buf.addr = dmaSegments[0].ds_addr;

      gve_rx_post_buf_dqo(rx, buf);
      return 0;
    }
    m_freem(buf.mbuf);
    buf.mbuf = null;
  }
  SLIST_INSERT_HEAD(rx.dqo.free_bufs, buf);
  return err;
}

function gve_get_page_dma_handle(rx: gve_rx_ring, buf: gve_rx_buf_dqo): gve_dma_handle {
  return nonnull(rx.com.qpl).dmas[buf.arrayIndex];
}

/** QPL: posts one part of a page. */
function gve_rx_post_qpl_buf_dqo(rx: gve_rx_ring, buf: gve_rx_buf_dqo, frag_num: number): void {
  const desc = rx.dqo.desc_ring.at(rx.dqo.head);
  composedId.buf_id = buf.arrayIndex;
  composedId.frag_num = frag_num;
  desc.buf_id = composedId.all;

  const page_dma_handle = gve_get_page_dma_handle(rx, buf);
  bus_dmamap_sync(page_dma_handle.tag, page_dma_handle.map, BUS_DMASYNC_PREREAD);
  desc.buf_addr = page_dma_handle.bus_addr + frag_num * rx.com.priv.rx_buf_size_dqo;

  buf.num_nic_frags++;
  gve_rx_advance_head_dqo(rx);
}

/**
 * QPL: moves the pages that the stack has let go of to the free list, oldest first. It steps over one page that is
 * still held, and stops at a second, so a single slow socket does not hold up the rest.
 */
function gve_rx_maybe_extract_from_used_bufs(rx: gve_rx_ring, just_one: boolean): void {
  const { used_bufs, free_bufs } = rx.dqo;
  let hol_blocker: gve_rx_buf_dqo | null = null;
  let buf: gve_rx_buf_dqo | null;

  while ((buf = STAILQ_FIRST(used_bufs)) !== null) {
    const page = nonnull(rx.com.qpl).pages[buf.arrayIndex];
    if (VPRC_WIRE_COUNT(atomic_load_int(page.ref_count)) !== 1) {
      if (hol_blocker !== null) break;
      hol_blocker = buf;
      STAILQ_REMOVE_HEAD(used_bufs);
      continue;
    }

    STAILQ_REMOVE_HEAD(used_bufs);
    SLIST_INSERT_HEAD(free_bufs, buf);
    if (just_one) break;
  }

  if (hol_blocker !== null) STAILQ_INSERT_HEAD(used_bufs, hol_blocker);
}

/** QPL: posts the next part of the first free page. A page goes from free to the device, to used, and back to free. */
function gve_rx_post_new_dqo_qpl_buf(rx: gve_rx_ring): errno_t {
  let buf = SLIST_FIRST(rx.dqo.free_bufs);
  if (buf === null) {
    gve_rx_maybe_extract_from_used_bufs(rx, true);
    buf = SLIST_FIRST(rx.dqo.free_bufs);
    if (buf === null) return ENOBUFS;
  }

  gve_rx_post_qpl_buf_dqo(rx, buf, buf.next_idx);
  buf.next_idx = buf.next_idx === gve_get_dq_num_frags_in_page(rx.com.priv) - 1 ? 0 : buf.next_idx + 1;

  if (buf.next_idx === 0) SLIST_REMOVE_HEAD(rx.dqo.free_bufs);
  return 0;
}

/** Fills the ring as far as buffers can be had. */
function gve_rx_post_buffers_dqo(rx: gve_rx_ring, how: number): void {
  const num_pending_bufs = (rx.dqo.head - rx.dqo.tail) & rx.dqo.mask;
  const num_to_post = rx.dqo.mask - num_pending_bufs;

  for (let i = 0; i < num_to_post; i++) {
    const err = gve_is_qpl(rx.com.priv) ? gve_rx_post_new_dqo_qpl_buf(rx) : gve_rx_post_new_mbuf_dqo(rx, how);
    if (err !== 0) break;
  }
}

export function gve_rx_prefill_buffers_dqo(rx: gve_rx_ring): void {
  gve_rx_post_buffers_dqo(rx, M_WAITOK);
}

function gve_rx_set_hashtype_dqo(mbuf: mbuf, ptype: gve_ptype, is_tcp: Ref<boolean>): void {
  switch (ptype.l3_type) {
    case GVE_L3_TYPE_IPV4:
      switch (ptype.l4_type) {
        case GVE_L4_TYPE_TCP:
          is_tcp.value = true;
          M_HASHTYPE_SET(mbuf, M_HASHTYPE_RSS_TCP_IPV4);
          break;
        case GVE_L4_TYPE_UDP:
          M_HASHTYPE_SET(mbuf, M_HASHTYPE_RSS_UDP_IPV4);
          break;
        default:
          M_HASHTYPE_SET(mbuf, M_HASHTYPE_RSS_IPV4);
      }
      break;

    case GVE_L3_TYPE_IPV6:
      switch (ptype.l4_type) {
        case GVE_L4_TYPE_TCP:
          is_tcp.value = true;
          M_HASHTYPE_SET(mbuf, M_HASHTYPE_RSS_TCP_IPV6);
          break;
        case GVE_L4_TYPE_UDP:
          M_HASHTYPE_SET(mbuf, M_HASHTYPE_RSS_UDP_IPV6);
          break;
        default:
          M_HASHTYPE_SET(mbuf, M_HASHTYPE_RSS_IPV6);
      }
      break;

    default:
      M_HASHTYPE_SET(mbuf, M_HASHTYPE_OPAQUE_HASH);
  }
}

/** Marks a packet good only if the device checked everything and found nothing. Otherwise the stack checks it. */
function gve_rx_set_csum_flags_dqo(mbuf: mbuf, desc: gve_rx_compl_desc_dqo, ptype: gve_ptype): void {
  if (!desc.l3_l4_processed) return;
  if (ptype.l3_type === GVE_L3_TYPE_IPV4 && (desc.csum_ip_err || desc.csum_external_ip_err)) return;
  if (ptype.l3_type === GVE_L3_TYPE_IPV6 && desc.ipv6_ex_add) return;
  if (desc.csum_l4_err) return;

  switch (ptype.l4_type) {
    case GVE_L4_TYPE_TCP:
    case GVE_L4_TYPE_UDP:
    case GVE_L4_TYPE_ICMP:
    case GVE_L4_TYPE_SCTP:
      mbuf.m_pkthdr.csum_flags = CSUM_IP_CHECKED | CSUM_IP_VALID | CSUM_DATA_VALID | CSUM_PSEUDO_HDR;
      mbuf.m_pkthdr.csum_data = 0xffff;
  }
}

/** Sends up the finished frame in `rx.ctx`. */
function gve_rx_input_mbuf_dqo(rx: gve_rx_ring, compl_desc: gve_rx_compl_desc_dqo): void {
  const { ctx } = rx;
  const { ifp, ptype_lut_dqo } = rx.com.priv;
  const mbuf = nonnull(ctx.mbuf_head);
  const ptype = nonnull(ptype_lut_dqo).ptypes[compl_desc.packet_type];

  isTcp.value = false;
  gve_rx_set_hashtype_dqo(mbuf, ptype, isTcp);
  mbuf.m_pkthdr.flowid = compl_desc.hash;
  gve_rx_set_csum_flags_dqo(mbuf, compl_desc, ptype);
  mbuf.m_pkthdr.rcvif = ifp;
  mbuf.m_pkthdr.len = ctx.total_size;

  const takenByLro =
    (if_getcapenable(ifp) & IFCAP_LRO) !== 0 &&
    isTcp.value &&
    rx.lro.lro_cnt !== 0 &&
    tcp_lro_rx(rx.lro, mbuf, 0) === 0;
  if (!takenByLro) if_input(ifp, mbuf);

  counter_enter();
  counter_u64_add_protected(rx.stats.rbytes, ctx.total_size);
  counter_u64_add_protected(rx.stats.rpackets, 1);
  counter_exit();
  ctx.zero();
}

/** Sends up a copy of a small frame, so that its buffer can be posted again as it is. */
function gve_rx_copybreak_dqo(
  rx: gve_rx_ring,
  va: vm_offset_t,
  compl_desc: gve_rx_compl_desc_dqo,
  frag_len: number,
): errno_t {
  const mbuf = m_get2(frag_len, M_NOWAIT, MT_DATA, M_PKTHDR);
  if (mbuf === null) return ENOMEM;

  counter_enter();
  counter_u64_add_protected(rx.stats.rx_copybreak_cnt, 1);
  counter_exit();
  m_copyback(mbuf, 0, frag_len, va);
  mbuf.m_len = frag_len;

  rx.ctx.mbuf_head = rx.ctx.mbuf_tail = mbuf;
  rx.ctx.total_size += frag_len;
  gve_rx_input_mbuf_dqo(rx, compl_desc);
  return 0;
}

/** RDA: takes one completion. `work_done` counts whole frames. */
function gve_rx_dqo(priv: gve_priv, rx: gve_rx_ring, compl_desc: gve_rx_compl_desc_dqo, work_done: Ref<number>): void {
  const { ctx, dqo } = rx;
  const { buf_id, packet_len: frag_len, end_of_packet: is_last_frag } = compl_desc;

  drop_frag_clear_ctx: {
    if (buf_id >= dqo.buf_cnt) {
      device_printf(priv.dev, "Invalid rx buf id %d on rxq %d, issuing reset\n", buf_id, rx.com.id);
      gve_schedule_reset(priv);
      break drop_frag_clear_ctx;
    }
    const buf = dqo.bufs[buf_id];
    const { mbuf } = buf;
    if (mbuf === null) {
      device_printf(priv.dev, "Spurious completion for buf id %d on rxq %d, issuing reset\n", buf_id, rx.com.id);
      gve_schedule_reset(priv);
      break drop_frag_clear_ctx;
    }

    drop_frag: {
      if (ctx.drop_pkt) break drop_frag;

      // DEVIATION(rx-length-unchecked): upstream believes any length, and passes up bytes beyond the cluster.
      if (compl_desc.rx_error || frag_len > priv.rx_buf_size_dqo) {
        counter_enter();
        counter_u64_add_protected(rx.stats.rx_dropped_pkt_desc_err, 1);
        counter_exit();
        break drop_frag;
      }
      bus_dmamap_sync(dqo.buf_dmatag, buf.dmamap, BUS_DMASYNC_POSTREAD);

      if (frag_len <= priv.rx_copybreak && ctx.mbuf_head === null && is_last_frag) {
        if (gve_rx_copybreak_dqo(rx, mtod(mbuf), compl_desc, frag_len) !== 0) break drop_frag;
        work_done.value++;
        gve_rx_post_buf_dqo(rx, buf);
        return;
      }

      // Buffers come back in any order, but the device has fetched a slot for each, so `tail` serves both rings.
      const num_pending_bufs = (dqo.head - dqo.tail) & dqo.mask;

      // Only an arrival refills the ring, so it must never run dry. When it is low and this cluster cannot be
      // replaced, the frame gives way.
      const err = gve_rx_post_new_mbuf_dqo(rx, M_NOWAIT);
      if (err !== 0 && num_pending_bufs <= GVE_RX_DQO_MIN_PENDING_BUFS) {
        counter_enter();
        counter_u64_add_protected(rx.stats.rx_dropped_pkt_mbuf_alloc_fail, 1);
        counter_exit();
        break drop_frag;
      }

      mbuf.m_len = frag_len;
      ctx.total_size += frag_len;
      if (ctx.mbuf_tail === null) {
        ctx.mbuf_head = mbuf;
      } else {
        mbuf.m_flags &= ~M_PKTHDR;
        ctx.mbuf_tail.m_next = mbuf;
      }
      ctx.mbuf_tail = mbuf;

      // The cluster is the frame's now, and the id is free for another.
      bus_dmamap_unload(dqo.buf_dmatag, buf.dmamap);
      buf.mbuf = null;
      buf.addr = 0;
      SLIST_INSERT_HEAD(dqo.free_bufs, buf);

      if (is_last_frag) {
        gve_rx_input_mbuf_dqo(rx, compl_desc);
        work_done.value++;
      }
      return;
    }
    // What came of the frame is freed, what is still to come will be dropped, and this buffer goes back.
    m_freem(ctx.mbuf_head);
    ctx.zero();
    ctx.drop_pkt = true;
    gve_rx_post_buf_dqo(rx, buf);
    if (!is_last_frag) return;
  }
  counter_enter();
  counter_u64_add_protected(rx.stats.rx_dropped_pkt, 1);
  counter_exit();
  m_freem(ctx.mbuf_head);
  ctx.zero();
}

function gve_get_cpu_addr_for_qpl_buf(rx: gve_rx_ring, buf: gve_rx_buf_dqo, buf_frag_num: number): vm_offset_t {
  return nonnull(rx.com.qpl).dmas[buf.arrayIndex].cpu_addr + buf_frag_num * rx.com.priv.rx_buf_size_dqo;
}

/** QPL: adds a copy of one buffer to the frame. */
function gve_rx_add_clmbuf_to_ctx(
  rx: gve_rx_ring,
  ctx: gve_rx_ctx,
  buf: gve_rx_buf_dqo,
  buf_frag_num: number,
  frag_len: number,
): errno_t {
  const va = gve_get_cpu_addr_for_qpl_buf(rx, buf, buf_frag_num);
  const segment_size = gve_rx_dqo_mbuf_segment_size(rx.com.priv);

  const mbuf =
    ctx.mbuf_tail === null
      ? m_getjcl(M_NOWAIT, MT_DATA, M_PKTHDR, segment_size)
      : m_getjcl(M_NOWAIT, MT_DATA, 0, segment_size);
  if (mbuf === null) return ENOMEM;

  if (ctx.mbuf_tail === null) ctx.mbuf_head = mbuf;
  else ctx.mbuf_tail.m_next = mbuf;
  ctx.mbuf_tail = mbuf;
  mbuf.m_len = frag_len;
  ctx.total_size += frag_len;

  m_copyback(mbuf, 0, frag_len, va);
  counter_enter();
  counter_u64_add_protected(rx.stats.rx_frag_copy_cnt, 1);
  counter_exit();
  return 0;
}

/** QPL: adds the buffer itself to the frame. */
function gve_rx_add_extmbuf_to_ctx(
  rx: gve_rx_ring,
  ctx: gve_rx_ctx,
  buf: gve_rx_buf_dqo,
  buf_frag_num: number,
  frag_len: number,
): errno_t {
  const mbuf = ctx.mbuf_tail === null ? m_gethdr(M_NOWAIT, MT_DATA) : m_get(M_NOWAIT, MT_DATA);
  if (mbuf === null) return ENOMEM;

  if (ctx.mbuf_tail === null) ctx.mbuf_head = mbuf;
  else ctx.mbuf_tail.m_next = mbuf;
  ctx.mbuf_tail = mbuf;
  mbuf.m_len = frag_len;
  ctx.total_size += frag_len;

  const qpl = nonnull(rx.com.qpl);
  const page = qpl.pages[buf.arrayIndex];
  const page_addr = qpl.dmas[buf.arrayIndex].cpu_addr;
  const va = page_addr + buf_frag_num * rx.com.priv.rx_buf_size_dqo;

  // gve_mextadd_free drops this wiring. Until then the page stays off the free list.
  vm_page_wire(page);
  counter_enter();
  counter_u64_add_protected(rx.stats.rx_frag_flip_cnt, 1);
  counter_exit();
  MEXTADD(mbuf, va, frag_len, gve_mextadd_free, page, page_addr, 0, EXT_NET_DRV);
  return 0;
}

/** QPL: takes one completion. `work_done` counts whole frames. */
function gve_rx_dqo_qpl(
  priv: gve_priv,
  rx: gve_rx_ring,
  compl_desc: gve_rx_compl_desc_dqo,
  work_done: Ref<number>,
): void {
  const { ctx, dqo } = rx;
  const { packet_len: frag_len, end_of_packet: is_last_frag } = compl_desc;
  composedId.all = compl_desc.buf_id;
  const { buf_id, frag_num: buf_frag_num } = composedId;

  drop_frag_clear_ctx: {
    if (buf_id >= dqo.buf_cnt) {
      device_printf(priv.dev, "Invalid rx buf id %d on rxq %d, issuing reset\n", buf_id, rx.com.id);
      gve_schedule_reset(priv);
      break drop_frag_clear_ctx;
    }
    const buf = dqo.bufs[buf_id];
    if (buf.num_nic_frags === 0 || buf_frag_num > gve_get_dq_num_frags_in_page(priv) - 1) {
      device_printf(
        priv.dev,
        "Spurious compl for buf id %d on rxq %d with buf_frag_num %d and num_nic_frags %d, issuing reset\n",
        buf_id,
        rx.com.id,
        buf_frag_num,
        buf.num_nic_frags,
      );
      gve_schedule_reset(priv);
      break drop_frag_clear_ctx;
    }
    buf.num_nic_frags--;

    let replaced = false;
    drop_frag: {
      if (ctx.drop_pkt) break drop_frag;

      // DEVIATION(rx-length-unchecked): upstream believes any length, and reads beyond the buffer.
      if (compl_desc.rx_error || frag_len > priv.rx_buf_size_dqo) {
        counter_enter();
        counter_u64_add_protected(rx.stats.rx_dropped_pkt_desc_err, 1);
        counter_exit();
        break drop_frag;
      }

      const page_dma_handle = gve_get_page_dma_handle(rx, buf);
      bus_dmamap_sync(page_dma_handle.tag, page_dma_handle.map, BUS_DMASYNC_POSTREAD);

      if (frag_len <= priv.rx_copybreak && ctx.mbuf_head === null && is_last_frag) {
        const va = gve_get_cpu_addr_for_qpl_buf(rx, buf, buf_frag_num);
        if (gve_rx_copybreak_dqo(rx, va, compl_desc, frag_len) !== 0) break drop_frag;
        work_done.value++;
        gve_rx_post_qpl_buf_dqo(rx, buf, buf_frag_num);
        return;
      }

      const num_pending_bufs = (dqo.head - dqo.tail) & dqo.mask;
      replaced = gve_rx_post_new_dqo_qpl_buf(rx) === 0;
      if (!replaced && num_pending_bufs <= GVE_RX_DQO_MIN_PENDING_BUFS) {
        // The stack holds nearly every page. Lend it no more: copy, and give the buffer back to the device.
        if (gve_rx_add_clmbuf_to_ctx(rx, ctx, buf, buf_frag_num, frag_len) !== 0) {
          counter_enter();
          counter_u64_add_protected(rx.stats.rx_dropped_pkt_buf_post_fail, 1);
          counter_exit();
          break drop_frag;
        }
        gve_rx_post_qpl_buf_dqo(rx, buf, buf_frag_num);
      } else if (gve_rx_add_extmbuf_to_ctx(rx, ctx, buf, buf_frag_num, frag_len) !== 0) {
        counter_enter();
        counter_u64_add_protected(rx.stats.rx_dropped_pkt_mbuf_alloc_fail, 1);
        counter_exit();
        break drop_frag;
      }

      // The page is used up when the device holds no part of it, and no part is still to be posted.
      if (buf.num_nic_frags === 0 && buf.next_idx === 0) STAILQ_INSERT_TAIL(dqo.used_bufs, buf);

      if (is_last_frag) {
        gve_rx_input_mbuf_dqo(rx, compl_desc);
        work_done.value++;
      }
      return;
    }
    m_freem(ctx.mbuf_head);
    ctx.zero();
    ctx.drop_pkt = true;
    // DEVIATION(qpl-rx-overpost): upstream posts the buffer again even if it has been replaced. A full ring then looks
    // empty, and is posted over.
    if (!replaced) gve_rx_post_qpl_buf_dqo(rx, buf, buf_frag_num);
    else if (buf.num_nic_frags === 0 && buf.next_idx === 0) STAILQ_INSERT_TAIL(dqo.used_bufs, buf);
    if (!is_last_frag) return;
  }
  counter_enter();
  counter_u64_add_protected(rx.stats.rx_dropped_pkt, 1);
  counter_exit();
  m_freem(ctx.mbuf_head);
  ctx.zero();
}

/** The load acquires, so that the rest of a completion is not read before its generation. */
function gve_rx_get_gen_bit(desc: gve_rx_compl_desc_dqo): number {
  const byte = atomic_load_acq_8(desc, GVE_RX_DESC_DQO_GEN_BYTE_OFFSET);
  return (byte & GVE_RX_DESC_DQO_GEN_BIT_MASK) !== 0 ? 1 : 0;
}

/** Returns whether the budget, of whole frames, ran out. */
function gve_rx_cleanup_dqo(priv: gve_priv, rx: gve_rx_ring, budget: number): boolean {
  const { dqo } = rx;
  const work_done = ref(0);

  NET_EPOCH_ASSERT();

  while (work_done.value < budget) {
    bus_dmamap_sync(dqo.compl_ring_mem.tag, dqo.compl_ring_mem.map, BUS_DMASYNC_POSTREAD);
    const compl_desc = dqo.compl_ring.at(dqo.tail);
    if (gve_rx_get_gen_bit(compl_desc) === dqo.cur_gen_bit) break;

    rx.cnt = u32(rx.cnt + 1);
    dqo.tail = (dqo.tail + 1) & dqo.mask;
    if (dqo.tail === 0) dqo.cur_gen_bit ^= 1;

    if (gve_is_qpl(priv)) gve_rx_dqo_qpl(priv, rx, compl_desc, work_done);
    else gve_rx_dqo(priv, rx, compl_desc, work_done);
  }

  if (work_done.value !== 0) tcp_lro_flush_all(rx.lro);

  // Make up for any buffers that could not be replaced one by one.
  gve_rx_post_buffers_dqo(rx, M_NOWAIT);
  if (gve_is_qpl(priv)) gve_rx_maybe_extract_from_used_bufs(rx, false);
  return work_done.value === budget;
}

export function gve_rx_cleanup_tq_dqo(arg: gve_rx_ring, pending: number): void {
  const rx = arg;
  const { priv } = rx.com;
  if ((if_getdrvflags(priv.ifp) & IFF_DRV_RUNNING) === 0) return;

  if (gve_rx_cleanup_dqo(priv, rx, 64)) {
    taskqueue_enqueue(rx.com.cleanup_tq, rx.com.cleanup_task);
    return;
  }

  // Unlike GQI, there is no second look: the device interrupts at once if anything came meanwhile.
  gve_db_bar_dqo_write_4(priv, rx.com.irq_db_offset, GVE_ITR_NO_UPDATE_DQO | GVE_ITR_ENABLE_BIT_DQO);
}
