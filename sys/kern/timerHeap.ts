export interface Timed {
  due: number;
  /** Breaks ties, so that timers due together fire in the order they were started. */
  serial: number;
  /** -1 while not in the heap. */
  heapIndex: number;
}

function before(a: Timed, b: Timed): boolean {
  return a.due < b.due || (a.due === b.due && a.serial < b.serial);
}

/** A binary heap, earliest first, that can remove any entry. */
export class TimerHeap<T extends Timed> {
  private readonly entries: T[] = [];
  private serial = 0;

  get first(): T | undefined {
    return this.entries.at(0);
  }

  add(entry: T): void {
    entry.serial = this.serial++;
    this.entries.push(entry);
    this.settle(entry, this.entries.length - 1);
  }

  remove(entry: T): void {
    const last = this.entries.pop();
    if (last !== undefined && last !== entry) this.settle(last, entry.heapIndex);
    entry.heapIndex = -1;
  }

  /** Moves the hole at `index` up or down to where `entry` belongs. */
  private settle(entry: T, index: number): void {
    const { entries } = this;
    while (index > 0 && before(entry, entries[(index - 1) >> 1])) index = this.move((index - 1) >> 1, index);
    for (let child = 2 * index + 1; child < entries.length; child = 2 * index + 1) {
      if (child + 1 < entries.length && before(entries[child + 1], entries[child])) child++;
      if (!before(entries[child], entry)) break;
      index = this.move(child, index);
    }
    entries[index] = entry;
    entry.heapIndex = index;
  }

  private move(from: number, to: number): number {
    this.entries[to] = this.entries[from];
    this.entries[to].heapIndex = to;
    return from;
  }
}
