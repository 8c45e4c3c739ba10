/** The DQO transmit path. RDA maps the stack's mbufs for the device, and QPL copies them into registered pages. */

import {
  atomic_add_rel_32,
  atomic_cmpset_32,
  atomic_cmpset_rel_32,
  atomic_load_32,
  atomic_load_acq_32,
  atomic_load_acq_8,
  atomic_load_bool,
  atomic_store_32,
  atomic_store_bool,
  atomic_store_rel_32,
  atomic_swap_32,
  atomic_thread_fence_seq_cst,
} from "../../sys/kern/atomic";
import {
  type bus_addr_t,
  BUS_DMA_ALLOCNOW,
  BUS_DMA_NOWAIT,
  bus_dma_segment,
  bus_dma_tag_create,
  bus_dma_tag_destroy,
  type bus_dmamap,
  bus_dmamap_create,
  bus_dmamap_destroy,
  bus_dmamap_load_mbuf_sg,
  bus_dmamap_sync,
  bus_dmamap_unload,
  BUS_DMASYNC_POSTREAD,
  BUS_DMASYNC_POSTWRITE,
  BUS_DMASYNC_PREWRITE,
  BUS_SPACE_MAXADDR,
} from "../../sys/kern/bus_dma";
import { counter_enter, counter_exit, counter_u64_add, counter_u64_add_protected } from "../../sys/kern/counter";
import { bus_get_dma_tag, device_printf } from "../../sys/kern/device";
import { FILTER_HANDLED, FILTER_STRAY } from "../../sys/kern/interrupt";
import { free, M_NOWAIT, M_WAITOK, M_ZERO, malloc } from "../../sys/kern/malloc";
import { m_freem, type mbuf, mtod, mtodo } from "../../sys/kern/mbuf";
import { m_collapse, m_copydata, m_defrag, m_pullup } from "../../sys/kern/mbufChain";
import { CSUM_IP6_TCP, CSUM_IP6_UDP, CSUM_TCP, CSUM_TSO, CSUM_UDP } from "../../sys/kern/mbufFlags";
import { taskqueue_enqueue } from "../../sys/kern/taskqueue";
import { arrayOf, fieldRef, nonnull, ref, type Ref, sizeof, u32 } from "../../sys/libkern/cIdioms";
import { EFBIG, EINVAL, ENOBUFS, ENOMEM, type errno_t } from "../../sys/libkern/errno";
import { KASSERT, MPASS } from "../../sys/libkern/panic";
import { CACHE_LINE_SIZE, howmany, MIN, PAGE_SHIFT } from "../../sys/libkern/param";
import { ETHER_HDR_LEN, ether_header, ETHERTYPE_IP, ETHERTYPE_IPV6, ETHERTYPE_VLAN } from "../../sys/net/ethernet";
import { IFF_DRV_RUNNING } from "../../sys/net/if";
import { if_getdrvflags } from "../../sys/net/ifnet";
import { IPPROTO_IPV6, IPPROTO_TCP } from "../../sys/netinet/in";
import { in_pseudo, in6_cksum_pseudo } from "../../sys/netinet/in_cksum";
import { ip } from "../../sys/netinet/ip";
import { ip6_hdr, ip6_lasthdr } from "../../sys/netinet/ip6";
import { tcphdr } from "../../sys/netinet/tcp";
import { ringAt } from "../../sys/vm/access";
import type { vm_offset_t } from "../../sys/vm/pmap";
import {
  type gve_dma_handle,
  gve_is_qpl,
  GVE_PACKET_STATE_FREE,
  GVE_PACKET_STATE_PENDING_DATA_COMPL,
  GVE_PACKET_STATE_UNALLOCATED,
  type gve_priv,
  gve_tx_pending_pkt_dqo,
  type gve_tx_ring,
  GVE_TX_TIMEOUT_PKT_SEC,
  M_GVE,
} from "./gve";
import {
  GVE_COMPL_TYPE_DQO_DESC,
  GVE_COMPL_TYPE_DQO_PKT,
  GVE_ITR_ENABLE_BIT_DQO,
  GVE_ITR_NO_UPDATE_DQO,
  GVE_TSO_MAXSIZE_DQO,
  GVE_TX_BUF_SHIFT_DQO,
  GVE_TX_BUF_SIZE_DQO,
  GVE_TX_BUFS_PER_PAGE_DQO,
  gve_tx_compl_desc_dqo,
  gve_tx_desc_dqo,
  GVE_TX_DESC_DQO_GEN_BIT_MASK,
  GVE_TX_DESC_DQO_GEN_BYTE_OFFSET,
  type gve_tx_general_context_desc_dqo,
  GVE_TX_GENERAL_CTX_DESC_DTYPE_DQO,
  GVE_TX_MAX_BUF_SIZE_DQO,
  GVE_TX_MAX_DATA_DESCS_DQO,
  gve_tx_metadata_dqo,
  GVE_TX_METADATA_VERSION_DQO,
  GVE_TX_MIN_RE_INTERVAL,
  GVE_TX_NUM_QPL_PAGES_DQO,
  GVE_TX_PKT_DESC_DTYPE_DQO,
  type gve_tx_tso_context_desc_dqo,
  GVE_TX_TSO_CTX_DESC_DTYPE_DQO,
} from "./gve_dqo";
import { gve_alloc_qpl, gve_free_qpl } from "./gve_qpl";
import {
  gve_db_bar_dqo_write_4,
  gve_dma_alloc_coherent,
  gve_dma_free_coherent,
  gve_invalidate_timestamp,
  gve_seconds_since,
  gve_set_timestamp,
  gve_timestamp_valid,
} from "./gve_utils";

