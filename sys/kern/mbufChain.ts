/** mbuf(9): the calls that read, write and reshape chains. */

import type { Ref } from "../libkern/cIdioms";
import { FailPoint } from "../libkern/failPoint";
import { panic } from "../libkern/panic";
import { MCLBYTES } from "../libkern/param";
import { bcopy, bzero } from "../vm/access";
import type { vm_offset_t } from "../vm/pmap";
import { checkWaitFlags } from "./malloc";
import {
  allocateMbuf,
  assertAllocated,
  M_BCAST,
  M_EXT,
  m_free,
  m_freem,
  M_MCAST,
  M_PKTHDR,
  M_START,
  M_TRAILINGSPACE,
  mb_dupcl,
  type mbuf,
  MHLEN,
  MLEN,
} from "./mbuf";

/** As a length for m_copym: up to the end of the chain. */
export const M_COPYALL = 1_000_000_000;

/** The length of the data that m_pullup moves if it can, to spare the next call. */
const max_protohdr = 60;

const pullupPoint = new FailPoint("m_pullup");
const collapsePoint = new FailPoint("m_collapse");
const defragPoint = new FailPoint("m_defrag");
const copymPoint = new FailPoint("m_copym");

export function m_length(chain: mbuf | null): number {
  let length = 0;
  for (let m = chain; m !== null; m = m.m_next) {
    assertAllocated(m, "m_length");
    length += m.m_len;
  }
  return length;
}

export function m_last(m: mbuf): mbuf {
  while (m.m_next !== null) m = m.m_next;
  return m;
}

/** The mbuf that holds byte `loc`, and the offset in it. The end of the chain counts as in its last mbuf. */
export function m_getptr(chain: mbuf, loc: number, off: Ref<number>): mbuf | null {
  for (let m: mbuf | null = chain; m !== null && loc >= 0; m = m.m_next) {
    assertAllocated(m, "m_getptr");
    if (loc < m.m_len || (loc === m.m_len && m.m_next === null)) {
      off.value = loc;
      return m;
    }
    loc -= m.m_len;
  }
  return null;
}

export function m_copydata(chain: mbuf, off: number, len: number, cp: vm_offset_t): void {
  if ((off | len) >= 0 && off + len <= chain.m_len && chain.freedBy === null) bcopy(chain.m_data + off, cp, len);
  else copyFromChain(chain, off, len, cp);
}

function copyFromChain(chain: mbuf, off: number, len: number, cp: vm_offset_t): void {
  if (off < 0 || len < 0) panic(`m_copydata: negative offset ${off} or length ${len}`);
  for (let m: mbuf | null = chain; len > 0; m = m.m_next) {
    if (m === null) panic("m_copydata: length > size of mbuf chain");
    assertAllocated(m, "m_copydata");
    const count = Math.min(m.m_len - off, len);
    if (count > 0) {
      bcopy(m.m_data + off, cp, count);
      cp += count;
      len -= count;
    }
    off = Math.max(off - m.m_len, 0);
  }
}

/** Overwrites part of a chain, and lengthens it as needed. A gap before `off` reads as zeros. */
export function m_copyback(m0: mbuf, off: number, len: number, cp: vm_offset_t): void {
  const fillsEmptyMbuf = off === 0 && m0.m_len === 0 && m0.m_next === null && m0.freedBy === null;
  if (fillsEmptyMbuf && len >= 0 && len <= M_TRAILINGSPACE(m0)) bcopy(cp, m0.m_data, (m0.m_len = len));
  else copyIntoChain(m0, off, len, cp);
  if ((m0.m_flags & M_PKTHDR) !== 0 && m0.m_pkthdr.len < off + len) m0.m_pkthdr.len = off + len;
}

