/** Records which memory a device must leave alone, for the DMA checks. Kept only while checks are on. */

import { checks, here } from "../libkern/checks";
import { PAGE_MASK, PAGE_SHIFT } from "../libkern/param";
import { atBoot } from "../libkern/sysinit";
import { MEMORY_BYTES, type vm_paddr_t } from "./memory";

export const OWNED_BY_DRIVER = 0;
export const OWNED_BY_STACK = 1;
export const OWNED_BY_NOBODY = 2;
export type Owner = typeof OWNED_BY_DRIVER | typeof OWNED_BY_STACK | typeof OWNED_BY_NOBODY;

/** The smallest buffer is an mbuf, so no two buffers share a granule of this size. */
const GRANULE_SHIFT = 8;
/** A page's sixteen owners make one word, at two bits each. An owner times this is a page that it wholly owns. */
const EVERY_GRANULE = 0x55555555;

const owners = new Int32Array(MEMORY_BYTES >> PAGE_SHIFT);
/** By granule. */
const places = new Map<number, string>();
let highestPage = 0;

atBoot(() => {
  owners.fill(OWNED_BY_DRIVER, 0, highestPage + 1);
  places.clear();
  highestPage = 0;
});

/** Where an address's owner lies in its page's word. */
function shiftOf(address: vm_paddr_t): number {
  return ((address & PAGE_MASK) >> GRANULE_SHIFT) << 1;
}

/** The bits of a page's word that stand for the bytes from `first` to `last`. */
function bitsOf(page: number, first: vm_paddr_t, last: vm_paddr_t): number {
  const from = page === first >> PAGE_SHIFT ? -1 << shiftOf(first) : -1;
  return page === last >> PAGE_SHIFT ? from & ~(-4 << shiftOf(last)) : from;
}

export function setOwner(start: vm_paddr_t, length: number, owner: Owner): void {
  if (checks.enabled) recordOwner(start, start + length - 1, owner);
}

function recordOwner(first: vm_paddr_t, last: vm_paddr_t, owner: Owner): void {
  if (last < first) return;
  const lastPage = last >> PAGE_SHIFT;
  for (let page = first >> PAGE_SHIFT; page <= lastPage; page++) {
    const bits = bitsOf(page, first, last);
    owners[page] = (owners[page] & ~bits) | (Math.imul(owner, EVERY_GRANULE) & bits);
  }
  if (lastPage > highestPage) highestPage = lastPage;
  if (checks.recordPlaces && owner !== OWNED_BY_DRIVER) recordPlace(first, last);
}

function recordPlace(first: vm_paddr_t, last: vm_paddr_t): void {
  const place = here();
  for (let i = first >> GRANULE_SHIFT; i <= last >> GRANULE_SHIFT; i++) places.set(i, place);
}

/** Why a device may not touch these bytes, or null if it may. */
export function ownershipFault(start: vm_paddr_t, length: number, deviceWrites: boolean): string | null {
  const last = start + length - 1;
  const forbidden = deviceWrites ? -1 : Math.imul(OWNED_BY_NOBODY, EVERY_GRANULE);
  for (let page = start >> PAGE_SHIFT; page <= last >> PAGE_SHIFT; page++) {
    const faults = owners[page] & forbidden & bitsOf(page, start, last);
    if (faults !== 0) return describeFirst(page, faults);
  }
  return null;
}

function describeFirst(page: number, faults: number): string {
  const shift = (31 - Math.clz32(faults & -faults)) & ~1;
  const place = places.get((page << (PAGE_SHIFT - GRANULE_SHIFT)) + (shift >> 1));
  const by = place === undefined ? "" : ` by ${place}`;
  const wasFreed = ((owners[page] >> shift) & OWNED_BY_NOBODY) !== 0;
  return wasFreed ? `the memory was freed${by}` : `the stack still holds the buffer, passed up${by}`;
}