// What C keeps on the stack and passes by address. Nothing here sleeps or recurses into itself, so one of each does.
const descIdx = ref(0);
const headerLen = ref(0);
const l4Proto = ref(0);
const bufVa = ref<vm_offset_t>(0);
const bufAddr = ref<bus_addr_t>(0);
const segCount = ref(0);
const dmaSegments = arrayOf(GVE_TX_MAX_DATA_DESCS_DQO, () => new bus_dma_segment());
const txMetadata = gve_tx_metadata_dqo.create();

function gve_unmap_packet(tx: gve_tx_ring, pending_pkt: gve_tx_pending_pkt_dqo): void {
  bus_dmamap_sync(tx.dqo.buf_dmatag, pending_pkt.dmamap, BUS_DMASYNC_POSTWRITE);
  bus_dmamap_unload(tx.dqo.buf_dmatag, pending_pkt.dmamap);
}

function gve_clear_qpl_pending_pkt(pending_pkt: gve_tx_pending_pkt_dqo): void {
  pending_pkt.qpl_buf_head = -1;
  pending_pkt.num_qpl_bufs = 0;
}

/** Frees the packets that were in flight when the queue was destroyed. */
function gve_free_tx_mbufs_dqo(tx: gve_tx_ring): void {
  for (const pending_pkt of tx.dqo.pending_pkts) {
    if (pending_pkt.mbuf === null) continue;

    if (gve_is_qpl(tx.com.priv)) gve_clear_qpl_pending_pkt(pending_pkt);
    else gve_unmap_packet(tx, pending_pkt);
    m_freem(pending_pkt.mbuf);
    pending_pkt.mbuf = null;
  }
}

export function gve_tx_free_ring_dqo(priv: gve_priv, i: number): void {
  const tx = priv.tx[i];
  const { com, dqo } = tx;

  if (dqo.desc_ring.length > 0) {
    gve_dma_free_coherent(tx.desc_ring_mem);
    dqo.desc_ring = gve_tx_desc_dqo.noRing;
  }
  if (dqo.compl_ring.length > 0) {
    gve_dma_free_coherent(dqo.compl_ring_mem);
    dqo.compl_ring = gve_tx_compl_desc_dqo.noRing;
  }

  if (dqo.pending_pkts.length > 0) {
    gve_free_tx_mbufs_dqo(tx);
    if (!gve_is_qpl(priv) && dqo.buf_dmatag !== null) {
      for (const { state, dmamap } of dqo.pending_pkts) {
        if (state !== GVE_PACKET_STATE_UNALLOCATED) bus_dmamap_destroy(dqo.buf_dmatag, dmamap);
      }
    }
    free(dqo.pending_pkts, M_GVE);
    dqo.pending_pkts = [];
  }

  if (!gve_is_qpl(priv) && dqo.buf_dmatag !== null) {
    bus_dma_tag_destroy(dqo.buf_dmatag);
    // DEVIATION(dma-tag-double-destroy): upstream leaves it set, and a failed allocation destroys it again.
    dqo.buf_dmatag = null;
  }

  if (gve_is_qpl(priv) && dqo.qpl_bufs.length > 0) {
    free(dqo.qpl_bufs, M_GVE);
    dqo.qpl_bufs = [];
  }
  if (com.qpl !== null) {
    gve_free_qpl(priv, com.qpl);
    com.qpl = null;
  }
}

function gve_tx_alloc_rda_fields_dqo(tx: gve_tx_ring): errno_t {
  const { priv } = tx.com;

  // gve_setup_ifnet gives the stack the same three limits.
  let err = bus_dma_tag_create(
    bus_get_dma_tag(priv.dev),
    1, // alignment
    0, // boundary
    BUS_SPACE_MAXADDR,
    BUS_SPACE_MAXADDR,
    null,
    null,
    GVE_TSO_MAXSIZE_DQO, // maxsize
    GVE_TX_MAX_DATA_DESCS_DQO, // nsegments
    GVE_TX_MAX_BUF_SIZE_DQO, // maxsegsz
    BUS_DMA_ALLOCNOW,
    null,
    null,
    fieldRef(tx.dqo, "buf_dmatag"),
  );
  if (err !== 0) {
    device_printf(priv.dev, "%s: bus_dma_tag_create failed: %d\n", "gve_tx_alloc_rda_fields_dqo", err);
    return err;
  }

  for (const pending_pkt of tx.dqo.pending_pkts) {
    err = bus_dmamap_create(tx.dqo.buf_dmatag, 0, fieldRef(pending_pkt, "dmamap"));
    if (err !== 0) {
      device_printf(priv.dev, "err in creating pending pkt dmamap %d: %d", pending_pkt.arrayIndex, err);
      return err;
    }
    pending_pkt.state = GVE_PACKET_STATE_FREE;
  }
  return 0;
}

