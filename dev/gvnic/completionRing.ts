/**
 * A DQO completion ring. It has no doorbell: the driver knows a new entry by its generation bit, which is 1 on the
 * first lap, 0 on the second, and so on [gve_tx_get_gen_bit]. Entries gather in the card's memory and go out together.
 */

import { nonnull } from "../../sys/libkern/cIdioms";
import type { AnyStruct } from "../../sys/libkern/struct";
import type { Chip } from "./chip";
import { decoderOf, inspectRing, type RingInspection } from "./inspection";
import type { Outbox } from "./outbox";
import type { Ring } from "./queue";
import { BATCH_BYTES } from "./ram";

export class CompletionRing {
  /** Entries so far, the gathered ones included. */
  private count = 0;
  /** Those of them that have been written. */
  private written = 0;
  private gatheredBytes = 0;
  private uncommittedBytes = 0;
  private readonly entryBytes: number;
  private readonly generationByte: number;
  private readonly generationBit: number;

  constructor(
    private readonly chip: Chip,
    private readonly outbox: Outbox,
    private readonly ring: Ring,
    private readonly entry: AnyStruct,
    private readonly ramOffset: number,
  ) {
    const { bitOffset } = nonnull(entry.fields.find(({ name }) => name === "generation") ?? null);
    this.entryBytes = entry.size;
    this.generationByte = bitOffset >> 3;
    this.generationBit = 1 << (bitOffset & 7);
  }

  /** Where in the card's memory to build the next entry, with its generation left 0. */
  next(): number {
    if (this.gatheredBytes === BATCH_BYTES || (this.count & (this.ring.size - 1)) === 0) this.writeGathered();
    const offset = this.ramOffset + this.gatheredBytes;
    this.gatheredBytes += this.entryBytes;
    this.count = (this.count + 1) | 0;
    return offset;
  }

  /** Shows the driver the entries so far, as one event. */
  commit(): void {
    this.writeGathered();
    const bytes = this.uncommittedBytes;
    this.uncommittedBytes = 0;
    if (bytes > 0) this.outbox.commit(bytes);
  }

  /** `owed` is how many completions the device has yet to write. */
  inspect(owed: number): RingInspection {
    const { count, entryBytes, ring } = this;
    const generation = (count & ring.size) === 0 ? 1 : 0;
    const state = { name: "completions", ...ring, entryBytes, head: count, tail: count + owed, generation };
    return inspectRing(this.chip, state, decoderOf(this.entry));
  }

  private writeGathered(): void {
    const { ring, gatheredBytes: length } = this;
    if (length === 0) return;
    const first = this.written;
    const address = ring.address + (first & (ring.size - 1)) * this.entryBytes;
    const generationIsOne = (first & ring.size) === 0;

    if (this.chip.spec.atomicDma) {
      if (generationIsOne) this.flipGenerations();
    } else {
      // The bytes of one write arrive in no fixed order. So write the entries as stale first, and then again as new.
      if (!generationIsOne) this.flipGenerations();
      this.outbox.write("completions", address, this.ramOffset, length);
      this.flipGenerations();
    }
    this.outbox.write("completions", address, this.ramOffset, length);
    this.uncommittedBytes += length;
    this.gatheredBytes = 0;
    this.written = this.count;
  }

  private flipGenerations(): void {
    const { ram } = this.chip;
    const end = this.ramOffset + this.gatheredBytes;
    for (let at = this.ramOffset + this.generationByte; at < end; at += this.entryBytes) ram[at] ^= this.generationBit;
  }
}
