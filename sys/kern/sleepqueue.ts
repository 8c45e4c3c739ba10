/** Threads that wait for one thing, as in sleepqueue(9). */

import { scheduler } from "./scheduler";
import type { Thread } from "./thread";

export class SleepQueue {
  private sleepers: Thread[] = [];

  /** `blocker` is the one thread that can end the wait, if that is known. */
  sleep(wmesg: string, blocker: Thread | null = null): Promise<void> {
    const thread = scheduler.curthread;
    const woken = scheduler.sleep(wmesg, blocker);
    this.sleepers.push(thread);
    return woken;
  }

  wakeup(): void {
    if (this.sleepers.length === 0) return;
    for (const thread of this.sleepers) scheduler.wake(thread);
    this.sleepers = [];
  }
}
