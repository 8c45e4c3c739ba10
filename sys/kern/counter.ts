/** counter(9). A counter is a plain number, exact below 2^53. */

import { callers, checks, here } from "../libkern/checks";
import { FailPoint } from "../libkern/failPoint";
import { Ledger } from "../libkern/ledger";
import { panic } from "../libkern/panic";
import { checkWaitFlags } from "./malloc";
import { scheduler } from "./scheduler";

export class Counter {
  count = 0;
  freedBy: string | null = null;
}

export type counter_u64_t = Counter | null;

const counters = new Ledger("counter");
const allocFails = new FailPoint("counter_u64_alloc");

function unusable(call: string, c: counter_u64_t): never {
  if (c === null) panic(`${call}: page fault: the counter is NULL\n  now ${callers()}`);
  return panic(`${call}: use of a freed counter\n  freed by ${c.freedBy}\n  now ${callers()}`);
}

export function counter_u64_alloc(flags: number): counter_u64_t {
  if (!checkWaitFlags("counter_u64_alloc", flags) && allocFails.evaluate() !== 0) return null;
  const c = new Counter();
  counters.acquire(c);
  return c;
}

export function counter_u64_free(c: counter_u64_t): void {
  if (c === null) return;
  if (c.freedBy !== null) {
    panic(`counter_u64_free: double free of a counter\n  first freed by ${c.freedBy}\n  now ${callers()}`);
  }
  c.freedBy = here();
  counters.release(c);
}

export function counter_u64_add(c: counter_u64_t, inc: number): void {
  if (c === null || c.freedBy !== null) unusable("counter_u64_add", c);
  c.count += inc;
}

/** As on amd64, this is legal outside `counter_enter` too. */
export function counter_u64_add_protected(c: counter_u64_t, inc: number): void {
  if (c === null || c.freedBy !== null) unusable("counter_u64_add_protected", c);
  c.count += inc;
}

export function counter_u64_fetch(c: counter_u64_t): number {
  if (c === null || c.freedBy !== null) unusable("counter_u64_fetch", c);
  return c.count;
}

export function counter_u64_zero(c: counter_u64_t): void {
  if (c === null || c.freedBy !== null) unusable("counter_u64_zero", c);
  c.count = 0;
}

/** On some architectures this opens a critical section, so the checks hold a driver to the rules of one. */
export function counter_enter(): void {
  if (checks.enabled) enterCritical();
}

export function counter_exit(): void {
  if (checks.enabled) exitCritical();
}

function enterCritical(): void {
  scheduler.curthread.criticalDepth++;
}

function exitCritical(): void {
  if (scheduler.curthread.criticalDepth-- === 0) unbalancedExit();
}

function unbalancedExit(): never {
  scheduler.curthread.criticalDepth = 0;
  return panic(`counter_exit: no counter_enter came before it\n  now ${callers()}`);
}
