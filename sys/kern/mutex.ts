/**
 * mutex(9), for default mutexes. A thread gives up the CPU only by sleeping, which it may not do with a mutex held,
 * so `mtx_lock` never has to wait and can be synchronous.
 */

import { checks } from "../libkern/checks";
import { panic } from "../libkern/panic";
import { lock_object } from "./lock";
import { scheduler } from "./scheduler";
import { checkLockOrder } from "./witness";

export const MTX_DEF = 0x00;
export const MTX_RECURSE = 0x04;
export const MTX_DUPOK = 0x10;

export const MA_NOTOWNED = 0x00;
export const MA_OWNED = 0x04;

export class mtx extends lock_object {
  opts = MTX_DEF;
  /** How many more times than once the owner holds it. */
  mtx_recurse = 0;

  constructor() {
    super("mutex");
  }
}

export function mtx_init(m: mtx, name: string, type: string | null, opts: number): void {
  if ((opts & ~(MTX_RECURSE | MTX_DUPOK)) !== 0)
    panic(`mtx_init: "${name}": unsupported options 0x${opts.toString(16)}`);
  m.init("mtx_init", name, type ?? name);
  m.opts = opts;
}

/** The caller may hold the mutex, once. */
export function mtx_destroy(m: mtx): void {
  if (mtx_owned(m) && m.mtx_recurse === 0) m.drop();
  m.destroy("mtx_destroy");
}

export function mtx_initialized(m: mtx): boolean {
  return m.initialized;
}

export function mtx_owned(m: mtx): boolean {
  return m.owner === scheduler.curthread;
}

function recurse(m: mtx): boolean {
  if (!mtx_owned(m) || (m.opts & MTX_RECURSE) === 0) return false;
  m.mtx_recurse++;
  return true;
}

function checkMayBlock(m: mtx): void {
  const { kind, criticalDepth, locks } = scheduler.curthread;
  if (kind === "interrupt") m.fail("mtx_lock", "may block, which an interrupt filter must not");
  if (criticalDepth > 0) m.fail("mtx_lock", "may block, which a critical section must not");
  checkLockOrder(locks, m, (m.opts & MTX_DUPOK) !== 0);
}

export function mtx_lock(m: mtx): void {
  m.assertInitialized("mtx_lock");
  if (m.owner === null) {
    if (checks.enabled) checkMayBlock(m);
    m.take();
  } else if (!recurse(m)) {
    m.fail("mtx_lock", mtx_owned(m) ? "is not recursive, but was recursed on" : "is held by a thread that cannot run");
  }
}

/** Fails if the caller itself holds a mutex that is not recursive. */
export function mtx_trylock(m: mtx): boolean {
  m.assertInitialized("mtx_trylock");
  if (m.owner !== null) return recurse(m);
  m.take();
  return true;
}

export function mtx_unlock(m: mtx): void {
  m.assertOwned("mtx_unlock");
  if (m.mtx_recurse > 0) m.mtx_recurse--;
  else m.drop();
}

export function mtx_assert(m: mtx, what: typeof MA_OWNED | typeof MA_NOTOWNED): void {
  if (!checks.enabled) return;
  if (what === MA_OWNED) m.assertOwned("mtx_assert");
  else m.assertNotOwned("mtx_assert");
}
