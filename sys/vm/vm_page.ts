/** vm_page_alloc(9), vm_page_free(9) and vm_page_wire(9), for pages that belong to no object. */

import { callers, here } from "../libkern/checks";
import type { Ref } from "../libkern/cIdioms";
import { Ledger } from "../libkern/ledger";
import { panic } from "../libkern/panic";
import { PAGE_SIZE } from "../libkern/param";
import { allocatePages, freePages, type vm_paddr_t } from "./memory";
import { OWNED_BY_DRIVER, OWNED_BY_NOBODY, setOwner } from "./ownership";

export const VM_ALLOC_WAITOK = 0x0008;
export const VM_ALLOC_WIRED = 0x0020;
export const VM_ALLOC_ZERO = 0x0040;

const ledger = new Ledger("page");

/** A page keeps its identity, because an mbuf can outlive the ring that lent it. */
export class vm_page {
  readonly ref_count: Ref<number> = { value: 0 };
  freedBy: string | null = null;

  constructor(readonly phys_addr: vm_paddr_t) {}
}

export function VPRC_WIRE_COUNT(ref_count: number): number {
  return ref_count & 0x1fffffff;
}

function assertAllocated(page: vm_page, call: string): void {
  if (page.freedBy === null) return;
  panic(`${call}: page 0x${page.phys_addr.toString(16)} is used by ${callers()}, but was freed by ${page.freedBy}`);
}

export function vm_page_alloc_noobj(req: number): vm_page {
  const page = new vm_page(allocatePages(1, (req & VM_ALLOC_ZERO) !== 0));
  if ((req & VM_ALLOC_WIRED) !== 0) page.ref_count.value = 1;
  setOwner(page.phys_addr, PAGE_SIZE, OWNED_BY_DRIVER);
  ledger.acquire(page);
  return page;
}

export function vm_page_free(page: vm_page): void {
  assertAllocated(page, "vm_page_free");
  if (page.ref_count.value !== 0) panic(`vm_page_free: freeing wired page 0x${page.phys_addr.toString(16)}`);
  page.freedBy = here();
  setOwner(page.phys_addr, PAGE_SIZE, OWNED_BY_NOBODY);
  freePages(page.phys_addr, 1);
  ledger.release(page);
}

export function vm_page_wire(page: vm_page): void {
  assertAllocated(page, "vm_page_wire");
  page.ref_count.value++;
}

/** Returns whether that was the last wiring. */
export function vm_page_unwire_noq(page: vm_page): boolean {
  assertAllocated(page, "vm_page_unwire_noq");
  if (page.ref_count.value === 0) panic(`vm_page_unwire_noq: page 0x${page.phys_addr.toString(16)} is not wired`);
  return --page.ref_count.value === 0;
}
