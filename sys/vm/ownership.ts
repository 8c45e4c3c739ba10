/** Records which memory a device must leave alone, for the DMA checks. Kept only while checks are on. */

import { checks, here } from "../libkern/checks";
import { atBoot } from "../libkern/sysinit";
import { MEMORY_BYTES, type vm_paddr_t } from "./memory";

export const OWNED_BY_DRIVER = 0;
export const OWNED_BY_STACK = 1;
export const OWNED_BY_NOBODY = 2;
export type Owner = typeof OWNED_BY_DRIVER | typeof OWNED_BY_STACK | typeof OWNED_BY_NOBODY;

/** The smallest buffer is an mbuf, so no two buffers share a granule of this size. */
const GRANULE_SHIFT = 8;

const owners = new Uint8Array(MEMORY_BYTES >> GRANULE_SHIFT);
const places = new Map<number, string>();
let highWater = 0;

atBoot(() => {
  owners.fill(OWNED_BY_DRIVER, 0, highWater);
  places.clear();
  highWater = 0;
});

export function setOwner(start: vm_paddr_t, length: number, owner: Owner): void {
  if (checks.enabled) recordOwner(start, length, owner);
}

function recordOwner(start: vm_paddr_t, length: number, owner: Owner): void {
  if (length === 0) return;
  const first = start >> GRANULE_SHIFT;
  const end = ((start + length - 1) >> GRANULE_SHIFT) + 1;
  for (let i = first; i < end; i++) owners[i] = owner;
  if (end > highWater) highWater = end;
  if (checks.recordPlaces && owner !== OWNED_BY_DRIVER) recordPlace(first, end);
}

function recordPlace(first: number, end: number): void {
  const place = here();
  for (let i = first; i < end; i++) places.set(i, place);
}

/** Why a device may not touch these bytes, or null if it may. */
export function ownershipFault(start: vm_paddr_t, length: number, deviceWrites: boolean): string | null {
  const last = (start + length - 1) >> GRANULE_SHIFT;
  for (let i = start >> GRANULE_SHIFT; i <= last; i++) {
    const owner = owners[i];
    if (owner !== OWNED_BY_DRIVER && (owner !== OWNED_BY_STACK || deviceWrites)) return describeOwner(i);
  }
  return null;
}

function describeOwner(granule: number): string {
  const by = places.has(granule) ? ` by ${places.get(granule)}` : "";
  const wasFreed = owners[granule] === OWNED_BY_NOBODY;
  return wasFreed ? `the memory was freed${by}` : `the stack still holds the buffer, passed up${by}`;
}