export function gve_tx_alloc_ring_dqo(priv: gve_priv, i: number): errno_t {
  const tx = priv.tx[i];
  const { com, dqo } = tx;
  let err: errno_t;

  abort: {
    err = gve_dma_alloc_coherent(priv, sizeof(gve_tx_desc_dqo) * priv.tx_desc_cnt, CACHE_LINE_SIZE, tx.desc_ring_mem);
    if (err !== 0) {
      device_printf(priv.dev, "Failed to alloc desc ring for tx ring %d", i);
      break abort;
    }
    dqo.desc_ring = ringAt(gve_tx_desc_dqo, tx.desc_ring_mem.cpu_addr, priv.tx_desc_cnt);

    err = gve_dma_alloc_coherent(
      priv,
      sizeof(gve_tx_compl_desc_dqo) * priv.tx_desc_cnt,
      CACHE_LINE_SIZE,
      dqo.compl_ring_mem,
    );
    if (err !== 0) {
      device_printf(priv.dev, "Failed to alloc compl ring for tx ring %d", i);
      break abort;
    }
    dqo.compl_ring = ringAt(gve_tx_compl_desc_dqo, dqo.compl_ring_mem.cpu_addr, priv.tx_desc_cnt);

    // The completion ring has no doorbell. What keeps it from overflowing is the number of tags: one slot for each,
    // beside the slots that descriptor completions may take.
    dqo.num_pending_pkts = priv.tx_desc_cnt - Math.trunc(priv.tx_desc_cnt / GVE_TX_MIN_RE_INTERVAL);
    dqo.pending_pkts = malloc(
      arrayOf(dqo.num_pending_pkts, (j) => new gve_tx_pending_pkt_dqo(j)),
      M_GVE,
      M_WAITOK | M_ZERO,
    );

    if (gve_is_qpl(priv)) {
      com.qpl = gve_alloc_qpl(priv, i, GVE_TX_NUM_QPL_PAGES_DQO, false);
      if (com.qpl === null) {
        device_printf(priv.dev, "Failed to alloc QPL for tx ring %d", i);
        err = ENOMEM;
        break abort;
      }

      const qpl_buf_cnt = GVE_TX_BUFS_PER_PAGE_DQO * com.qpl.num_pages;
      dqo.qpl_bufs = malloc(
        arrayOf(qpl_buf_cnt, () => 0),
        M_GVE,
        M_WAITOK | M_ZERO,
      );
    } else {
      // DEVIATION(rda-fields-error-ignored): upstream drops this result, and later uses a map that was never made.
      err = gve_tx_alloc_rda_fields_dqo(tx);
      if (err !== 0) break abort;
    }
    return 0;
  }
  gve_tx_free_ring_dqo(priv, i);
  return err;
}

/** Folds the flow's hash into 15 bits. */
function gve_extract_tx_metadata_dqo(mbuf: mbuf, metadata: gve_tx_metadata_dqo): void {
  const hash = mbuf.m_pkthdr.flowid;
  metadata.version = GVE_TX_METADATA_VERSION_DQO;
  if (hash === 0) return;

  // 0 would mean no hash, so it becomes all ones.
  const path_hash = (hash ^ (hash >>> 16)) & ((1 << 15) - 1);
  metadata.path_hash = path_hash === 0 ? ~path_hash : path_hash;
}

/** Describes one buffer, in as many descriptors as its length needs. */
function gve_tx_fill_pkt_desc_dqo(
  tx: gve_tx_ring,
  desc_idx: Ref<number>,
  len: number,
  addr: bus_addr_t,
  compl_tag: number,
  eop: boolean,
  csum_enabled: boolean,
): void {
  while (len > 0) {
    const cur_len = MIN(len, GVE_TX_MAX_BUF_SIZE_DQO);
    const desc = tx.dqo.desc_ring.at(desc_idx.value).pkt;
    desc.zero();
    desc.buf_addr = addr;
    desc.dtype = GVE_TX_PKT_DESC_DTYPE_DQO;
    desc.end_of_packet = eop && cur_len === len;
    desc.checksum_offload_enable = csum_enabled;
    desc.compl_tag = compl_tag;
    desc.buf_size = cur_len;

    addr += cur_len;
    len -= cur_len;
    desc_idx.value = (desc_idx.value + 1) & tx.dqo.desc_mask;
  }
}

function gve_tx_fill_tso_ctx_desc(
  desc: gve_tx_tso_context_desc_dqo,
  mbuf: mbuf,
  metadata: gve_tx_metadata_dqo,
  header_len: number,
): void {
  const { bytes } = metadata;
  desc.zero();
  desc.header_len = header_len;
  desc.cmd_dtype.dtype = GVE_TX_TSO_CTX_DESC_DTYPE_DQO;
  desc.cmd_dtype.tso = true;
  desc.flex0 = bytes[0];
  desc.flex5 = bytes[5];
  desc.flex6 = bytes[6];
  desc.flex7 = bytes[7];
  desc.flex8 = bytes[8];
  desc.flex9 = bytes[9];
  desc.flex10 = bytes[10];
  desc.flex11 = bytes[11];
  desc.tso_total_len = mbuf.m_pkthdr.len - header_len;
  desc.mss = mbuf.m_pkthdr.tso_segsz;
}

function gve_tx_fill_general_ctx_desc(desc: gve_tx_general_context_desc_dqo, metadata: gve_tx_metadata_dqo): void {
  const { bytes } = metadata;
  desc.zero();
  desc.flex0 = bytes[0];
  desc.flex1 = bytes[1];
  desc.flex2 = bytes[2];
  desc.flex3 = bytes[3];
  desc.flex4 = bytes[4];
  desc.flex5 = bytes[5];
  desc.flex6 = bytes[6];
  desc.flex7 = bytes[7];
  desc.flex8 = bytes[8];
  desc.flex9 = bytes[9];
  desc.flex10 = bytes[10];
  desc.flex11 = bytes[11];
  desc.cmd_dtype.dtype = GVE_TX_GENERAL_CTX_DESC_DTYPE_DQO;
}

/** Makes the first `len` bytes contiguous. False means that it could not, and that the chain is freed. */
function PULLUP_HDR(m: Ref<mbuf | null>, len: number): m is Ref<mbuf> {
  if (m.value !== null && m.value.m_len < len) m.value = m_pullup(m.value, len);
  return m.value !== null;
}

