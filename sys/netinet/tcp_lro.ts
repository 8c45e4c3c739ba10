/**
 * Software large receive offload: joins a TCP flow's consecutive segments into one packet.
 *
 * The rules are FreeBSD's, except that nothing is lost or changed without a merge: a stale ACK is passed on, padding
 * stays on a packet that remains alone, and lro_nsegs counts every frame absorbed, bare ACKs too.
 */

import { NET_EPOCH_ASSERT } from "../kern/epoch";
import { assertAllocated, m_freem, markHeldByStack, type mbuf } from "../kern/mbuf";
import { CSUM_DATA_VALID, CSUM_PSEUDO_HDR } from "../kern/mbufFlags";
import { callers } from "../libkern/checks";
import { arrayOf } from "../libkern/cIdioms";
import type { errno_t } from "../libkern/errno";
import { FailPoint } from "../libkern/failPoint";
import { Ledger } from "../libkern/ledger";
import { panic } from "../libkern/panic";
import { if_input, type if_t } from "../net/ifnet";
import { stackStandIns } from "../net/standIns";
import { ip6_forwarding, ipforwarding, tcp_lro_entries } from "./inetSysctls";
import { LroSegment } from "./lroSegment";
import { TH_SYN } from "./tcp";

export const TCP_LRO_NO_ENTRIES = -2;
export const TCP_LRO_CANNOT = -1;
export const TCP_LRO_NOT_SUPPORTED = 1;

const TCP_LRO_LENGTH_MAX = 65535 - 255;
const TCP_LRO_ACKCNT_MAX = 65535;
const VERIFIED = CSUM_DATA_VALID | CSUM_PSEUDO_HDR;

export class lro_ctrl {
  ifp: if_t | null = null;
  /** How many flows can be held at once. 0 unless initialised. */
  lro_cnt = 0;
  lro_length_lim = TCP_LRO_LENGTH_MAX;
  lro_ackcnt_lim = TCP_LRO_ACKCNT_MAX;
  /** Frames taken and passed on, the packets that they became, and frames refused as not verified. */
  lro_queued = 0;
  lro_flushed = 0;
  lro_bad_csum = 0;
  /** The first `active` hold a flow each. The one after them describes the packet that is arriving. */
  entries: LroSegment[] = [];
  active = 0;
}

const ledger = new Ledger("lro_ctrl");
const initPoint = new FailPoint("tcp_lro_init");

/** Clears `ifp` too, so a driver sets that afterwards. */
export function tcp_lro_init(lc: lro_ctrl): errno_t {
  Object.assign(lc, new lro_ctrl());
  const error = initPoint.evaluate();
  if (error !== 0) return error;
  lc.lro_cnt = tcp_lro_entries();
  lc.entries = arrayOf(lc.lro_cnt + 1, () => new LroSegment());
  ledger.acquire(lc);
  return 0;
}

/** Frees any packets still held. Harmless on a structure that is not initialised. */
export function tcp_lro_free(lc: lro_ctrl): void {
  if (lc.lro_cnt === 0) return;
  for (const entry of lc.entries) m_freem(entry.head);
  lc.entries = [];
  lc.lro_cnt = lc.active = 0;
  ledger.release(lc);
}

/** Returns 0 if it took the packet. Otherwise the packet is untouched, and the driver must pass it to if_input. */
export function tcp_lro_rx(lc: lro_ctrl, m: mbuf, csum: number): number {
  assertAllocated(m, "tcp_lro_rx");
  if (stackStandIns.tcp_lro_rx !== null) {
    // Beforehand, because the stand-in may free it.
    markHeldByStack(m);
    return stackStandIns.tcp_lro_rx(lc, m, csum);
  }
  if (lc.ifp === null || lc.lro_cnt === 0) panic(`tcp_lro_rx: not initialised, or no ifp, in ${callers()}`);
  const error = tcp_lro_rx_common(lc, m, csum);
  // What is held must not be overtaken by the packet refused.
  if (error !== 0) tcp_lro_flush_active(lc);
  return error;
}

function tcp_lro_rx_common(lc: lro_ctrl, m: mbuf, csum: number): number {
  if (ipforwarding.value !== 0 || ip6_forwarding.value !== 0) return TCP_LRO_CANNOT;
  if ((m.m_pkthdr.csum_flags & VERIFIED) !== VERIFIED || m.m_pkthdr.csum_data !== 0xffff) {
    lc.lro_bad_csum++;
    return TCP_LRO_CANNOT;
  }
  const { entries, active } = lc;
  const arrival = entries[active];
  if (!arrival.parse(m, csum)) return TCP_LRO_NOT_SUPPORTED;
  if ((arrival.flags & TH_SYN) !== 0) return TCP_LRO_CANNOT;

  let index = 0;
  while (index < active && !entries[index].isSameFlow(arrival)) index++;
  if (index === lc.lro_cnt) return TCP_LRO_NO_ENTRIES;

  markHeldByStack(m);
  m.m_pkthdr.rcvif = lc.ifp;
  m.m_pkthdr.lro_nsegs = 1;
  const entry = entries[index];
  const { head } = entry;
  if (head === null) {
    arrival.head = m;
    lc.active++;
  } else if (
    entry.dataLength + arrival.dataLength < lc.lro_length_lim &&
    head.m_pkthdr.lro_nsegs + 1 < lc.lro_ackcnt_lim &&
    entry.isContinuedBy(arrival)
  ) {
    entry.absorb(head, arrival, m);
  } else {
    arrival.head = m;
    entries[index] = arrival;
    entries[active] = entry;
    tcp_flush_out_entry(lc, entry);
  }
  return 0;
}

function tcp_flush_out_entry(lc: lro_ctrl, entry: LroSegment): void {
  const { head } = entry;
  if (head === null) return;
  entry.head = null;
  entry.finish(head);
  lc.lro_queued += head.m_pkthdr.lro_nsegs;
  lc.lro_flushed++;
  if_input(lc.ifp, head);
}

function tcp_lro_flush_active(lc: lro_ctrl): void {
  for (let i = 0; i < lc.active; i++) tcp_flush_out_entry(lc, lc.entries[i]);
  lc.active = 0;
}

/** Passes on all that is held. Harmless on a structure that is not initialised. */
export function tcp_lro_flush_all(lc: lro_ctrl): void {
  NET_EPOCH_ASSERT();
  if (stackStandIns.tcp_lro_flush_all === null) tcp_lro_flush_active(lc);
  else stackStandIns.tcp_lro_flush_all(lc);
}
