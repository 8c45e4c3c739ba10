/**
 * BAR2: 32-bit words that can only be written. The device tells the driver which word is whose.
 *
 * ASSUMED numbering, chosen so that a driver which guesses fails:
 *  1 + n    the interrupt doorbell of block n
 *  256 + i  transmit queue i
 *  512 + i  receive queue i
 */

import { arrayOf } from "../../sys/libkern/cIdioms";
import { be32toh } from "../../sys/libkern/endian";
import type { AccessWidth } from "../pci/deviceModel";
import type { Chip } from "./chip";
import { hex } from "./violations";

export const DOORBELL_BAR_BYTES = 4096;
export const FIRST_WORD = { block: 1, tx: 256, rx: 512 } as const;
const WORDS = DOORBELL_BAR_BYTES / 4;
/** Words from here on are handed out at random. */
const FIRST_SHUFFLED_WORD = 640;

export interface DoorbellTarget {
  readonly name: string;
  /** `value` is in host order, as a signed 32-bit number. */
  ring(value: number): void;
}

export class Doorbells {
  /** GQI's doorbells are big-endian, and DQO's little-endian. */
  bigEndian = true;
  private readonly targets = arrayOf<DoorbellTarget | null>(WORDS, () => null);
  /** A late task may ring for a queue that is gone, even after a reset [gve_handle_reset]. */
  private readonly everHandedOut = new Uint8Array(WORDS);
  /** Oldest first, so that such a late ring does not reach another queue. */
  private shuffledWords: number[] | null = null;

  constructor(private readonly chip: Chip) {}

  /** The word for a new target, which is `usual` unless a fault shuffles them. */
  choose(usual: number): number {
    if (!this.chip.faults.fire("shuffle-numbering")) return usual;
    this.shuffledWords ??= this.chip.random.shuffle(
      arrayOf(WORDS - FIRST_SHUFFLED_WORD, (i) => FIRST_SHUFFLED_WORD + i),
    );
    const oldestFree = this.shuffledWords.findIndex((word) => this.targets[word] === null);
    const [word] = this.shuffledWords.splice(oldestFree, 1);
    this.shuffledWords.push(word);
    return word;
  }

  connect(word: number, target: DoorbellTarget): void {
    this.targets[word] = target;
    this.everHandedOut[word] = 1;
  }

  disconnect(word: number): void {
    this.targets[word] = null;
  }

  write(offset: number, width: AccessWidth, busValue: number): void {
    const word = offset >>> 2;
    if (width !== 4 || (offset & 3) !== 0 || this.everHandedOut[word] !== 1)
      return this.refuse(offset, width, busValue);
    const value = (this.bigEndian ? be32toh(busValue) : busValue) | 0;
    const target = this.targets[word];
    this.chip.trace?.({ kind: "doorbell", target: target?.name ?? "gone", word, value: value >>> 0 });
    target?.ring(value);
  }

  private refuse(offset: number, width: AccessWidth, busValue: number): void {
    const problem =
      width === 4 && offset % 4 === 0 ? `word ${offset / 4} was never handed out` : "doorbells are whole words";
    this.chip.violation(
      "V1",
      null,
      `a ${width}-byte write of ${hex(busValue >>> 0)} at ${hex(offset)} of BAR2: ${problem}`,
    );
  }
}
