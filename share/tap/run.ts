/** One run of gve tap: from opening the interfaces to the signal that ends it. */

import { createInterface } from "node:readline";
import type { QueueFormat } from "../../dev/gvnic/profiles";
import { onMessage } from "../../sys/kern/msgbuf";
import { UsageError } from "../bin/errors";
import { hostFiles } from "../bin/hostFiles";
import type { MachineFlags } from "../bin/options";
import { Shell } from "../console/shell";
import { Board } from "../machine/board";
import { bringUp, BringUpError } from "../machine/bringUp";
import { Bridge } from "./bridge";
import { BridgeConsole } from "./console";
import { describeCounters } from "./report";
import { checkTapName, TapDevice } from "./tapDevice";

export interface TapSettings extends MachineFlags {
  format: QueueFormat;
  console?: boolean;
}

const SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const;

/** timeout(1) sends its signal twice: to the process, and to its group. */
const ECHO_MS = 1000;

/** Resolves at the first signal. One that is too late to be its echo then ends the process in the usual way. */
function untilSignalled(): Promise<void> {
  return new Promise((resolve) => {
    const handle = (): void => {
      setTimeout(() => SIGNALS.forEach((signal) => process.off(signal, handle)), ECHO_MS).unref();
      resolve();
    };
    for (const signal of SIGNALS) process.on(signal, handle);
  });
}

/** Returns the function that stops reading. The bridge goes on after the end of the input. */
function readConsole(board: Board, bridge: Bridge): () => Promise<void> {
  const shell = new Shell({ nics: board.ports.map(({ device }) => device), files: hostFiles });
  const session = new BridgeConsole(bridge, shell, {
    stdout: (text: string) => void process.stdout.write(text),
    stderr: (text: string) => void process.stderr.write(text),
  });
  const lines = createInterface({ input: process.stdin, terminal: false });
  lines.on("line", (line) => void session.type(line));
  return () => {
    lines.close();
    process.stdin.destroy();
    return session.stop();
  };
}

async function bridgeUntilSignalled(stack: TapDevice, wire: TapDevice, settings: TapSettings): Promise<void> {
  const signalled = untilSignalled();
  const { format, seed, mtu } = settings;
  const board = await Board.powerOn({ seed, nics: [{ format, mtu }] });
  const [port] = board.ports;
  await bringUp(board, port, { mtu: port.device.spec.mtu }).catch((error: unknown) => {
    throw error instanceof BringUpError ? new UsageError(error.message) : error;
  });
  onMessage((text) => process.stderr.write(text));

  const bridge = new Bridge(port, stack, wire);
  const stopConsole = settings.console ? readConsole(board, bridge) : null;
  process.stderr.write(
    `${stack.name} - gve0 (${format}, MTU up to ${port.device.spec.mtu}) - ${wire.name}; Ctrl-C stops\n`,
  );
  try {
    await Promise.race([signalled, bridge.failure]);
  } catch (error) {
    throw error instanceof Error && !(error instanceof UsageError) ? board.explain(error) : error;
  } finally {
    await stopConsole?.();
    await bridge.stop();
  }
  process.stdout.write(describeCounters(port, bridge));
  await board.shutdown();
}

export async function runTap(stackName: string, wireName: string, settings: TapSettings): Promise<void> {
  if (settings.format === "gqi-rda") throw new UsageError("FreeBSD's driver has no gqi-rda: only gve qemu can use it");
  if (stackName === wireName) throw new UsageError(`the two interfaces must differ, but both are ${stackName}`);
  checkTapName(wireName);

  const stack = new TapDevice(stackName, { vnetHeader: true, offloads: true });
  let wire: TapDevice | undefined;
  try {
    wire = new TapDevice(wireName);
    await bridgeUntilSignalled(stack, wire, settings);
  } finally {
    stack.close();
    wire?.close();
  }
}
