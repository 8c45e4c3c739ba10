/** mbuf(9): the calls that lengthen, split and duplicate a packet. */

import { FailPoint } from "../libkern/failPoint";
import { panic } from "../libkern/panic";
import type { vm_offset_t } from "../vm/pmap";
import { checkWaitFlags } from "./malloc";
import {
  allocateMbuf,
  assertAllocated,
  m_freem,
  M_LEADINGSPACE,
  M_PKTHDR,
  M_SIZE,
  M_START,
  M_TRAILINGSPACE,
  type mbuf,
} from "./mbuf";
import { copyPacket, m_copyback, m_last, m_length, m_move_pkthdr, shareRange } from "./mbufChain";

const prependPoint = new FailPoint("m_prepend");
const appendPoint = new FailPoint("m_append");
const dupPoint = new FailPoint("m_dup");
const splitPoint = new FailPoint("m_split");

/** Points an empty mbuf's data at the last `len` bytes of its storage, rounded down to a long word. */
function m_align(m: mbuf, len: number): void {
  assertAllocated(m, "m_align");
  if (len > M_SIZE(m)) panic(`m_align: ${len} bytes do not fit in an mbuf of ${M_SIZE(m)}`);
  m.m_data = M_START(m) + ((M_SIZE(m) - len) & ~7);
}

/** Puts a new mbuf of `len` bytes in front. The header's length is the caller's to update. On failure all is freed. */
function m_prepend(m: mbuf, len: number, how: number): mbuf | null {
  assertAllocated(m, "m_prepend");
  if (prependPoint.evaluate(checkWaitFlags("m_prepend", how)) !== 0) {
    m_freem(m);
    return null;
  }
  const head = allocateMbuf(0);
  if ((m.m_flags & M_PKTHDR) !== 0) m_move_pkthdr(head, m);
  m_align(head, len);
  head.m_len = len;
  head.m_next = m;
  return head;
}

/** Makes room for `plen` bytes in front, in place if it can. Returns the head, which C's macro assigns to `m`. */
export function M_PREPEND(m: mbuf, plen: number, how: number): mbuf | null {
  assertAllocated(m, "M_PREPEND");
  checkWaitFlags("M_PREPEND", how);
  let head: mbuf | null = m;
  if (M_LEADINGSPACE(m) >= plen) {
    m.m_data -= plen;
    m.m_len += plen;
  } else {
    head = m_prepend(m, plen, how);
  }
  if (head !== null && (head.m_flags & M_PKTHDR) !== 0) head.m_pkthdr.len += plen;
  return head;
}

/** Returns whether all of it was added. If not, the chain keeps as much as its last mbuf had room for. */
export function m_append(m0: mbuf, len: number, cp: vm_offset_t): boolean {
  const end = m_length(m0);
  const room = M_TRAILINGSPACE(m_last(m0));
  const added = len > room && appendPoint.evaluate() !== 0 ? room : len;
  const headerLength = m0.m_pkthdr.len;
  m_copyback(m0, end, added, cp);
  if ((m0.m_flags & M_PKTHDR) !== 0) m0.m_pkthdr.len = headerLength + added;
  return added === len;
}

/** A writable copy of a packet, which shares nothing with it. */
export function m_dup(m: mbuf, how: number): mbuf | null {
  assertAllocated(m, "m_dup");
  if ((m.m_flags & M_PKTHDR) === 0) panic("m_dup: the mbuf has no packet header");
  return dupPoint.evaluate(checkWaitFlags("m_dup", how)) === 0 ? copyPacket(m) : null;
}

/** Cuts a chain after `len0` bytes and returns the rest, or null, with the chain untouched, if it cannot. */
export function m_split(m0: mbuf, len0: number, how: number): mbuf | null {
  const mayWait = checkWaitFlags("m_split", how);
  if (len0 < 0 || len0 > m_length(m0) || splitPoint.evaluate(mayWait) !== 0) return null;
  let m = m0;
  let keep = len0;
  for (; m.m_next !== null && keep > m.m_len; m = m.m_next) keep -= m.m_len;

  const hasHeader = (m0.m_flags & M_PKTHDR) !== 0;
  let rest = m.m_next;
  if (hasHeader || keep < m.m_len) {
    rest = allocateMbuf(hasHeader ? M_PKTHDR : 0);
    shareRange(rest, m, keep, m.m_len - keep).m_next = m.m_next;
    if (hasHeader) {
      rest.m_pkthdr.rcvif = m0.m_pkthdr.rcvif;
      rest.m_pkthdr.len = m0.m_pkthdr.len - len0;
      m0.m_pkthdr.len = len0;
    }
  }
  m.m_len = keep;
  m.m_next = null;
  return rest;
}
