/** A recorded run: its events in order, and the state of every strip after each. */

import type { DecodedFields } from "../../../dev/gvnic/trace";
import type { Call } from "./calls";
import { History } from "./history";
import type { Track } from "./track";

/** A "step" is what the visitor asked for. It heads the events that follow from it. */
export type Lane = "step" | "stack" | "driver" | "device";

export interface EventText {
  readonly lane: Lane;
  readonly title: string;
  /** What it means, in a sentence or two. */
  readonly about: string;
  readonly queue?: string | null;
  readonly fields?: DecodedFields;
  /** Something went wrong, or was made to. */
  readonly isTrouble?: boolean;
  /** The slots of a ring that it read or wrote. */
  readonly touches?: { readonly ring: string; readonly slots: readonly number[] };
}

export interface TimelineEvent extends EventText {
  readonly timeNs: number;
  readonly thread: string;
  /** The port's functions that were running, innermost first. */
  readonly calls: readonly Call[];
}

export class Timeline {
  readonly events: TimelineEvent[] = [];
  readonly tracks = new History<readonly Track[]>();
  /** The run went on, but no more was recorded. */
  isCut = false;

  constructor(readonly maxEvents: number) {}

  get last(): number {
    return this.events.length - 1;
  }

  /** The nearest index from `start` on, in `direction`, whose event passes the test. Otherwise -1. */
  find(start: number, direction: 1 | -1, test: (event: TimelineEvent) => boolean): number {
    for (let i = start; i >= 0 && i <= this.last; i += direction) if (test(this.events[i])) return i;
    return -1;
  }

  /** The heading of the step that an event belongs to. */
  stepOf(event: number): number {
    return this.find(event, -1, ({ lane }) => lane === "step");
  }
}