function copyIntoChain(m0: mbuf, off: number, len: number, cp: vm_offset_t): void {
  if (off < 0 || len < 0) panic(`m_copyback: negative offset ${off} or length ${len}`);
  for (let m = m0; ; m = m.m_next ??= allocateMbuf(0)) {
    assertAllocated(m, "m_copyback");
    if (m.m_next === null && off + len > m.m_len) {
      const grown = Math.min(off + len, m.m_len + M_TRAILINGSPACE(m));
      bzero(m.m_data + m.m_len, Math.min(off, grown) - m.m_len);
      m.m_len = grown;
    }
    const count = Math.min(m.m_len - off, len);
    if (count > 0) {
      bcopy(cp, m.m_data + off, count);
      cp += count;
      len -= count;
    }
    off = Math.max(off - m.m_len, 0);
    if (len === 0 && off === 0) break;
  }
}

/** Trims `len` bytes from the front, or if negative from the end. */
export function m_adj(m0: mbuf, len: number): void {
  assertAllocated(m0, "m_adj");
  const total = m_length(m0);
  const trimmed = Math.min(Math.abs(len), total);
  let skip = len > 0 ? trimmed : 0;
  let keep = total - trimmed;
  for (let m: mbuf | null = m0; m !== null; m = m.m_next) {
    const skipped = Math.min(skip, m.m_len);
    m.m_data += skipped;
    m.m_len = Math.min(m.m_len - skipped, keep);
    skip -= skipped;
    keep -= m.m_len;
    if (len < 0 && keep === 0) {
      m_freem(m.m_next);
      m.m_next = null;
    }
  }
  if ((m0.m_flags & M_PKTHDR) !== 0) m0.m_pkthdr.len -= trimmed;
}

/** Appends the chain `n`. The packet header's length is the caller's to update. */
export function m_cat(m: mbuf, n: mbuf): void {
  assertAllocated(m, "m_cat");
  assertAllocated(n, "m_cat");
  m_last(m).m_next = n;
}

/** Gives the empty mbuf `to` a copy of the packet header of `from`. */
function m_dup_pkthdr(to: mbuf, from: mbuf): void {
  to.m_flags |= from.m_flags & (M_PKTHDR | M_BCAST | M_MCAST);
  if ((to.m_flags & M_EXT) === 0) to.m_data = M_START(to);
  to.m_pkthdr.assign(from.m_pkthdr);
}

export function m_move_pkthdr(to: mbuf, from: mbuf): void {
  m_dup_pkthdr(to, from);
  from.m_flags &= ~M_PKTHDR;
}

/** Makes the new mbuf `head`, and more if need be, hold `len` bytes of `chain` from `off`. Returns the last. */
export function shareRange(head: mbuf, chain: mbuf, off: number, len: number): mbuf {
  let tail = head;
  for (let m: mbuf | null = chain; m !== null && len > 0; m = m.m_next) {
    const count = Math.min(m.m_len - off, len);
    if (count > 0) {
      const shared = (m.m_flags & M_EXT) !== 0;
      if (tail.m_len > 0 || (!shared && count > M_TRAILINGSPACE(tail))) tail = tail.m_next = allocateMbuf(0);
      if (shared) {
        mb_dupcl(tail, m);
        tail.m_data += off;
      } else {
        bcopy(m.m_data + off, tail.m_data, count);
      }
      tail.m_len = count;
      len -= count;
    }
    off = Math.max(off - m.m_len, 0);
  }
  return tail;
}

/** A read-only copy of `len` bytes from `off`. External storage is shared, not copied. */
export function m_copym(chain: mbuf, off: number, len: number, how: number): mbuf | null {
  if (copymPoint.evaluate(checkWaitFlags("m_copym", how)) !== 0) return null;
  if (len === M_COPYALL) len = m_length(chain) - off;
  if (off < 0 || len < 0 || off + len > m_length(chain)) panic("m_copym: length > size of mbuf chain");
  const head = allocateMbuf(0);
  if (off === 0 && (chain.m_flags & M_PKTHDR) !== 0) {
    m_dup_pkthdr(head, chain);
    head.m_pkthdr.len = len;
  }
  shareRange(head, chain, off, len);
  return head;
}