/**
 * Measures a TSO packet's headers, and gives TCP's checksum the seed that the device wants: the pseudo-header without
 * its length, which the device adds for each segment.
 */
// DEVIATION(tso-pullup-lost-mbuf): upstream takes the chain by value, so its callers go on with a head that m_pullup
// has replaced or freed.
function gve_prep_tso(mbuf: Ref<mbuf | null>, header_len: Ref<number>): errno_t {
  if (!PULLUP_HDR(mbuf, sizeof(ether_header))) return EINVAL;
  const { ether_type } = mtod(mbuf.value, ether_header);
  // DEVIATION(vlan-assert-byte-order): upstream compares in network order, and so panics on an 802.3 frame whose
  // length is 129.
  KASSERT(ether_type !== ETHERTYPE_VLAN, "VLAN-tagged packets not supported");

  const l3_off = ETHER_HDR_LEN;
  let l4_off: number;
  let csum: number;
  if (ether_type === ETHERTYPE_IPV6) {
    if (!PULLUP_HDR(mbuf, l3_off + sizeof(ip6_hdr))) return EINVAL;
    csum = in6_cksum_pseudo(mtodo(mbuf.value, l3_off, ip6_hdr), 0, IPPROTO_TCP, 0);

    // DEVIATION(ipv6-extension-headers): upstream takes TCP to follow the fixed header, and writes its checksum into
    // whatever does.
    l4_off = ip6_lasthdr(mbuf.value, l3_off, IPPROTO_IPV6, l4Proto);
    if (l4_off < 0) return EINVAL;
  } else if (ether_type === ETHERTYPE_IP) {
    if (!PULLUP_HDR(mbuf, l3_off + sizeof(ip))) return EINVAL;
    const iph = mtodo(mbuf.value, l3_off, ip);
    l4_off = l3_off + (iph.ip_hl << 2);
    csum = in_pseudo(iph.ip_src, iph.ip_dst, IPPROTO_TCP);
  } else {
    // DEVIATION(tso-not-ip): upstream reads a TCP header at offset 0, and stores an uninitialised checksum there.
    return EINVAL;
  }

  // DEVIATION(tso-pullup-size): upstream pulls up only the size of a pointer to this header.
  if (!PULLUP_HDR(mbuf, l4_off + sizeof(tcphdr))) return EINVAL;
  const th = mtodo(mbuf.value, l4_off, tcphdr);
  header_len.value = l4_off + (th.th_off << 2);
  // DEVIATION(ipv6-extension-headers): such headers can outgrow the eight bits that the descriptor has for them.
  if (header_len.value > 0xff) return EINVAL;
  th.th_sum = csum;
  return 0;
}

/** Writes what goes before a packet's data: a TSO context if it needs one, then the general context. */
function gve_tx_fill_ctx_descs(
  tx: gve_tx_ring,
  mbuf: Ref<mbuf | null>,
  is_tso: boolean,
  desc_idx: Ref<number>,
): errno_t {
  txMetadata.zero();
  gve_extract_tx_metadata_dqo(nonnull(mbuf.value), txMetadata);

  if (is_tso) {
    const err = gve_prep_tso(mbuf, headerLen);
    if (err !== 0) {
      counter_enter();
      counter_u64_add_protected(tx.stats.tx_delayed_pkt_tsoerr, 1);
      counter_exit();
      return err;
    }

    const tso_desc = tx.dqo.desc_ring.at(desc_idx.value).tso_ctx;
    gve_tx_fill_tso_ctx_desc(tso_desc, nonnull(mbuf.value), txMetadata, headerLen.value);
    desc_idx.value = (desc_idx.value + 1) & tx.dqo.desc_mask;
    counter_enter();
    counter_u64_add_protected(tx.stats.tso_packet_cnt, 1);
    counter_exit();
  }

  gve_tx_fill_general_ctx_desc(tx.dqo.desc_ring.at(desc_idx.value).general_ctx, txMetadata);
  desc_idx.value = (desc_idx.value + 1) & tx.dqo.desc_mask;
  return 0;
}

/** Maps a packet. One of too many pieces is squeezed once, cheaply if possible, and then tried again. */
function gve_map_mbuf_dqo(
  tx: gve_tx_ring,
  mbuf: Ref<mbuf | null>,
  dmamap: bus_dmamap | null,
  segs: bus_dma_segment[],
  nsegs: Ref<number>,
  attempt: number,
): errno_t {
  const chain = nonnull(mbuf.value);
  let err = bus_dmamap_load_mbuf_sg(tx.dqo.buf_dmatag, dmamap, chain, segs, nsegs, BUS_DMA_NOWAIT);
  if (err === 0) return 0;

  abort: {
    if (err === EFBIG) {
      if (attempt > 0) break abort;

      counter_enter();
      counter_u64_add_protected(tx.stats.tx_mbuf_collapse, 1);
      counter_exit();
      let m_new = m_collapse(chain, M_NOWAIT, GVE_TX_MAX_DATA_DESCS_DQO);
      if (m_new === null) {
        counter_enter();
        counter_u64_add_protected(tx.stats.tx_mbuf_defrag, 1);
        counter_exit();
        m_new = m_defrag(chain, M_NOWAIT);
      }

      mbuf.value = m_new;
      if (m_new === null) {
        counter_enter();
        counter_u64_add_protected(tx.stats.tx_mbuf_defrag_err, 1);
        counter_exit();
        m_freem(chain);
        err = ENOMEM;
        break abort;
      }
      return gve_map_mbuf_dqo(tx, mbuf, dmamap, segs, nsegs, attempt + 1);
    }

    if (err === ENOMEM) {
      counter_enter();
      counter_u64_add_protected(tx.stats.tx_mbuf_dmamap_enomem_err, 1);
      counter_exit();
    }
  }
  counter_enter();
  counter_u64_add_protected(tx.stats.tx_mbuf_dmamap_err, 1);
  counter_exit();
  return err;
}

