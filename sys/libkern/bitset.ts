/** bitset(9). */

import { arrayOf } from "./cIdioms";
import { panic } from "./panic";
import { howmany } from "./param";

export class bitset {
  /** 32 bits in each. */
  readonly words: number[];

  constructor(readonly size: number) {
    this.words = arrayOf(howmany(size, 32), () => 0);
  }
}

function wordOf(size: number, n: number, set: bitset): number {
  if (size !== set.size || !(n >= 0 && n < size)) panic(`bitset: no bit ${n} of ${size} in a set of ${set.size}`);
  return n >> 5;
}

export function BIT_ISSET(size: number, n: number, set: bitset): boolean {
  return (set.words[wordOf(size, n, set)] & (1 << n)) !== 0;
}

export function BIT_SET_ATOMIC(size: number, n: number, set: bitset): void {
  set.words[wordOf(size, n, set)] |= 1 << n;
}

export function BIT_CLR_ATOMIC(size: number, n: number, set: bitset): void {
  set.words[wordOf(size, n, set)] &= ~(1 << n);
}
