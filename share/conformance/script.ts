/** What the parts of the player share while a step runs. */

export const LISTS = ["console", "bus", "tx", "posted", "stack", "link"] as const;
export type ListKey = (typeof LISTS)[number];

export const READINGS = ["mtu", "media", "desc"] as const;
export type ReadingKey = (typeof READINGS)[number];

/** What has happened in one step. */
export class Outputs {
  /** How often each value was returned. */
  readonly ret = new Map<string, number>();
  readonly lists: Record<ListKey, string[]> = { console: [], bus: [], tx: [], posted: [], stack: [], link: [] };
  readonly readings: Partial<Record<ReadingKey, string | number>> = {};
  /** Transmits, by number. Null once a transmit queue has been torn down, after which the step reports none. */
  freed: number[] | null = [];
}

/** Where the scripted device and the stack report to. */
export class Recorder {
  outputs = new Outputs();
  private transmits = 0;
  private firstReported = 0;

  log(key: ListKey, line: string): void {
    this.outputs.lists[key].push(line);
  }

  returned(value: string): void {
    const { ret } = this.outputs;
    ret.set(value, (ret.get(value) ?? 0) + 1);
  }

  nextTransmit(): number {
    return this.transmits++;
  }

  transmitFreed(number: number): void {
    if (number >= this.firstReported) this.outputs.freed?.push(number);
  }

  /** Upstream leaks some packets at a teardown, so traces say nothing of those that were sent before one. */
  forgetTransmits(): void {
    this.outputs.freed = null;
    this.firstReported = this.transmits;
  }
}

/** The step cannot be done in the state that the driver has left, or the driver asks the device for the impossible. */
export class Unplayable extends Error {}

export function unplayable(why: string): never {
  throw new Unplayable(why);
}

/** Removes entry `pick` of a list. */
export function takeEntry<T>(list: T[], pick: number, what: string): T {
  if (pick >= list.length) unplayable(`there is no entry ${pick} among the ${list.length} ${what}`);
  return list.splice(pick, 1)[0];
}
