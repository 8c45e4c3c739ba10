/** A seeded generator (mulberry32). Small, fast, and the same everywhere. */
export class Random {
  /** In a typed array, so that no engine boxes it. */
  private readonly state = new Int32Array(1);

  /** Generators with one seed and different `stream` names are independent. */
  constructor(seed: number, stream = "") {
    this.reseed(seed, stream);
  }

  reseed(seed: number, stream = ""): void {
    let hash = Math.imul(seed ^ 0x811c9dc5, 0x9e3779b1);
    for (const character of stream) hash = Math.imul(hash ^ character.charCodeAt(0), 0x01000193);
    this.state[0] = hash ^ (hash >>> 15);
  }

  /** From 0 up to, but not including, 1. */
  fraction(): number {
    const state = (this.state[0] = (this.state[0] + 0x6d2b79f5) | 0);
    let mixed = Math.imul(state ^ (state >>> 15), state | 1);
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61);
    return ((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32;
  }

  /** An integer from 0 to `limit - 1`. */
  below(limit: number): number {
    return Math.floor(this.fraction() * limit);
  }

  /** An integer from `low` to `high`, both included. */
  between(low: number, high: number): number {
    return low + this.below(high - low + 1);
  }

  chance(probability: number): boolean {
    return this.fraction() < probability;
  }

  pick<T>(choices: readonly T[]): T {
    return choices[this.below(choices.length)];
  }

  /** Shuffles in place. */
  shuffle<T>(items: T[]): T[] {
    for (let i = items.length - 1; i > 0; i--) {
      const j = this.below(i + 1);
      [items[i], items[j]] = [items[j], items[i]];
    }
    return items;
  }
}