/** One slot always stays empty, or a full ring would look like an empty one. */
function num_avail_desc_ring_slots(tx: gve_tx_ring): number {
  const num_used = (tx.dqo.desc_tail - tx.dqo.desc_head) & tx.dqo.desc_mask;
  return tx.dqo.desc_mask - num_used;
}

function gve_alloc_pending_packet(tx: gve_tx_ring): gve_tx_pending_pkt_dqo | null {
  const { dqo } = tx;
  if (dqo.free_pending_pkts_csm === -1) {
    dqo.free_pending_pkts_csm = atomic_swap_32(dqo.free_pending_pkts_prd, -1);
    if (dqo.free_pending_pkts_csm === -1) return null;
  }

  const pending_pkt = dqo.pending_pkts[dqo.free_pending_pkts_csm];
  dqo.free_pending_pkts_csm = pending_pkt.next;
  pending_pkt.state = GVE_PACKET_STATE_PENDING_DATA_COMPL;
  gve_set_timestamp(pending_pkt.enqueue_time_sec);
  return pending_pkt;
}

function gve_free_pending_packet(tx: gve_tx_ring, pending_pkt: gve_tx_pending_pkt_dqo): void {
  pending_pkt.state = GVE_PACKET_STATE_FREE;
  gve_invalidate_timestamp(pending_pkt.enqueue_time_sec);

  // Transmission may take the whole list between the load and the store.
  do {
    pending_pkt.next = atomic_load_acq_32(tx.dqo.free_pending_pkts_prd);
  } while (!atomic_cmpset_32(tx.dqo.free_pending_pkts_prd, pending_pkt.next, pending_pkt.arrayIndex));
}

/** Reads the completion side's `hw_tx_head` only when the copy in `desc_head` says no. */
function gve_tx_has_desc_room_dqo(tx: gve_tx_ring, needed_descs: number): boolean {
  if (needed_descs <= num_avail_desc_ring_slots(tx)) return true;

  tx.dqo.desc_head = atomic_load_acq_32(tx.dqo.hw_tx_head);
  if (needed_descs > num_avail_desc_ring_slots(tx)) {
    counter_enter();
    counter_u64_add_protected(tx.stats.tx_delayed_pkt_nospace_descring, 1);
    counter_exit();
    return false;
  }

  // DEVIATION(desc-room-false): upstream answers no here too. On the retry, that stops a queue with nothing in flight.
  return true;
}

/** Only a descriptor completion frees ring slots, so ask for one as often as the device allows. */
function gve_tx_request_desc_compl(tx: gve_tx_ring, desc_idx: number): void {
  const last_desc_idx = (desc_idx - 1) & tx.dqo.desc_mask;
  const last_report_event_interval = (last_desc_idx - tx.dqo.last_re_idx) & tx.dqo.desc_mask;

  if (last_report_event_interval >= GVE_TX_MIN_RE_INTERVAL) {
    tx.dqo.desc_ring.at(last_desc_idx).pkt.report_event = true;
    tx.dqo.last_re_idx = last_desc_idx;
  }
}

function gve_tx_have_enough_qpl_bufs(tx: gve_tx_ring, num_bufs: number): boolean {
  const { dqo } = tx;
  if (u32(dqo.qpl_bufs_produced_cached - dqo.qpl_bufs_consumed) >= num_bufs) return true;

  dqo.qpl_bufs_produced_cached = atomic_load_acq_32(dqo.qpl_bufs_produced);
  return u32(dqo.qpl_bufs_produced_cached - dqo.qpl_bufs_consumed) >= num_bufs;
}

function gve_tx_alloc_qpl_buf(tx: gve_tx_ring): number {
  const { dqo } = tx;
  if (dqo.free_qpl_bufs_csm === -1) {
    dqo.free_qpl_bufs_csm = atomic_swap_32(dqo.free_qpl_bufs_prd, -1);
    if (dqo.free_qpl_bufs_csm === -1) return -1;
  }

  const buf = dqo.free_qpl_bufs_csm;
  dqo.free_qpl_bufs_csm = dqo.qpl_bufs[buf];
  dqo.qpl_bufs_consumed = u32(dqo.qpl_bufs_consumed + 1);
  return buf;
}

/** Buffers are numbered straight through the page list. */
function gve_tx_buf_get_addr_dqo(
  tx: gve_tx_ring,
  index: number,
  va: Ref<vm_offset_t>,
  dma_addr: Ref<bus_addr_t>,
): void {
  const dma = nonnull(tx.com.qpl).dmas[index >> (PAGE_SHIFT - GVE_TX_BUF_SHIFT_DQO)];
  const offset = (index & (GVE_TX_BUFS_PER_PAGE_DQO - 1)) << GVE_TX_BUF_SHIFT_DQO;
  va.value = dma.cpu_addr + offset;
  dma_addr.value = dma.bus_addr + offset;
}

function gve_get_page_dma_handle(tx: gve_tx_ring, index: number): gve_dma_handle {
  return nonnull(tx.com.qpl).dmas[index >> (PAGE_SHIFT - GVE_TX_BUF_SHIFT_DQO)];
}

