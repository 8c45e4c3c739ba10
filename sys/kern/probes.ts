/** Lets a tool watch the kernel, as sdt(9) would. A probe only listens, and a boot clears them all. */

import { atBoot } from "../libkern/sysinit";
import type { task } from "./taskqueue";
import type { Thread } from "./thread";

class Probes {
  /** A thread is about to get the CPU. */
  dispatch: ((thread: Thread) => void) | null = null;
  /** A task that was not queued is about to be. */
  taskEnqueue: ((task: task) => void) | null = null;
  /** A task's function is about to be called. */
  taskRun: ((task: task) => void) | null = null;
  dmamapSync: (() => void) | null = null;
}

export const probes = new Probes();
atBoot(() => Object.assign(probes, new Probes()));
