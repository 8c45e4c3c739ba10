/** The console of a bridge. A command has the machine to itself, except while it waits: then traffic flows. */

import { NS_PER_MS } from "../../sys/kern/scheduler";
import type { Write } from "../console/process";
import type { Shell } from "../console/shell";
import type { Bridge } from "./bridge";

/** How often a command that waits looks at what the traffic has brought it. */
const POLL_MS = 20;

export class BridgeConsole {
  private readonly interruption = new AbortController();
  private lastLine: Promise<void> = Promise.resolve();
  private giveBack = (): void => {};

  constructor(
    private readonly bridge: Bridge,
    private readonly shell: Shell,
    private readonly output: { readonly stdout: Write; readonly stderr: Write },
  ) {}

  /** Runs a line after those before it. A panic fails the bridge. */
  type(line: string): Promise<void> {
    return (this.lastLine = this.lastLine.then(() => this.run(line)));
  }

  /** Interrupts the line that runs, and drops the rest. It must come before the bridge stops. */
  stop(): Promise<void> {
    this.interruption.abort();
    return this.lastLine;
  }

  private async run(line: string): Promise<void> {
    const { signal } = this.interruption;
    if (signal.aborted) return;
    await this.borrow();
    try {
      await this.shell.run(line, { ...this.output, signal, passTime: (ns) => this.passTime(ns) });
    } catch (error) {
      this.bridge.fail(error);
    } finally {
      this.giveBack();
    }
  }

  private borrow(): Promise<void> {
    return new Promise((borrowed) =>
      this.bridge.between(() => {
        borrowed();
        return new Promise<void>((resolve) => (this.giveBack = resolve));
      }),
    );
  }

  private async passTime(ns: number): Promise<void> {
    this.giveBack();
    await new Promise((resolve) => setTimeout(resolve, Math.min(ns / NS_PER_MS, POLL_MS)));
    await this.borrow();
  }
}
