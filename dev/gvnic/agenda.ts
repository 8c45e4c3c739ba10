/** Work that a fault has put off. Only faults come here, so it may allocate. */

import type { DeviceHost, DeviceTimer } from "../pci/deviceModel";

interface Item {
  /** Infinity for work that waits until its cause is gone. */
  dueNs: number;
  readonly cause: string;
  readonly owner: object;
  readonly action: () => void;
}

export class Agenda {
  /** By time, and then by arrival. */
  private items: Item[] = [];
  private readonly timer: DeviceTimer;

  constructor(private readonly host: DeviceHost) {
    this.timer = host.timer(() => this.runDue());
  }

  add(cause: string, owner: object, delayNs: number, action: () => void): void {
    const dueNs = this.host.now() + delayNs;
    const position = this.items.findLastIndex((item) => item.dueNs <= dueNs) + 1;
    this.items.splice(position, 0, { dueNs, cause, owner, action });
    if (position === 0) this.restartTimer();
  }

  cancel(owner: object): void {
    if (this.items.length === 0) return;
    this.items = this.items.filter((item) => item.owner !== owner);
    this.restartTimer();
  }

  /** Makes the work of one cause due now. */
  hurry(cause: string): void {
    const now = this.host.now();
    for (const item of this.items) if (item.cause === cause) item.dueNs = Math.min(item.dueNs, now);
    this.items.sort((a, b) => (a.dueNs === b.dueNs ? 0 : a.dueNs - b.dueNs));
    this.restartTimer();
  }

  private runDue(): void {
    // One item a turn, so that the driver can run between two.
    const item = this.items.shift();
    this.restartTimer();
    item?.action();
  }

  private restartTimer(): void {
    const dueNs = this.items[0]?.dueNs ?? Infinity;
    if (dueNs === Infinity) this.timer.cancel();
    else this.timer.start(Math.max(0, dueNs - this.host.now()));
  }
}