/** The caller has made sure of enough buffers and descriptors. */
function gve_tx_copy_mbuf_and_write_pkt_descs(
  tx: gve_tx_ring,
  mbuf: mbuf,
  pkt: gve_tx_pending_pkt_dqo,
  csum_enabled: boolean,
  completion_tag: number,
  desc_idx: Ref<number>,
): void {
  MPASS(pkt.num_qpl_bufs === 0);
  MPASS(pkt.qpl_buf_head === -1);

  const pkt_len = mbuf.m_pkthdr.len;
  let prev_buf = -1;
  for (let copy_offset = 0; copy_offset < pkt_len;) {
    const buf = gve_tx_alloc_qpl_buf(tx);
    MPASS(buf !== -1);

    gve_tx_buf_get_addr_dqo(tx, buf, bufVa, bufAddr);
    const copy_len = MIN(GVE_TX_BUF_SIZE_DQO, pkt_len - copy_offset);
    m_copydata(mbuf, copy_offset, copy_len, bufVa.value);
    copy_offset += copy_len;

    const dma = gve_get_page_dma_handle(tx, buf);
    bus_dmamap_sync(dma.tag, dma.map, BUS_DMASYNC_PREWRITE);
    const eop = copy_offset === pkt_len;
    gve_tx_fill_pkt_desc_dqo(tx, desc_idx, copy_len, bufAddr.value, completion_tag, eop, csum_enabled);

    // The packet keeps its buffers on a list, for gve_reap_qpl_bufs_dqo.
    if (prev_buf === -1) pkt.qpl_buf_head = buf;
    else tx.dqo.qpl_bufs[prev_buf] = buf;
    prev_buf = buf;
    pkt.num_qpl_bufs++;
  }
  tx.dqo.qpl_bufs[prev_buf] = -1;
}

/** Needs three things, and waits with ENOBUFS for any that is short: ring slots, buffers and a tag. */
export function gve_xmit_dqo_qpl(tx: gve_tx_ring, mbuf: Ref<mbuf | null>): errno_t {
  const { csum_flags, len } = nonnull(mbuf.value).m_pkthdr;
  const has_csum_flag = (csum_flags & (CSUM_TCP | CSUM_UDP | CSUM_IP6_TCP | CSUM_IP6_UDP | CSUM_TSO)) !== 0;
  const is_tso = (csum_flags & CSUM_TSO) !== 0;

  const nsegs = howmany(len, GVE_TX_BUF_SIZE_DQO);
  const total_descs_needed = 1 + nsegs + (is_tso ? 1 : 0);
  if (!gve_tx_has_desc_room_dqo(tx, total_descs_needed)) return ENOBUFS;

  if (!gve_tx_have_enough_qpl_bufs(tx, nsegs)) {
    counter_enter();
    counter_u64_add_protected(tx.stats.tx_delayed_pkt_nospace_qpl_bufs, 1);
    counter_exit();
    return ENOBUFS;
  }

  const pkt = gve_alloc_pending_packet(tx);
  if (pkt === null) {
    counter_enter();
    counter_u64_add_protected(tx.stats.tx_delayed_pkt_nospace_compring, 1);
    counter_exit();
    return ENOBUFS;
  }

  let err: errno_t;
  abort: {
    descIdx.value = tx.dqo.desc_tail;
    err = gve_tx_fill_ctx_descs(tx, mbuf, is_tso, descIdx);
    if (err !== 0) break abort;

    // DEVIATION(tso-pullup-lost-mbuf): upstream notes the chain before that call, which may give it a new head.
    pkt.mbuf = nonnull(mbuf.value);
    gve_tx_copy_mbuf_and_write_pkt_descs(tx, pkt.mbuf, pkt, has_csum_flag, pkt.arrayIndex, descIdx);

    tx.dqo.desc_tail = descIdx.value;
    gve_tx_request_desc_compl(tx, descIdx.value);
    tx.req = u32(tx.req + total_descs_needed); // DQO keeps this for sysctl alone
    return 0;
  }
  pkt.mbuf = null;
  gve_free_pending_packet(tx, pkt);
  return err;
}

/** DQO RDA. Needs ring slots and a tag, and waits with ENOBUFS for either. */
export function gve_xmit_dqo(tx: gve_tx_ring, mbuf_ptr: Ref<mbuf | null>): errno_t {
  const { csum_flags } = nonnull(mbuf_ptr.value).m_pkthdr;
  const has_csum_flag = (csum_flags & (CSUM_TCP | CSUM_UDP | CSUM_IP6_TCP | CSUM_IP6_UDP | CSUM_TSO)) !== 0;
  const is_tso = (csum_flags & CSUM_TSO) !== 0;
  const ctxDescs = 1 + (is_tso ? 1 : 0);

  // Only mapping tells how many descriptors the data needs. It is costly, so first see that there is room for one.
  if (!gve_tx_has_desc_room_dqo(tx, ctxDescs + 1)) return ENOBUFS;

  const pkt = gve_alloc_pending_packet(tx);
  if (pkt === null) {
    counter_enter();
    counter_u64_add_protected(tx.stats.tx_delayed_pkt_nospace_compring, 1);
    counter_exit();
    return ENOBUFS;
  }

  let err: errno_t;
  abort: {
    abort_with_dma: {
      // DEVIATION(tso-pullup-lost-mbuf): upstream pulls the headers up after mapping, and the device then reads freed
      // mbufs. With that done here, gve_tx_fill_ctx_descs finds nothing left to move.
      err = is_tso ? gve_prep_tso(mbuf_ptr, headerLen) : 0;
      if (err !== 0) {
        counter_u64_add(tx.stats.tx_delayed_pkt_tsoerr, 1);
        break abort;
      }

      err = gve_map_mbuf_dqo(tx, mbuf_ptr, pkt.dmamap, dmaSegments, segCount, 0);
      if (err !== 0) break abort;
      pkt.mbuf = mbuf_ptr.value;

      const nsegs = segCount.value;
      const total_descs_needed = ctxDescs + nsegs;
      if (!gve_tx_has_desc_room_dqo(tx, total_descs_needed)) {
        err = ENOBUFS;
        break abort_with_dma;
      }

      descIdx.value = tx.dqo.desc_tail;
      err = gve_tx_fill_ctx_descs(tx, mbuf_ptr, is_tso, descIdx);
      if (err !== 0) break abort_with_dma;

      bus_dmamap_sync(tx.dqo.buf_dmatag, pkt.dmamap, BUS_DMASYNC_PREWRITE);
      for (let i = 0; i < nsegs; i++) {
        const { ds_len, ds_addr } = dmaSegments[i];
        gve_tx_fill_pkt_desc_dqo(tx, descIdx, ds_len, ds_addr, pkt.arrayIndex, i === nsegs - 1, has_csum_flag);
      }

      tx.dqo.desc_tail = descIdx.value;
      gve_tx_request_desc_compl(tx, descIdx.value);
      tx.req = u32(tx.req + total_descs_needed); // DQO keeps this for sysctl alone
      return 0;
    }
    gve_unmap_packet(tx, pkt);
  }
  pkt.mbuf = null;
  gve_free_pending_packet(tx, pkt);
  return err;
}

