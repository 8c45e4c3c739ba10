/**
 * malloc(9). Software structs are ordinary objects, so a caller builds the object where C passes its size, and
 * malloc accounts for it. The JavaScript heap never runs short, so neither does malloc, even with M_NOWAIT.
 */

import { callers, checks, here } from "../libkern/checks";
import { Ledger } from "../libkern/ledger";
import { panic } from "../libkern/panic";
import { atBoot } from "../libkern/sysinit";
import { scheduler } from "./scheduler";

export const M_NOWAIT = 0x0001;
export const M_WAITOK = 0x0002;
export const M_ZERO = 0x0100;
const WAIT_FLAGS = M_WAITOK | M_NOWAIT;

export interface malloc_type {
  readonly ks_shortdesc: string;
  readonly longdesc: string;
  readonly ledger: Ledger;
}

export function MALLOC_DEFINE(shortdesc: string, longdesc: string): malloc_type {
  return { ks_shortdesc: shortdesc, longdesc, ledger: new Ledger(`malloc ${shortdesc}`) };
}

export const M_DEVBUF = MALLOC_DEFINE("devbuf", "device driver memory");

/** The type of each live allocation, or the place where it was freed. */
let allocations = new WeakMap<object, malloc_type | string>();
let dependents = new WeakMap<object, Set<Dependent>>();
atBoot(() => {
  allocations = new WeakMap();
  dependents = new WeakMap();
});

/** A task or a callout, which is no longer usable once the struct that it works on has been freed. */
export interface Dependent {
  onFree(struct: object): void;
}

/** Tells `dependent` when `struct` is freed, alone or as an element of an array. */
export function watchFree(struct: unknown, dependent: Dependent): void {
  if (!checks.enabled || typeof struct !== "object" || struct === null) return;
  dependents.set(struct, (dependents.get(struct) ?? new Set<Dependent>()).add(dependent));
}

function tellDependents(addr: object): void {
  dependents.get(addr)?.forEach((dependent) => dependent.onFree(addr));
  if (!Array.isArray(addr)) return;
  const elements: readonly unknown[] = addr;
  for (const element of elements) {
    if (typeof element !== "object" || element === null || !dependents.has(element)) continue;
    // An element that has an allocation of its own is only pointed to by the array.
    if (!allocations.has(element)) tellDependents(element);
  }
}

/** Checks the flags of any allocator that takes M_WAITOK or M_NOWAIT. Returns whether it may wait. */
export function checkWaitFlags(call: string, flags: number): boolean {
  return (flags & WAIT_FLAGS) !== M_NOWAIT && checkMayWait(call, flags);
}

function checkMayWait(call: string, flags: number): true {
  if ((flags & WAIT_FLAGS) !== M_WAITOK) panic(`${call}: needs exactly one of M_WAITOK and M_NOWAIT`);
  if (checks.enabled) scheduler.assertMaySleep(`${call}(M_WAITOK)`);
  return true;
}

/** An empty array stands for a null pointer to an array. */
function isNoArray(addr: object): boolean {
  return Array.isArray(addr) && addr.length === 0;
}

export function malloc<T extends object>(object: T, type: malloc_type, flags: number): T {
  checkWaitFlags("malloc", flags);
  if (isNoArray(object)) return object;
  allocations.set(object, type);
  type.ledger.acquire(object);
  return object;
}

export function free(addr: object | null, type: malloc_type): void {
  if (addr === null || isNoArray(addr)) return;
  const state = allocations.get(addr);
  const what = state === type ? "" : `free(${type.ks_shortdesc}) by ${callers()}`;
  if (state === undefined) panic(`${what}: the object did not come from malloc`);
  if (typeof state === "string") panic(`${what}: double free; first freed by ${state}`);
  if (state !== type) panic(`${what}: the object was allocated as ${state.ks_shortdesc}`);
  if (checks.enabled) tellDependents(addr);
  allocations.set(addr, here());
  type.ledger.release(addr);
}