/** Makes the first `len` bytes contiguous. The chain may get a new head. On failure it is freed. */
export function m_pullup(chain: mbuf, len: number): mbuf | null {
  assertAllocated(chain, "m_pullup");
  const inPlace = (chain.m_flags & M_EXT) === 0 && chain.m_next !== null && len < chain.m_len + M_TRAILINGSPACE(chain);
  if (inPlace && chain.m_len >= len) return chain;
  if (m_length(chain) < len || (!inPlace && (len > MHLEN || pullupPoint.evaluate() !== 0))) {
    m_freem(chain);
    return null;
  }

  const head = inPlace ? chain : allocateMbuf(0);
  if (!inPlace && (chain.m_flags & M_PKTHDR) !== 0) m_move_pkthdr(head, chain);
  let rest = inPlace ? chain.m_next : chain;
  while (rest !== null && head.m_len < len) {
    const count = Math.min(Math.max(len - head.m_len, max_protohdr), M_TRAILINGSPACE(head), rest.m_len);
    bcopy(rest.m_data, head.m_data + head.m_len, count);
    head.m_len += count;
    rest.m_data += count;
    rest.m_len -= count;
    if (rest.m_len === 0) rest = m_free(rest);
  }
  head.m_next = rest;
  return head;
}

/** Copies the mbuf after `m` onto the end of `into`, and unlinks it. */
function absorbNext(into: mbuf, m: mbuf, next: mbuf): void {
  bcopy(next.m_data, into.m_data + into.m_len, next.m_len);
  into.m_len += next.m_len;
  m.m_next = m_free(next);
}

/**
 * Shortens a chain to `maxfrags` mbufs, keeping its head. Returns null if it cannot; the chain is then whole,
 * though perhaps shorter than it was.
 */
export function m_collapse(m0: mbuf, how: number, maxfrags: number): mbuf | null {
  assertAllocated(m0, "m_collapse");
  if (collapsePoint.evaluate(checkWaitFlags("m_collapse", how)) !== 0) return null;
  let frags = 0;
  for (let m: mbuf | null = m0; m !== null; m = m.m_next) frags++;

  for (let m = m0; ;) {
    while (m.m_next !== null) {
      if (m.m_next.m_len >= M_TRAILINGSPACE(m)) {
        m = m.m_next;
        continue;
      }
      absorbNext(m, m, m.m_next);
      if (--frags <= maxfrags) return m0;
    }

    // No mbuf has room for its neighbour, so move the first pair that fits into a new cluster.
    let before = m0;
    while (before.m_next?.m_next && before.m_next.m_len + before.m_next.m_next.m_len >= MCLBYTES) {
      before = before.m_next;
    }
    const first = before.m_next;
    const second = first?.m_next ?? null;
    if (first === null || second === null) return null;
    m = allocateMbuf(0, MCLBYTES);
    absorbNext(m, before, first);
    absorbNext(m, before, second);
    m.m_next = before.m_next;
    before.m_next = m;
    if (--frags <= maxfrags) return m0;
  }
}

/** Copies a packet into as few standard clusters as hold it. */
export function copyPacket(m0: mbuf): mbuf {
  const total = m_length(m0);
  const head = allocateMbuf(0, total > MHLEN ? MCLBYTES : 0);
  m_dup_pkthdr(head, m0);
  head.m_pkthdr.len = total;
  for (let m = head, done = 0; ; m = m.m_next = allocateMbuf(0, total - done > MLEN ? MCLBYTES : 0)) {
    m.m_len = Math.min(total - done, MCLBYTES);
    m_copydata(m0, done, m.m_len, m.m_data);
    done += m.m_len;
    if (done === total) break;
  }
  return head;
}

/** Replaces a packet by a copy in as few mbufs as can be. On failure it is untouched. */
export function m_defrag(m0: mbuf, how: number): mbuf | null {
  assertAllocated(m0, "m_defrag");
  if ((m0.m_flags & M_PKTHDR) === 0) return m0;
  if (defragPoint.evaluate(checkWaitFlags("m_defrag", how)) !== 0) return null;

  const head = copyPacket(m0);
  m_freem(m0);
  return head;
}
