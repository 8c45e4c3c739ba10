/** Counts live kernel objects by type, to find leaks. */

import { callers, checks } from "./checks";
import { atBoot } from "./sysinit";

const ledgers: Ledger[] = [];

/** One for each type of object, made when its module loads. */
export class Ledger {
  live = 0;
  /** Who made each live object, if places are recorded. */
  readonly places = new Map<object | number, string>();

  constructor(readonly type: string) {
    ledgers.push(this);
  }

  acquire(object: object | number): void {
    this.live++;
    if (checks.recordPlaces) this.places.set(object, callers());
  }

  release(object: object | number): void {
    this.live--;
    if (checks.recordPlaces) this.places.delete(object);
  }
}

atBoot(() => {
  for (const ledger of ledgers) {
    ledger.live = 0;
    ledger.places.clear();
  }
});

/** The number of live objects of each type that has any. */
export function liveObjects(): Record<string, number> {
  const counts: Record<string, number> = {};
  for (const { type, live } of ledgers) if (live !== 0) counts[type] = (counts[type] ?? 0) + live;
  return counts;
}

/** One report for each type that still has live objects. */
export function describeLeaks(): string[] {
  return ledgers
    .filter(({ live }) => live !== 0)
    .map(({ type, live, places }) => {
      const counts = new Map<string, number>();
      for (const place of places.values()) counts.set(place, (counts.get(place) ?? 0) + 1);
      const origins = [...counts].map(([place, count]) => `\n  ${count} allocated by ${place}`);
      return `leak: ${live} of type "${type}" never freed${origins.join("")}`;
    });
}
