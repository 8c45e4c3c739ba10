/** sx(9), held exclusively. Its owner may sleep. */

import { checks } from "../libkern/checks";
import { lock_object } from "./lock";
import { scheduler } from "./scheduler";
import { SleepQueue } from "./sleepqueue";
import { checkLockOrder } from "./witness";

export const SA_UNLOCKED = 0x00;
export const SA_XLOCKED = 0x04;

export class sx extends lock_object {
  readonly waiters = new SleepQueue();

  constructor() {
    super("sx");
  }
}

export function sx_init(lock: sx, description: string): void {
  lock.init("sx_init", description, description);
}

export function sx_destroy(lock: sx): void {
  lock.destroy("sx_destroy");
}

export async function sx_xlock(lock: sx): Promise<void> {
  const thread = scheduler.curthread;
  lock.assertInitialized("sx_xlock");
  if (lock.owner === thread) lock.fail("sx_xlock", "is not recursive, but was recursed on");
  if (checks.enabled) {
    scheduler.assertMaySleep(`sx_xlock("${lock.name}")`);
    checkLockOrder(thread.locks, lock, false);
  }
  while (lock.owner !== null) {
    await lock.waiters.sleep(lock.name, lock.owner);
    lock.assertInitialized("sx_xlock");
  }
  lock.take();
}

export function sx_unlock(lock: sx): void {
  lock.assertOwned("sx_unlock");
  lock.drop();
  lock.waiters.wakeup();
}

export function sx_assert(lock: sx, what: typeof SA_XLOCKED | typeof SA_UNLOCKED): void {
  if (!checks.enabled) return;
  if (what === SA_XLOCKED) lock.assertOwned("sx_assert");
  else lock.assertNotOwned("sx_assert");
}
