/** sys/pcpu.h. */

import { scheduler } from "./scheduler";

export function curcpu(): number {
  return scheduler.curthread.cpu;
}
