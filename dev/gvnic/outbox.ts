/**
 * The way by which a queue tells the driver of finished work: some writes, and then an event for its block. They go
 * straight through, unless a fault holds them back. Held events keep their order.
 */

import type { Chip } from "./chip";
import type { FaultSetting } from "./faults";
import type { Queue } from "./queue";
import { RAM_SCRATCH } from "./ram";

/** What a real DQO device gathers before it writes [iPXE's history]. */
const COALESCED_BYTES = 128;

interface HeldWrite {
  readonly what: string;
  readonly address: number;
  readonly bytes: Uint8Array;
}

export class Outbox {
  private heldBy: FaultSetting | null = null;
  /** The present event has had its first write. */
  private open = false;
  private writes: HeldWrite[] = [];
  private events: HeldWrite[][] = [];
  private heldBytes = 0;

  constructor(
    private readonly chip: Chip,
    private readonly queue: Queue,
  ) {}

  get holding(): boolean {
    return this.heldBy !== null;
  }

  write(what: string, address: number, ramOffset: number, length: number): void {
    if (this.chip.faults.armed && !this.open && this.heldBy === null) this.considerHolding();
    this.open = true;
    if (this.heldBy === null) this.queue.write(what, address, ramOffset, length);
    else this.holdWrite(what, address, ramOffset, length);
  }

  /** Ends an event, which filled `ringBytes` of a DQO completion ring. */
  commit(ringBytes = 0): void {
    this.open = false;
    if (this.heldBy === null) this.announce();
    else this.holdEvent(this.heldBy, ringBytes);
  }

  beforeArming(): void {
    if (this.heldBy === null) return;
    const { info, params } = this.heldBy;
    if (info.name === "completion-coalesce" || (info.name === "event-at-ack" && params.side === 0)) this.release();
  }

  afterArming(): void {
    if (this.heldBy?.info.name === "event-at-ack") this.release();
  }

  discard(): void {
    this.chip.faults.forget(this);
    this.heldBy = null;
    this.events = [];
    this.heldBytes = 0;
  }

  private holdWrite(what: string, address: number, ramOffset: number, length: number): void {
    this.writes.push({ what, address, bytes: this.chip.ram.slice(ramOffset, ramOffset + length) });
  }

  private holdEvent(fault: FaultSetting, ringBytes: number): void {
    this.events.push(this.writes);
    this.writes = [];
    this.heldBytes += ringBytes;
    if (fault.info.name === "completion-coalesce" && this.heldBytes >= COALESCED_BYTES) this.release();
  }

  private considerHolding(): void {
    const { faults } = this.chip;
    const { id, direction, dqo, block } = this.queue;
    let fault: FaultSetting | null = null;
    if (direction === "tx") fault = faults.fire("tx-hold-completions", id) ?? faults.fire("tx-completion-delay", id);
    else if (dqo) fault = faults.fire("rx-completion-trickle", id);
    if (!block.armed) fault ??= faults.fire(dqo ? "completion-coalesce" : "event-at-ack", id);
    this.heldBy = fault;
    if (fault === null) return;

    if (fault.info.name === "rx-completion-trickle") this.trickle(fault);
    else faults.later(fault, this, () => this.release(), fault.info.params.delay ? fault.params.delay : Infinity);
  }

  private trickle(fault: FaultSetting): void {
    const { faults } = this.chip;
    faults.later(fault, this, () => {
      if (this.events.length <= 1 || faults.setting(fault.info.name) === undefined) return this.release();
      this.trickle(fault);
      this.replay(this.events.splice(0, 1));
    });
  }

  private release(): void {
    const { events } = this;
    this.discard();
    this.replay(events);
  }

  private replay(events: readonly HeldWrite[][]): void {
    for (const { what, address, bytes } of events.flat()) {
      this.chip.ram.set(bytes, RAM_SCRATCH);
      this.queue.write(what, address, RAM_SCRATCH, bytes.length);
    }
    this.announce();
  }

  private announce(): void {
    const { queue } = this;
    const { faults } = this.chip;
    queue.shown();
    if (!(faults.armed && queue.direction === "tx" && faults.fire("tx-lose-interrupt", queue.id))) queue.block.signal();
  }
}
