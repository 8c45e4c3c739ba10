/** Finds threads that wait for each other, at the moment when the last of them goes to sleep. */

import { callers } from "../libkern/checks";
import { panic } from "../libkern/panic";
import type { Thread } from "./thread";

export function describeSleeper({ name, wmesg, locks }: Thread): string {
  const holding = locks.map((lock) => `, holding "${lock.name}" (taken by ${lock.place})`).join("");
  return `${name} sleeps on "${wmesg}"${holding}`;
}

/** Panics if the running thread, which is about to sleep, would close a cycle. */
export function refuseDeadlock(thread: Thread): void {
  const cycle = [thread];
  for (let next = thread.blocker; next !== thread; next = next.blocker) {
    if (next?.state !== "asleep") return;
    cycle.push(next);
  }
  const waits = cycle.map((sleeper) => `\n  ${describeSleeper(sleeper)}, waiting for ${sleeper.blocker?.name}`);
  panic(`deadlock:${waits.join("")}\n  now ${callers()}`);
}
