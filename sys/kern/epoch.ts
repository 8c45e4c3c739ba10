/** The network epoch of epoch(9). One thread runs at a time, so all that remains is its ban on sleeping. */

import { callers, checks } from "../libkern/checks";
import { panic } from "../libkern/panic";
import { scheduler } from "./scheduler";

export function NET_EPOCH_ENTER(): void {
  scheduler.curthread.netEpochDepth++;
}

export function NET_EPOCH_EXIT(): void {
  const thread = scheduler.curthread;
  if (thread.netEpochDepth === 0) outside("NET_EPOCH_EXIT");
  thread.netEpochDepth--;
}

export function NET_EPOCH_ASSERT(): void {
  if (checks.enabled && scheduler.curthread.netEpochDepth === 0) outside("NET_EPOCH_ASSERT");
}

function outside(call: string): never {
  return panic(`${call}: ${callers()} is not in the network epoch`);
}
