/** drbr(9): a buf_ring as a driver's transmit queue. Without ALTQ the interface plays no part. */

import {
  type buf_ring,
  buf_ring_advance_sc,
  buf_ring_dequeue_sc,
  buf_ring_empty,
  buf_ring_enqueue,
  buf_ring_peek,
  buf_ring_putback_sc,
} from "../kern/buf_ring";
import { assertAllocated, m_freem, type mbuf } from "../kern/mbuf";
import { callers } from "../libkern/checks";
import type { errno_t } from "../libkern/errno";
import { panic } from "../libkern/panic";
import type { if_t } from "./ifnet";

type Ring = buf_ring<mbuf>;

function present(br: Ring | null, call: string): Ring {
  return br ?? missing(call);
}

function missing(call: string): never {
  return panic(`${call}: the buf_ring is NULL, in ${callers()}`);
}

/** Frees the packet if the ring is full. */
export function drbr_enqueue(_ifp: if_t | null, br: Ring | null, m: mbuf): errno_t {
  assertAllocated(m, "drbr_enqueue");
  const error = buf_ring_enqueue(present(br, "drbr_enqueue"), m);
  if (error !== 0) m_freem(m);
  return error;
}

export function drbr_peek(_ifp: if_t | null, br: Ring | null): mbuf | null {
  return buf_ring_peek(present(br, "drbr_peek"));
}

/** Removes the packet that `drbr_peek` gave. */
export function drbr_advance(_ifp: if_t | null, br: Ring | null): void {
  buf_ring_advance_sc(present(br, "drbr_advance"));
}

/** Leaves `m_new` in place of the packet that `drbr_peek` gave. */
export function drbr_putback(_ifp: if_t | null, br: Ring | null, m_new: mbuf): void {
  assertAllocated(m_new, "drbr_putback");
  buf_ring_putback_sc(present(br, "drbr_putback"), m_new);
}

export function drbr_empty(_ifp: if_t | null, br: Ring | null): boolean {
  return buf_ring_empty(present(br, "drbr_empty"));
}

export function drbr_flush(_ifp: if_t | null, br: Ring | null): void {
  const ring = present(br, "drbr_flush");
  for (let m = buf_ring_dequeue_sc(ring); m !== null; m = buf_ring_dequeue_sc(ring)) m_freem(m);
}
