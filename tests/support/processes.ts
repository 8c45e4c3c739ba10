/** Waiting for other processes, which keep their own time. */

import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";

/** Polls until the condition holds. `what` completes "gave up waiting for". */
export async function until(condition: () => boolean | Promise<boolean>, what: () => string, patienceMs = 30_000) {
  for (const deadline = Date.now() + patienceMs; !(await condition()); await sleep(10)) {
    if (Date.now() > deadline) throw new Error(`gave up waiting for ${what()}`);
  }
}

/** On Linux. A zombie does not count. */
export function isRunning(pid: number) {
  try {
    return !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, "utf8"));
  } catch {
    return false;
  }
}

/** On Linux. */
export function childrenOf(pid: number) {
  return (readFileSync(`/proc/${pid}/task/${pid}/children`, "utf8").match(/\d+/g) ?? []).map(Number);
}