/** Puts a completed packet's list of buffers, whole, on the front of the free list. */
function gve_reap_qpl_bufs_dqo(tx: gve_tx_ring, pkt: gve_tx_pending_pkt_dqo): void {
  const { dqo } = tx;
  let buf = pkt.qpl_buf_head;
  let qpl_buf_tail = buf;
  for (let i = 0; i < pkt.num_qpl_bufs; i++) {
    const dma = gve_get_page_dma_handle(tx, buf);
    bus_dmamap_sync(dma.tag, dma.map, BUS_DMASYNC_POSTWRITE);
    qpl_buf_tail = buf;
    buf = dqo.qpl_bufs[buf];
  }
  MPASS(buf === -1);

  // Both stores release. Whoever sees the new head must see the link behind it, and whoever sees the new count must
  // see the new head.
  let old_head: number;
  do {
    old_head = atomic_load_32(dqo.free_qpl_bufs_prd);
    dqo.qpl_bufs[qpl_buf_tail] = old_head;
  } while (!atomic_cmpset_rel_32(dqo.free_qpl_bufs_prd, old_head, pkt.qpl_buf_head));
  atomic_add_rel_32(dqo.qpl_bufs_produced, pkt.num_qpl_bufs);

  gve_clear_qpl_pending_pkt(pkt);
}

/** Returns the packet's length, or 0 for a tag that names none. */
function gve_handle_packet_completion(priv: gve_priv, tx: gve_tx_ring, compl_tag: number): number {
  if (compl_tag >= tx.dqo.num_pending_pkts) {
    device_printf(priv.dev, "Invalid TX completion tag: %d\n", compl_tag);
    return 0;
  }

  const pending_pkt = tx.dqo.pending_pkts[compl_tag];
  if (pending_pkt.state !== GVE_PACKET_STATE_PENDING_DATA_COMPL) {
    device_printf(priv.dev, "No pending data completion: %d\n", compl_tag);
    return 0;
  }

  const pkt_len = nonnull(pending_pkt.mbuf).m_pkthdr.len;
  if (gve_is_qpl(priv)) gve_reap_qpl_bufs_dqo(tx, pending_pkt);
  else gve_unmap_packet(tx, pending_pkt);

  m_freem(pending_pkt.mbuf);
  pending_pkt.mbuf = null;
  gve_free_pending_packet(tx, pending_pkt);
  return pkt_len;
}

export function gve_check_tx_timeout_dqo(priv: gve_priv, tx: gve_tx_ring): number {
  let num_timeouts = 0;
  for (let pkt_idx = 0; pkt_idx < tx.dqo.num_pending_pkts; pkt_idx++) {
    const { enqueue_time_sec } = tx.dqo.pending_pkts[pkt_idx];
    if (!gve_timestamp_valid(enqueue_time_sec)) continue;
    if (gve_seconds_since(enqueue_time_sec) > GVE_TX_TIMEOUT_PKT_SEC) num_timeouts++;
  }
  return num_timeouts;
}

export function gve_tx_intr_dqo(arg: gve_tx_ring): number {
  const { com } = arg;
  const { priv } = com;

  // DEVIATION(irq-without-taskqueue): the vector of a queue that was removed, or never allocated, stays live.
  if (com.cleanup_tq === null) return FILTER_STRAY;
  if ((if_getdrvflags(priv.ifp) & IFF_DRV_RUNNING) === 0) return FILTER_STRAY;

  // The device has masked the interrupt itself.
  taskqueue_enqueue(com.cleanup_tq, com.cleanup_task);
  return FILTER_HANDLED;
}

function gve_tx_clear_desc_ring_dqo(tx: gve_tx_ring): void {
  for (let i = 0; i < tx.com.priv.tx_desc_cnt; i++) tx.dqo.desc_ring.at(i).zero();
  bus_dmamap_sync(tx.desc_ring_mem.tag, tx.desc_ring_mem.map, BUS_DMASYNC_PREWRITE);
}

