/** buf_ring(9), with a single consumer, which must hold the ring's lock. A ring of n entries holds n - 1. */

import { callers, checks, here } from "../libkern/checks";
import { ENOBUFS, type errno_t } from "../libkern/errno";
import { Ledger } from "../libkern/ledger";
import { panic } from "../libkern/panic";
import { powerof2 } from "../libkern/param";
import { checkWaitFlags, type malloc_type } from "./malloc";
import type { mtx } from "./mutex";

const rings = new Ledger("buf_ring");

export class buf_ring<T> {
  br_prod_head = 0;
  br_cons_head = 0;
  br_drops = 0;
  readonly mask: number;
  readonly br_ring: (T | null)[];
  freedBy: string | null = null;

  constructor(
    count: number,
    readonly type: malloc_type,
    readonly br_lock: mtx | null,
  ) {
    this.mask = count - 1;
    this.br_ring = new Array<T | null>(count).fill(null);
  }
}

function usedAfterFree(call: string, freedBy: string): never {
  return panic(`${call}: use of a freed buf_ring\n  freed by ${freedBy}\n  now ${callers()}`);
}

function checkLive<T>(call: string, br: buf_ring<T>): void {
  if (br.freedBy !== null) usedAfterFree(call, br.freedBy);
}

/** Once the lock is destroyed there is no other consumer left to keep out, and the ring may be emptied without it. */
function checkConsumer<T>(call: string, br: buf_ring<T>): void {
  checkLive(call, br);
  if (checks.enabled && br.br_lock?.initialized === true) br.br_lock.assertOwned(call);
}

function checkPeeked<T>(call: string, br: buf_ring<T>): void {
  checkConsumer(call, br);
  if (br.br_cons_head === br.br_prod_head) panic(`${call}: the buf_ring is empty\n  now ${callers()}`);
}

function removeFirst<T>(br: buf_ring<T>): void {
  br.br_ring[br.br_cons_head] = null;
  br.br_cons_head = (br.br_cons_head + 1) & br.mask;
}

export function buf_ring_alloc<T>(count: number, type: malloc_type, flags: number, lock: mtx | null): buf_ring<T> {
  if (count < 1 || !powerof2(count)) panic(`buf_ring_alloc: the size must be a power of 2, not ${count}`);
  checkWaitFlags("buf_ring_alloc", flags);
  const br = new buf_ring<T>(count, type, lock);
  rings.acquire(br);
  return br;
}

export function buf_ring_free<T>(br: buf_ring<T> | null, type: malloc_type): void {
  if (br === null) return;
  if (br.freedBy !== null) {
    panic(`buf_ring_free: double free of a buf_ring\n  first freed by ${br.freedBy}\n  now ${callers()}`);
  }
  if (type !== br.type) panic(`buf_ring_free(${type.ks_shortdesc}): it was allocated as ${br.type.ks_shortdesc}`);
  br.freedBy = here();
  rings.release(br);
}

export function buf_ring_enqueue<T>(br: buf_ring<T>, buf: T): errno_t {
  checkLive("buf_ring_enqueue", br);
  const next = (br.br_prod_head + 1) & br.mask;
  if (next === br.br_cons_head) {
    br.br_drops++;
    return ENOBUFS;
  }
  br.br_ring[br.br_prod_head] = buf;
  br.br_prod_head = next;
  return 0;
}

/** The first entry, left in place until `buf_ring_advance_sc`. */
export function buf_ring_peek<T>(br: buf_ring<T>): T | null {
  checkConsumer("buf_ring_peek", br);
  return br.br_ring[br.br_cons_head];
}

/** Does nothing to an empty ring. */
export function buf_ring_advance_sc<T>(br: buf_ring<T>): void {
  checkConsumer("buf_ring_advance_sc", br);
  if (br.br_cons_head !== br.br_prod_head) removeFirst(br);
}

/** Replaces the entry that was peeked at, which the consumer may have swapped for another. */
export function buf_ring_putback_sc<T>(br: buf_ring<T>, buf: T): void {
  checkPeeked("buf_ring_putback_sc", br);
  br.br_ring[br.br_cons_head] = buf;
}

export function buf_ring_dequeue_sc<T>(br: buf_ring<T>): T | null {
  checkConsumer("buf_ring_dequeue_sc", br);
  if (br.br_cons_head === br.br_prod_head) return null;
  const buf = br.br_ring[br.br_cons_head];
  removeFirst(br);
  return buf;
}

export function buf_ring_empty<T>(br: buf_ring<T>): boolean {
  checkLive("buf_ring_empty", br);
  return br.br_cons_head === br.br_prod_head;
}

export function buf_ring_count<T>(br: buf_ring<T>): number {
  checkLive("buf_ring_count", br);
  return (br.br_prod_head - br.br_cons_head) & br.mask;
}
