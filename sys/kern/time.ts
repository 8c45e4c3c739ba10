/** getbintime(9) and pause(9), on the virtual clock. */

import { NS_PER_SECOND, scheduler } from "./scheduler";

export const hz = 1000;
/** One second as an sbintime_t, which is fixed point with 32 bits of fraction. */
export const SBT_1S = 2 ** 32;
export const tick_sbt = SBT_1S / hz;

/** Every kernel boots at the start of 2026, UTC. */
const BOOT_SECONDS = 1_767_225_600;
const FRAC_PER_NS = 2 ** 64 / NS_PER_SECOND;

export class bintime {
  sec = 0;
  /** In units of 2^-64 seconds. */
  frac = 0;
}

export function getbintime(bt: bintime): void {
  const { now } = scheduler;
  const uptime = Math.floor(now / NS_PER_SECOND);
  bt.sec = BOOT_SECONDS + uptime;
  bt.frac = (now - uptime * NS_PER_SECOND) * FRAC_PER_NS;
}

export function sbttons(sbt: number): number {
  return Math.round((sbt / SBT_1S) * NS_PER_SECOND);
}

/** Sleeps for at least one tick. */
export async function pause(wmesg: string, ticks: number): Promise<void> {
  await scheduler.sleepFor(wmesg, sbttons(Math.max(ticks, 1) * tick_sbt));
}
