/** One run of QEMU with the device attached, from the checks before it to the exit status after it. */

import { constants } from "node:os";
import { Gvnic } from "../../dev/gvnic/gvnic";
import type { GvnicConfig } from "../../dev/gvnic/profiles";
import { formatViolation } from "../../dev/gvnic/violations";
import { counted } from "../../sys/libkern/printf";
import { UsageError } from "../bin/errors";
import { serveControl, setFault } from "./control";
import { debianGuestArguments } from "./debianGuest";
import { GuestMemory } from "./guestMemory";
import { ProxyLink } from "./proxyLink";
import { planQemu } from "./qemuArguments";
import { QemuHost } from "./qemuHost";
import { checkQemu, type QemuExit, QemuProcess } from "./qemuProcess";
import { Qtest } from "./qtest";
import { traceToFile } from "./traceFile";
import { wireToPort, wireToTap } from "./wires";

const SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT"] as const;
/** A driver in a loop must not bury the guest's console. The trace has them all. */
const VIOLATIONS_SHOWN = 20;

export interface QemuRun extends Pick<GvnicConfig, "format" | "profile" | "mtu"> {
  readonly seed: number;
  /** The program. */
  readonly qemu: string;
  readonly debian?: boolean;
  readonly tap?: string;
  readonly trace?: string;
  readonly control?: string;
  readonly fault?: readonly string[];
}

const say = (text: string): void => void process.stderr.write(`gve: ${text}\n`);

function buildDevice(memory: GuestMemory, { format, profile, mtu, seed, fault = [] }: QemuRun): QemuHost<Gvnic> {
  const host = new QemuHost(memory, (slot) => new Gvnic(slot, { format, profile, mtu, seed }));
  const device = host.model;
  device.onViolation((violation) => {
    if (device.counters.violations <= VIOLATIONS_SHOWN) say(`device violation ${formatViolation(violation)}`);
  });
  try {
    for (const text of fault) setFault(device, text);
  } catch (error) {
    host.stop();
    throw error instanceof RangeError ? new UsageError(error.message) : error;
  }
  return host;
}

/** Serves QEMU until it has exited. A signal or an error, wherever it is thrown, ends QEMU first. */
async function serve(qemu: QemuProcess, host: QemuHost): Promise<QemuExit> {
  const errors: Error[] = [];
  const signals: NodeJS.Signals[] = [];
  const onSignal = (signal: NodeJS.Signals): void => {
    // A terminal that hangs up may say so twice, and QEMU needs its time to flush the disks.
    if (signals.push(signal) === 1 || signal !== "SIGHUP") qemu.terminate();
  };
  const onError = (error: Error): void => {
    if (errors.push(error) === 1) qemu.terminate();
    qemu.disconnect();
  };
  for (const signal of SIGNALS) process.on(signal, onSignal);
  process.on("uncaughtException", onError);

  const qtest = new Qtest(qemu.qtest);
  host.sendMessage = qtest.send;
  new ProxyLink(qemu.proxy, host, qtest);
  const exit = await qemu.exited;

  process.off("uncaughtException", onError);
  for (const signal of SIGNALS) process.off(signal, onSignal);
  if (signals.length > 0) return { signal: signals[0] };
  if (errors.length > 0) throw errors[0];
  if ("signal" in exit) say(`QEMU died of ${exit.signal}`);
  return exit;
}

/** Runs every step, last first, even if one throws. */
async function undo(steps: (() => void | Promise<void>)[]): Promise<void> {
  const step = steps.pop();
  if (step === undefined) return;
  try {
    await step();
  } finally {
    await undo(steps);
  }
}

/** Returns QEMU's exit status; 128 plus the number of a signal that ended the run; or else 1 after a violation. */
export async function runQemu(run: QemuRun, userArgs: readonly string[]): Promise<number> {
  const { memoryBytes, args } = planQemu(userArgs);
  checkQemu(run.qemu);

  const memory = new GuestMemory(memoryBytes);
  const cleanups: (() => void | Promise<void>)[] = [() => memory.close()];
  try {
    const host = buildDevice(memory, run);
    const device = host.model;
    cleanups.push(() => host.stop());
    const guestArgs = run.debian ? debianGuestArguments(say) : [];
    cleanups.push(run.tap === undefined ? await wireToPort(device, run.seed) : wireToTap(device, run.tap));
    if (run.control !== undefined) cleanups.push(await serveControl(device, run.control));
    // Last, so that a run which cannot start leaves an older trace alone.
    if (run.trace !== undefined) cleanups.push(traceToFile(device, run.trace));

    const exit = await serve(await QemuProcess.start(run.qemu, [...guestArgs, ...args], memory.fd), host);
    const { violations } = device.counters;
    if (violations > 0) say(`the device saw ${counted(violations, "violation")}`);
    if ("signal" in exit) return 128 + constants.signals[exit.signal];
    return exit.status || Math.min(violations, 1);
  } finally {
    await undo(cleanups);
  }
}
