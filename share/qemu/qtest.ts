/** Interrupts. QEMU's proxy has no MSI-X, so each message is a memory write over the qtest protocol. */

import { createInterface } from "node:readline";
import type { Duplex } from "node:stream";
import { hex } from "../../dev/gvnic/violations";

/** QEMU answers from its main loop, which may itself be waiting for the device, as for the monitor's `xp`. */
const FLUSH_PATIENCE_MS = 1000;

export class Qtest {
  private unanswered = 0;
  private onFlushed: (() => void) | null = null;

  constructor(private readonly socket: Duplex) {
    const answers = createInterface({ input: socket });
    // A lost connection means that QEMU is exiting, which is noticed elsewhere.
    answers.on("error", () => {});
    answers.on("line", (line) => {
      if (line !== "OK") throw new Error(`QEMU refused an interrupt: ${line}`);
      if (--this.unanswered === 0) this.onFlushed?.();
    });
  }

  readonly send = (address: number, data: number): void => {
    this.unanswered++;
    this.socket.write(`writel ${hex(address)} ${hex(data)}\n`);
  };

  /** Calls back when every message so far has reached the guest. Only one caller may wait at a time. */
  flush(then: () => void): void {
    if (this.unanswered === 0) return then();
    const done = (): void => {
      clearTimeout(patience);
      this.onFlushed = null;
      then();
    };
    const patience = setTimeout(done, FLUSH_PATIENCE_MS).unref();
    this.onFlushed = done;
  }
}
