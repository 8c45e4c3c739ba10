/** What all run-time checks share: their switches, the notion of a place, and the complaints so far. */

import { atBoot } from "./sysinit";

export const checks = {
  /** Like a kernel built with INVARIANTS and WITNESS. */
  enabled: true,
  /** Whether a place is a stack, which is slow to take, or only the name of a thread. */
  recordPlaces: false,
  /** The running thread, kept current by the scheduler. */
  thread: { name: "host" },
};

const FRAMES_IN_A_PLACE = 3;
const SHIM_FRAME = /(?<!tests)[\\/]sys[\\/](libkern|vm|kern|net|netinet)[\\/]|node:|<anonymous>\)?$/;

/** The nearest callers outside the shim. For a report, where speed does not matter. */
export function callers(): string {
  const frames = (new Error().stack ?? "").split("\n").filter((line) => /^\s+at /.test(line) && !SHIM_FRAME.test(line));
  const calls = frames.slice(0, FRAMES_IN_A_PLACE).map((line) => line.trim().slice("at ".length));
  return calls.length > 0 ? `${checks.thread.name} at ${calls.join(" < ")}` : checks.thread.name;
}

/** A place to remember in case it matters later. */
export function here(): string {
  return checks.recordPlaces ? callers() : checks.thread.name;
}

const MAX_COMPLAINTS = 100;
let recorded = new Set<string>();
let listeners: ((complaint: string) => void)[] = [];
atBoot(() => {
  recorded = new Set();
  listeners = [];
});

/** Reports a broken rule that the kernel can outlive, once. Shutdown fails if there was any. */
export function complain(complaint: string): void {
  if (recorded.has(complaint) || recorded.size >= MAX_COMPLAINTS) return;
  recorded.add(complaint);
  for (const listener of listeners) listener(complaint);
}

/** Lasts until the next boot. */
export function onComplaint(listener: (complaint: string) => void): void {
  listeners.push(listener);
}

/** Returns the complaints so far, and forgets them. */
export function takeComplaints(): string[] {
  const taken = [...recorded];
  recorded.clear();
  return taken;
}