function gve_tx_clear_compl_ring_dqo(tx: gve_tx_ring): void {
  const entries = tx.com.priv.tx_desc_cnt;
  for (let i = 0; i < entries; i++) tx.dqo.compl_ring.at(i).zero();
  bus_dmamap_sync(tx.dqo.compl_ring_mem.tag, tx.dqo.compl_ring_mem.map, BUS_DMASYNC_PREWRITE);
}

/** Readies the ring for a new queue, with every tag and buffer free. `req` and `done` run on. */
export function gve_clear_tx_ring_dqo(priv: gve_priv, i: number): void {
  const tx = priv.tx[i];
  const { dqo } = tx;

  dqo.desc_head = 0;
  dqo.desc_tail = 0;
  dqo.desc_mask = priv.tx_desc_cnt - 1;
  dqo.last_re_idx = 0;

  dqo.compl_head = 0;
  dqo.compl_mask = priv.tx_desc_cnt - 1;
  atomic_store_32(dqo.hw_tx_head, 0);
  dqo.cur_gen_bit = 0;

  gve_free_tx_mbufs_dqo(tx);

  for (let j = 0; j < dqo.num_pending_pkts; j++) {
    const pending_pkt = dqo.pending_pkts[j];
    if (gve_is_qpl(tx.com.priv)) gve_clear_qpl_pending_pkt(pending_pkt);
    gve_invalidate_timestamp(pending_pkt.enqueue_time_sec);
    pending_pkt.next = j === dqo.num_pending_pkts - 1 ? -1 : j + 1;
    pending_pkt.state = GVE_PACKET_STATE_FREE;
  }
  dqo.free_pending_pkts_csm = 0;
  atomic_store_rel_32(dqo.free_pending_pkts_prd, -1);

  if (gve_is_qpl(priv)) {
    const qpl_buf_cnt = GVE_TX_BUFS_PER_PAGE_DQO * nonnull(tx.com.qpl).num_pages;
    for (let j = 0; j < qpl_buf_cnt - 1; j++) dqo.qpl_bufs[j] = j + 1;
    dqo.qpl_bufs[qpl_buf_cnt - 1] = -1;

    dqo.free_qpl_bufs_csm = 0;
    atomic_store_32(dqo.free_qpl_bufs_prd, -1);
    atomic_store_32(dqo.qpl_bufs_produced, qpl_buf_cnt);
    dqo.qpl_bufs_produced_cached = qpl_buf_cnt;
    dqo.qpl_bufs_consumed = 0;
  }

  gve_tx_clear_desc_ring_dqo(tx);
  gve_tx_clear_compl_ring_dqo(tx);
}

/** The load acquires, so that the rest of a completion is not read before its generation. */
function gve_tx_get_gen_bit(desc: gve_tx_compl_desc_dqo): number {
  const byte = atomic_load_acq_8(desc, GVE_TX_DESC_DQO_GEN_BYTE_OFFSET);
  return (byte & GVE_TX_DESC_DQO_GEN_BIT_MASK) !== 0 ? 1 : 0;
}

/** Returns whether the budget ran out. Completions of other types, such as a miss, are skipped. */
function gve_tx_cleanup_dqo(priv: gve_priv, tx: gve_tx_ring, budget: number): boolean {
  const { dqo } = tx;
  let bytes_done = 0;
  let pkts_done = 0;
  let work_done = 0;

  while (work_done < budget) {
    bus_dmamap_sync(dqo.compl_ring_mem.tag, dqo.compl_ring_mem.map, BUS_DMASYNC_POSTREAD);
    const compl_desc = dqo.compl_ring.at(dqo.compl_head);
    if (gve_tx_get_gen_bit(compl_desc) === dqo.cur_gen_bit) break;

    const { type } = compl_desc;
    if (type === GVE_COMPL_TYPE_DQO_DESC) {
      atomic_store_rel_32(dqo.hw_tx_head, compl_desc.tx_head);
    } else if (type === GVE_COMPL_TYPE_DQO_PKT) {
      bytes_done += gve_handle_packet_completion(priv, tx, compl_desc.completion_tag);
      pkts_done++;
    }

    dqo.compl_head = (dqo.compl_head + 1) & dqo.compl_mask;
    if (dqo.compl_head === 0) dqo.cur_gen_bit ^= 1;
    work_done++;
  }

  // Pairs with the fence in gve_xmit_retry_enobuf_mbuf: the room must show before `stopped` is read.
  atomic_thread_fence_seq_cst();
  if (atomic_load_bool(tx.stopped) && work_done !== 0) {
    atomic_store_bool(tx.stopped, false);
    taskqueue_enqueue(tx.xmit_tq, tx.xmit_task);
  }

  tx.done = u32(tx.done + work_done); // DQO keeps this for sysctl alone
  counter_enter();
  counter_u64_add_protected(tx.stats.tbytes, bytes_done);
  counter_u64_add_protected(tx.stats.tpackets, pkts_done);
  counter_exit();
  return work_done === budget;
}

export function gve_tx_cleanup_tq_dqo(arg: gve_tx_ring, pending: number): void {
  const tx = arg;
  const { priv } = tx.com;
  if ((if_getdrvflags(priv.ifp) & IFF_DRV_RUNNING) === 0) return;

  if (gve_tx_cleanup_dqo(priv, tx, 1024)) {
    taskqueue_enqueue(tx.com.cleanup_tq, tx.com.cleanup_task);
    return;
  }

  // Unlike GQI, there is no second look: the device interrupts at once if anything came meanwhile.
  gve_db_bar_dqo_write_4(priv, tx.com.irq_db_offset, GVE_ITR_NO_UPDATE_DQO | GVE_ITR_ENABLE_BIT_DQO);
}
