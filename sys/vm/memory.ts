/** Physical memory: one ArrayBuffer that holds rings, page lists and mbuf data alike. */

import { arena, sumInArena } from "../libkern/arena";
import { panic } from "../libkern/panic";
import { PAGE_SHIFT, PAGE_SIZE } from "../libkern/param";
import { atBoot } from "../libkern/sysinit";
import { PageRanges } from "./pageRanges";

export type vm_paddr_t = number;

export const memory = arena;
export const memoryView = new DataView(memory.buffer, 0, memory.length);
export const MEMORY_BYTES = memory.length;

/** What fresh memory holds unless it is zeroed, so that no run depends on an earlier one. */
const JUNK = 0xde;

// Page 0 stays out, so that address 0 is the null pointer.
const physical = new PageRanges(1, MEMORY_BYTES >> PAGE_SHIFT);
atBoot(() => physical.reset());

/** Most pages of a page list are never written. Only reading them keeps the host from committing them. */
function zeroPages(start: vm_paddr_t, count: number): void {
  for (let page = start; count-- > 0; page += PAGE_SIZE) {
    if (sumInArena?.(page, PAGE_SIZE) !== 0) memory.fill(0, page, page + PAGE_SIZE);
  }
}

/** Physically contiguous pages, or 0 if there are not so many left. */
export function tryAllocatePages(count: number, zero: boolean, alignmentInPages = 1): vm_paddr_t {
  const start = physical.take(count, alignmentInPages) << PAGE_SHIFT;
  if (start === 0) return 0;
  if (zero) zeroPages(start, count);
  else memory.fill(JUNK, start, start + (count << PAGE_SHIFT));
  return start;
}

/** For callers that would wait for memory: none will ever come. */
export function allocatePages(count: number, zero: boolean): vm_paddr_t {
  return tryAllocatePages(count, zero) || panic(`out of memory: the machine has ${MEMORY_BYTES >> 20} MiB`);
}

export function freePages(start: vm_paddr_t, count: number): void {
  physical.give(start >> PAGE_SHIFT, count);
}
