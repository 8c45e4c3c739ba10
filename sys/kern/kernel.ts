/** Booting and halting the shim. */

import { checks, takeComplaints } from "../libkern/checks";
import { describeLeaks } from "../libkern/ledger";
import { runBootInitialisers } from "../libkern/sysinit";
import { scheduler } from "./scheduler";

export interface KernelOptions {
  /** Decides every choice that the kernel makes. Default 1. */
  seed?: number;
  /** Leaks, locks and DMA. Default true. */
  checks?: boolean;
  /** Take a stack wherever a check may later want to say "allocated by" or "freed by". Slow. Default false. */
  recordPlaces?: boolean;
  /** The chance that devices and interrupts run at each register access, DMA sync or fence. Default 0. */
  races?: number;
}

/** Discards the kernel that is alive and starts a new one. Await `scheduler.idle()` first if it may be running. */
export function bootKernel(options: KernelOptions = {}): void {
  checks.enabled = options.checks ?? true;
  checks.recordPlaces = options.recordPlaces ?? false;
  scheduler.reset(options.seed ?? 1);
  scheduler.raceChance = options.races ?? 0;
  runBootInitialisers();
}

/** What is wrong with a kernel whose drivers have all gone: the checks' complaints, and leaks. */
export function auditKernel(): string[] {
  return checks.enabled ? [...takeComplaints(), ...describeLeaks()] : takeComplaints();
}
