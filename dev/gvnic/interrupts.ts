/**
 * A notification block: one MSI-X vector, and the doorbell that arms it. An event sets `pending`. Whenever the block
 * is both armed and pending, it clears both and interrupts.
 *
 *  GQI  bit 31 ACK, 30 MASK, 29 EVENT; any write without MASK arms    [gve_rx_intr, gve_rx_cleanup_tq]
 *  DQO  bit 0 arms, 1 clears pending, 3-16 set a least interval       [gve_rx_cleanup_tq_dqo]
 *
 * The interval is not modelled: interrupting sooner is safe.
 */

import type { Chip } from "./chip";
import type { DoorbellTarget } from "./doorbells";
import type { Queue } from "./queue";

const GQI_ACK = 1 << 31;
const GQI_MASK = 1 << 30;
const DQO_ENABLE = 1 << 0;
const DQO_CLEAR_PENDING = 1 << 1;

export class NotifyBlock implements DoorbellTarget {
  readonly name: string;
  armed = false;
  pending = false;
  private queues: readonly Queue[] = [];

  constructor(
    private readonly chip: Chip,
    readonly index: number,
    readonly vector: number,
    readonly doorbell: number,
    private readonly dqo: boolean,
  ) {
    this.name = `block${index}`;
  }

  attach(queue: Queue): void {
    // ASSUMED: a GQI block starts armed, since Nanos never unmasks one.
    if (this.queues.length === 0) this.armed = !this.dqo;
    this.queues = [...this.queues, queue];
  }

  detach(queue: Queue): void {
    this.queues = this.queues.filter((other) => other !== queue);
    if (this.queues.length > 0) return;
    this.armed = this.pending = false;
    this.chip.faults.forget(this);
  }

  /** An event, which must already be in memory. */
  signal(): void {
    this.pending = true;
    if (this.armed) this.interrupt();
  }

  ring(value: number): void {
    const { queues } = this;
    // Drivers mask blocks whose queues are gone [gve_down]. An interrupt would follow a null pointer [gve_tx_intr].
    if (queues.length === 0) return;
    const arms = this.dqo ? (value & DQO_ENABLE) !== 0 : (value & GQI_MASK) === 0;
    if (arms) for (let i = 0; i < queues.length; i++) queues[i].beforeArming();
    this.updatePending(value);
    this.armed = arms;
    if (!arms) return;
    if (this.pending) this.interrupt();
    for (let i = 0; i < queues.length; i++) queues[i].afterArming();
  }

  private updatePending(value: number): void {
    const { faults } = this.chip;
    if (this.dqo) {
      if (value & DQO_CLEAR_PENDING) this.pending = false;
    } else if (value === 0) {
      // The unmask at up. FreeBSD discards an interrupt that comes before it, and does not poll, so repeat that one.
      if (!this.armed) this.pending = true;
    } else if (faults.armed && value & GQI_ACK && this.pending && faults.fire("ack-forgets-pending")) {
      this.pending = false;
    }
  }

  private interrupt(): void {
    const { chip } = this;
    this.armed = this.pending = false;
    if (!(chip.faults.armed && this.interruptLater())) chip.interrupt(this.name, this.vector);
  }

  private interruptLater(): boolean {
    const { chip } = this;
    const fault = chip.faults.fire("interrupt-delay");
    if (fault !== null) chip.faults.later(fault, this, () => chip.interrupt(this.name, this.vector));
    return fault !== null;
  }
}
