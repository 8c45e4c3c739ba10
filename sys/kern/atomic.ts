/**
 * atomic(9). One thread runs at a time, so these are plain accesses. Only the additions cut their result to 32 bits:
 * the others pass a value through as it is, so that a list may end in -1 as it does in an int32_t.
 */

import type { Ref } from "../libkern/cIdioms";
import type { StructView } from "../libkern/structView";
import { scheduler } from "./scheduler";

// Each width has a function of its own, so that the engine sees one type of value in each.

export function atomic_load_int(p: Ref<number>): number {
  return p.value;
}

export function atomic_store_int(p: Ref<number>, v: number): void {
  p.value = v;
}

export function atomic_load_64(p: Ref<number>): number {
  return p.value;
}

export function atomic_store_64(p: Ref<number>, v: number): void {
  p.value = v;
}

export function atomic_load_bool(p: Ref<boolean>): boolean {
  return p.value;
}

export function atomic_store_bool(p: Ref<boolean>, v: boolean): void {
  p.value = v;
}

export const atomic_load_32 = atomic_load_int;
export const atomic_load_acq_32 = atomic_load_int;
export const atomic_store_32 = atomic_store_int;
export const atomic_store_rel_32 = atomic_store_int;

/** The byte at `offset` in a struct. */
export function atomic_load_acq_8(view: StructView, offset: number): number {
  return view.dataView.getUint8(view.byteOffset + offset);
}

export function atomic_add_int(p: Ref<number>, v: number): void {
  p.value = (p.value + v) | 0;
}

export function atomic_add_rel_32(p: Ref<number>, v: number): void {
  p.value = (p.value + v) >>> 0;
}

export function atomic_swap_32(p: Ref<number>, v: number): number {
  const old = p.value;
  p.value = v;
  return old;
}

/** Compares bits, so -1 equals 0xffffffff. */
export function atomic_cmpset_32(dst: Ref<number>, expect: number, src: number): boolean {
  if ((dst.value ^ expect) !== 0) return false;
  dst.value = src;
  return true;
}

export const atomic_cmpset_rel_32 = atomic_cmpset_32;

/** A driver fences where it expects a race, so this is a place to stage one. */
export function atomic_thread_fence_seq_cst(): void {
  scheduler.preempt();
}
