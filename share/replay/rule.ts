/** What may come out for a frame that went in. */

import type { Arrival } from "./arrival";
import type { CapturedFrame } from "./capturedFrame";
import type { DropReason, Mismatch } from "./result";

/** A frame in one run. */
export class Passage {
  /** The next frame of the flow. */
  next: Passage | null = null;
  state: "pending" | "delivered" | "mismatched" | DropReason = "pending";
  mismatch: Mismatch | null = null;
  /** It was handed over for its checksums to be written, and to be cut up if need be. */
  isOffloaded = false;
  /** A later frame of its flow and lane has come out. */
  isOvertaken = false;
  isMerged = false;
  /** The pieces that have come out, and the TCP data in them. */
  pieces = 0;
  dataSeen = 0;

  constructor(
    readonly frame: CapturedFrame,
    readonly lane: number,
  ) {}

  /** The next frame that could share a packet with this one. */
  get successor(): Passage | null {
    let { next } = this;
    while (next !== null && (next.lane !== this.lane || next.state === "oversize")) next = next.next;
    return next;
  }
}

/** How much of the capture an arrival stands for. A rule changes only what differs from one whole frame. */
export class Extent {
  /** The frames that it completes, by way of `successor`: 0 for any piece but the last. */
  frames = 1;
  /** Where a piece lies in its frame's TCP data. */
  dataFrom = 0;
  dataLength = 0;

  reset(): this {
    this.frames = 1;
    this.dataFrom = this.dataLength = 0;
    return this;
  }
}

/** Gives the offset of the first wrong byte, or else SAME and the arrival's extent. */
export type Rule = (arrival: Arrival, first: Passage, extent: Extent) => number;

export const unchanged: Rule = (arrival, { frame }) => arrival.compareWhole(frame);
