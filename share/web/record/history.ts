/** A value through a run. Only its changes are kept, each with the index of its event. */

export class History<T> {
  private readonly events: number[] = [];
  private readonly values: T[] = [];

  get latest(): T | undefined {
    return this.values.at(-1);
  }

  /** `event` never goes back. */
  set(event: number, value: T): void {
    if (this.events.at(-1) === event) this.values.pop();
    else this.events.push(event);
    this.values.push(value);
  }

  at(event: number): T | undefined {
    return this.values[this.indexAt(event)];
  }

  /** The event that set the value in force at `event`, or -1. */
  setAt(event: number): number {
    return this.events[this.indexAt(event)] ?? -1;
  }

  private indexAt(event: number): number {
    let [low, high] = [0, this.events.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.events[middle] <= event) low = middle + 1;
      else high = middle;
    }
    return low - 1;
  }
}
