/** callout(9). A handler is synchronous, so the only thread that can find it running is its own. */

import { callers, here } from "../libkern/checks";
import { Ledger } from "../libkern/ledger";
import { panic } from "../libkern/panic";
import { type Dependent, watchFree } from "./malloc";
import { scheduler, Timer } from "./scheduler";
import { sbttons, tick_sbt } from "./time";

const pendingCallouts = new Ledger("pending callout");

export class callout implements Dependent {
  /** Null until `callout_init`. */
  timer: Timer | null = null;
  /** The call to come. Null unless it is pending. */
  call: (() => void) | null = null;
  c_arg: unknown = null;
  name = "";
  scheduledBy = "";

  onFree(struct: object): void {
    if (struct === this.c_arg) refusePending("free", this, "its argument is freed");
  }
}

function refusePending(call: string, c: callout, when: string): void {
  if (c.call === null) return;
  panic(
    `${call}: callout ${c.name} is still pending when ${when}\n  scheduled by ${c.scheduledBy}\n  now ${callers()}`,
  );
}

/** Returns the call that was to come, if any. */
function unschedule(c: callout): (() => void) | null {
  const { call } = c;
  if (call === null) return null;
  c.call = null;
  c.timer?.cancel();
  pendingCallouts.release(c);
  return call;
}

export function callout_init(c: callout, mpsafe: boolean): void {
  if (!mpsafe) panic("callout_init: there is no Giant here, so a callout must be MP-safe");
  refusePending("callout_init", c, "it is initialized again");
  c.timer = new Timer("callout", "callout", () => unschedule(c)?.());
}

/** Returns 1 if it replaced a pending call, else 0. The call comes exactly on time, which meets any precision. */
export function callout_reset_sbt<A>(
  c: callout,
  sbt: number,
  _pr: number,
  fn: (arg: A) => void,
  arg: A,
  flags: number,
): number {
  if (c.timer === null) panic(`callout_reset: the callout was never initialized\n  now ${callers()}`);
  if (flags !== 0) panic(`callout_reset_sbt: unsupported flags 0x${flags.toString(16)}`);
  const replaced = unschedule(c) !== null;
  watchFree(arg, c);
  c.call = () => fn(arg);
  c.c_arg = arg;
  c.name = `${fn.name}()`;
  c.scheduledBy = here();
  c.timer.start(Math.max(sbttons(sbt), 1));
  pendingCallouts.acquire(c);
  return replaced ? 1 : 0;
}

/** Waits at least one tick. */
export function callout_reset<A>(c: callout, ticks: number, fn: (arg: A) => void, arg: A): number {
  return callout_reset_sbt(c, Math.max(ticks, 1) * tick_sbt, 0, fn, arg, 0);
}

export function callout_pending(c: callout): boolean {
  return c.call !== null;
}

/** Returns 0 if the handler is running, else 1 if a call was pending, else -1. Either way none is pending after. */
export function callout_stop(c: callout): number {
  const wasPending = unschedule(c) !== null;
  if (c.timer?.thread.state === "running") return 0;
  return wasPending ? 1 : -1;
}

// eslint-disable-next-line @typescript-eslint/require-await -- it may sleep in FreeBSD, so callers must allow for that
export async function callout_drain(c: callout): Promise<number> {
  scheduler.assertMaySleep("callout_drain");
  return callout_stop(c);
}
