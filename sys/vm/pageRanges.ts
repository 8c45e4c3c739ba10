/** Hands out runs of page numbers. Drivers ask for a few sizes again and again, so freed runs are kept by size. */
export class PageRanges {
  private readonly freed = new Map<number, number[]>();
  /** No page from here on has been handed out. */
  highWater: number;

  /** `first` must not be 0, which means failure. */
  constructor(
    private readonly first: number,
    private readonly limit: number,
  ) {
    this.highWater = first;
  }

  reset(): void {
    this.freed.clear();
    this.highWater = this.first;
  }

  /** The first page of a run, or 0. */
  take(count: number, alignment = 1): number {
    const runs = this.freed.get(count);
    const last = runs?.at(-1);
    if (last !== undefined && last % alignment === 0) {
      runs?.pop();
      return last;
    }
    const start = Math.ceil(this.highWater / alignment) * alignment;
    if (start + count > this.limit) return 0;
    this.highWater = start + count;
    return start;
  }

  give(start: number, count: number): void {
    const runs = this.freed.get(count);
    if (runs === undefined) this.freed.set(count, [start]);
    else runs.push(start);
  }
}
