/**
 * witness(4). Locks of one type, or failing that of one name, form a class. The first time that a thread takes one
 * class while it holds another fixes their order, and a later reversal is reported even if it did not deadlock.
 */

import { callers, complain, here } from "../libkern/checks";
import { atBoot } from "../libkern/sysinit";
import type { HeldLock } from "./thread";

/** For each class, the classes that have been taken while it was held, and where that first happened. */
let orders = new Map<string, Map<string, string>>();
/** For each class, those that it has been reported against. */
let reported = new Map<string, Set<string>>();
atBoot(() => {
  orders = new Map();
  reported = new Map();
});

/** The known orders that lead from one class to another, or null if none do. */
function findOrder(from: string, to: string, seen = new Set<string>()): string[] | null {
  if (from === to) return [];
  if (seen.has(from)) return null;
  seen.add(from);
  for (const [next, place] of orders.get(from) ?? []) {
    const rest = findOrder(next, to, seen);
    if (rest !== null) return [`"${from}" before "${next}" was established by ${place}`, ...rest];
  }
  return null;
}

function learnOrder(held: HeldLock, lock: HeldLock): void {
  const opposite = findOrder(lock.lockClass, held.lockClass);
  if (opposite === null) {
    orders.set(held.lockClass, (orders.get(held.lockClass) ?? new Map<string, string>()).set(lock.lockClass, here()));
    return;
  }
  reported.set(held.lockClass, (reported.get(held.lockClass) ?? new Set<string>()).add(lock.lockClass));
  const rule =
    opposite.length === 0 ? `acquiring duplicate lock of same type: "${lock.lockClass}"` : "lock order reversal:";
  const places = [`1st "${held.name}" taken by ${held.place}`, `2nd "${lock.name}" taken by ${callers()}`];
  complain([rule, ...places, ...opposite].join("\n  "));
}

/** Call before waiting for `lock`. A try cannot deadlock, so it needs no check. */
export function checkLockOrder(heldLocks: readonly HeldLock[], lock: HeldLock, duplicateOk: boolean): void {
  for (let i = 0; i < heldLocks.length; i++) {
    const { lockClass } = heldLocks[i];
    if (duplicateOk && lockClass === lock.lockClass) continue;
    if (orders.get(lockClass)?.has(lock.lockClass) || reported.get(lockClass)?.has(lock.lockClass)) continue;
    learnOrder(heldLocks[i], lock);
  }
}
