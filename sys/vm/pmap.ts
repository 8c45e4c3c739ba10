/**
 * Kernel virtual addresses. Those below MEMORY_BYTES are the direct map, equal to their physical address.
 * Those above come from kva_alloc, and lead wherever pmap_qenter(9) pointed them, page by page.
 */

import { FailPoint } from "../libkern/failPoint";
import { Ledger } from "../libkern/ledger";
import { panic } from "../libkern/panic";
import { howmany, PAGE_MASK, PAGE_SHIFT, PAGE_SIZE } from "../libkern/param";
import { atBoot } from "../libkern/sysinit";
import { MEMORY_BYTES, type vm_paddr_t } from "./memory";
import { PageRanges } from "./pageRanges";
import type { vm_page } from "./vm_page";

/** A kernel virtual address. 0 is the null pointer. */
export type vm_offset_t = number;

const FIRST_PAGE = MEMORY_BYTES >> PAGE_SHIFT;
const ranges = new PageRanges(FIRST_PAGE, 2 * FIRST_PAGE - 1);
/** The physical address of each virtual page from FIRST_PAGE on, or 0. */
const pageTable = new Int32Array(FIRST_PAGE);
/** For the first page of each allocated range, its number of pages. */
const rangeSizes = new Int32Array(FIRST_PAGE);
const ledger = new Ledger("kva");
const kvaFailPoint = new FailPoint("kva_alloc");

atBoot(() => {
  pageTable.fill(0, 0, ranges.highWater - FIRST_PAGE);
  rangeSizes.fill(0, 0, ranges.highWater - FIRST_PAGE);
  ranges.reset();
});

function pageIndex(va: vm_offset_t): number {
  return (va >> PAGE_SHIFT) - FIRST_PAGE;
}

/** Reserves addresses with nothing behind them. Returns 0 on failure. */
export function kva_alloc(size: number): vm_offset_t {
  if (kvaFailPoint.evaluate() !== 0 || size === 0) return 0;
  const count = howmany(size, PAGE_SIZE);
  const va = ranges.take(count) << PAGE_SHIFT;
  if (va === 0) return 0;
  rangeSizes[pageIndex(va)] = count;
  ledger.acquire(va);
  return va;
}

export function kva_free(va: vm_offset_t, size: number): void {
  const count = howmany(size, PAGE_SIZE);
  const first = pageIndex(va);
  if (count === 0 || (va & PAGE_MASK) !== 0 || rangeSizes[first] !== count) {
    panic(`kva_free: ${size} bytes at 0x${va.toString(16)} are not an allocated range`);
  }
  for (let i = 0; i < count; i++) if (pageTable[first + i] !== 0) panic(`kva_free: 0x${va.toString(16)} is mapped`);
  rangeSizes[first] = 0;
  ranges.give(va >> PAGE_SHIFT, count);
  ledger.release(va);
}

function assertVirtual(va: vm_offset_t, count: number, call: string): void {
  if (va >= MEMORY_BYTES && Math.floor(va / PAGE_SIZE) + count <= ranges.highWater) return;
  panic(`${call}: ${count} pages at 0x${va.toString(16)} did not come from kva_alloc`);
}

export function pmap_qenter(va: vm_offset_t, pages: readonly vm_page[], count: number): void {
  assertVirtual(va, count, "pmap_qenter");
  for (let i = 0; i < count; i++) pageTable[pageIndex(va) + i] = pages[i].phys_addr;
}

export function pmap_qremove(va: vm_offset_t, count: number): void {
  assertVirtual(va, count, "pmap_qremove");
  for (let i = 0; i < count; i++) pageTable[pageIndex(va) + i] = 0;
}

/** Whether an address is its own physical address. */
export function isDirect(va: vm_offset_t): boolean {
  return va >= PAGE_SIZE && va < MEMORY_BYTES;
}

export function vtophys(va: vm_offset_t): vm_paddr_t {
  return isDirect(va) ? va : walkPageTable(va);
}

function pageFault(va: vm_offset_t): never {
  return panic(`page fault: nothing is mapped at 0x${va.toString(16)}`);
}

function walkPageTable(va: vm_offset_t): vm_paddr_t {
  const page = va >= MEMORY_BYTES ? pageTable[pageIndex(va)] : 0;
  return page > 0 ? page | (va & PAGE_MASK) : pageFault(va);
}

/** How many of `length` bytes at `va` are sure to be physically contiguous. */
export function contiguousBytes(va: vm_offset_t, length: number): number {
  return va < MEMORY_BYTES ? length : Math.min(length, PAGE_SIZE - (va & PAGE_MASK));
}
