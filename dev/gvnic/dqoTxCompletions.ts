/**
 * What a DQO transmit queue tells its driver.
 *
 *  DESCRIPTOR   the index after a descriptor with `report_event`; in ring order
 *  PACKET       a packet's tag, which frees its buffers; in any order
 *  MISS         the packet took a slow path. FreeBSD ignores it, so only a fault sends one  [gve_tx_cleanup_dqo]
 *  REINJECTION  follows a miss, in place of PACKET
 */

import { type Draft, draftOf } from "../../sys/libkern/structDraft";
import type { Chip } from "./chip";
import { CompletionRing } from "./completionRing";
import { DqoCompletionType, dqoTxCompletion } from "./descriptors";
import type { FaultSetting } from "./faults";
import type { RingInspection } from "./inspection";
import type { Queue, Ring } from "./queue";
import { RAM_TX_COMPLETIONS } from "./ram";

/** In the tag of a PACKET completion, the other way to say MISS. */
export const MISS_BIT = 0x8000;
const TAGS = 0x10000;
const LAST_TAG = MISS_BIT - 1;
const UNKNOWN_TYPE = 7;
const { DESCRIPTOR, PACKET, MISS, REINJECTION } = DqoCompletionType;

export class DqoTxCompletions {
  readonly size: number;
  private readonly ring: CompletionRing;
  private readonly entry: Draft<typeof dqoTxCompletion>;
  /** By tag. A packet is in flight until the driver can see its completion. */
  private readonly inFlight = new Uint8Array(TAGS);
  private inFlightCount = 0;
  /** The first `unseenCount` are tags that are completed, but not yet shown. */
  private readonly unseen: number[] = [];
  private unseenCount = 0;
  /** Descriptor completions that a fault has put off. */
  private readonly lateIndexes: number[] = [];

  constructor(
    private readonly chip: Chip,
    private readonly queue: Queue,
    ring: Ring,
    private readonly knowsAlternateMiss: boolean,
  ) {
    this.size = ring.size;
    this.ring = new CompletionRing(chip, queue.outbox, ring, dqoTxCompletion, RAM_TX_COMPLETIONS);
    this.entry = draftOf(dqoTxCompletion, chip.view);
    this.entry.id = queue.id;
  }

  get full(): boolean {
    return this.inFlightCount >= this.size;
  }

  isInFlight(tag: number): boolean {
    return this.inFlight[tag] !== 0;
  }

  packetTaken(tag: number): void {
    this.inFlight[tag] = 1;
    this.inFlightCount++;
  }

  descriptorsFetched(index: number): void {
    if (this.chip.faults.armed || this.lateIndexes.length > 0) this.descriptorsWithFaults(index);
    else this.add(DESCRIPTOR, index);
  }

  packetSent(tag: number): void {
    if (this.chip.faults.armed) this.packetWithFaults(tag);
    else this.finish(PACKET, tag);
  }

  commit(): void {
    this.ring.commit();
  }

  shown(): void {
    for (let i = 0; i < this.unseenCount; i++) this.inFlight[this.unseen[i]] = 0;
    this.inFlightCount -= this.unseenCount;
    this.unseenCount = 0;
  }

  inspect(): RingInspection {
    return this.ring.inspect(this.inFlightCount - this.unseenCount);
  }

  private add(type: number, value: number): void {
    const { entry } = this;
    entry.type = type;
    entry.value = value;
    entry.store(this.ring.next());
  }

  private finish(type: number, tag: number): void {
    this.add(type, tag);
    this.unseen[this.unseenCount++] = tag;
  }

  private later(fault: FaultSetting, add: () => void): void {
    const { faults, random } = this.chip;
    const { delay } = fault.params;
    const send = (): void => {
      add();
      this.commit();
    };
    faults.later(fault, this.queue, send, fault.info.name === "tx-reorder" ? random.between(0, delay) : delay);
  }

  private descriptorsWithFaults(index: number): void {
    const { faults } = this.chip;
    if (faults.fire("tx-lose-descriptor-completion", this.queue.id)) return;
    // Whichever turn comes first sends the oldest, so these stay in ring order.
    const addOldest = (): void => this.add(DESCRIPTOR, this.lateIndexes.splice(0, 1)[0]);
    this.lateIndexes.push(index);
    const reorder = faults.fire("tx-reorder", this.queue.id);
    if (reorder === null) addOldest();
    else this.later(reorder, addOldest);
  }

  private packetWithFaults(tag: number): void {
    const { faults } = this.chip;
    const { id } = this.queue;
    if (faults.fire("tx-bad-tag", id)) this.add(PACKET, LAST_TAG);
    if (faults.fire("tx-unknown-completion", id)) this.add(UNKNOWN_TYPE, tag);
    if (faults.fire("tx-lose-completion", id)) return;

    const miss = faults.fire("tx-miss-no-reinjection", id) ?? faults.fire("tx-miss", id);
    if (miss !== null) return this.miss(miss, tag);
    const late = faults.fire("tx-late-completion", id) ?? faults.fire("tx-reorder", id);
    if (late !== null) return this.later(late, () => this.finish(PACKET, tag));
    this.finish(PACKET, tag);
    if (faults.fire("tx-stale-tag", id)) this.add(PACKET, tag);
  }

  private miss(fault: FaultSetting, tag: number): void {
    if (fault.params.alternate && this.knowsAlternateMiss) this.add(PACKET, tag | MISS_BIT);
    else this.add(MISS, tag);
    if (fault.info.name === "tx-miss") this.later(fault, () => this.finish(REINJECTION, tag));
    // Linux gives up on the packet in time, and may then use its tag again [Linux remove_miss_completions].
    else this.unseen[this.unseenCount++] = tag;
  }
}
