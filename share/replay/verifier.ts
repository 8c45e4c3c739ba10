/**
 * Accounts for every frame of a run, one window of the capture at a time. It sees only bytes, and shares no code
 * with the port or the device. The machine is idle when a window closes, so what has not come out by then is lost.
 */

import { type Arrival, SAME } from "./arrival";
import { type CapturedFrame, flowOf } from "./capturedFrame";
import type { MismatchKind, Tally } from "./result";
import { Extent, Passage, type Rule } from "./rule";

function isPending({ state }: Passage): boolean {
  return state === "pending";
}

export class Verifier {
  readonly tally: Tally = {
    frames: 0,
    delivered: 0,
    dropped: {},
    mismatched: 0,
    segmented: 0,
    merged: 0,
    firstMismatch: null,
  };
  private window: readonly Passage[] = [];
  /** By flow, a frame before which none is pending. */
  private oldest = new Map<number, Passage | null>();
  private readonly extent = new Extent();

  constructor(
    private readonly rule: Rule,
    private readonly laneOf: (frame: CapturedFrame) => number = () => 0,
  ) {}

  open(frames: readonly CapturedFrame[]): readonly Passage[] {
    const window = (this.window = frames.map((frame) => new Passage(frame, this.laneOf(frame))));
    for (let i = window.length - 1; i >= 0; i--) {
      const passage = window[i];
      passage.next = this.oldest.get(passage.frame.flow) ?? null;
      this.oldest.set(passage.frame.flow, passage);
    }
    return window;
  }

  /** Returns the frame that the arrival stands for, or is blamed on. Null if no window is open. */
  accept(arrival: Arrival): Passage | null {
    const flow = flowOf(arrival.layout);
    let oldest = this.oldest.get(flow) ?? null;
    while (oldest !== null && !isPending(oldest)) oldest = oldest.next;
    this.oldest.set(flow, oldest);

    for (let passage = oldest; passage !== null; passage = passage.next) {
      if (!isPending(passage) || this.compare(arrival, passage) !== SAME) continue;
      if (this.extent.dataFrom !== passage.dataSeen) continue;
      for (let earlier = oldest; earlier !== null && earlier !== passage; earlier = earlier.next) {
        if (earlier.lane === passage.lane) earlier.isOvertaken = true;
      }
      this.deliver(passage);
      return passage;
    }
    return this.blameMisplaced(arrival) ?? this.blameChanged(arrival, flow);
  }

  /** A frame is counted once, for the first thing that went wrong with it. */
  blame(passage: Passage, kind: MismatchKind, offset: number | null = null): Passage {
    passage.state = "mismatched";
    passage.mismatch ??= { frame: passage.frame.record.number, kind, offset };
    return passage;
  }

  close(): void {
    const { tally } = this;
    for (const passage of this.window) {
      const { state } = passage;
      tally.frames++;
      if (state === "delivered") {
        tally.delivered++;
        if (passage.pieces > 1) tally.segmented++;
        if (passage.isMerged) tally.merged++;
      } else if (state === "pending" || state === "mismatched") {
        tally.mismatched++;
        tally.firstMismatch ??= this.blame(passage, "lost").mismatch;
      } else {
        tally.dropped[state] = (tally.dropped[state] ?? 0) + 1;
      }
    }
    this.window = [];
    // After clear(), V8's old table points to the new one, and so drags every later window into the old generation.
    this.oldest = new Map();
  }

  private compare(arrival: Arrival, passage: Passage): number {
    return this.rule(arrival, passage, this.extent.reset());
  }

  private deliver(first: Passage): void {
    const { frames, dataLength } = this.extent;
    first.pieces++;
    first.dataSeen += dataLength;
    let passage: Passage | null = first;
    for (let i = 0; i < frames && passage !== null; i++, passage = passage.successor) {
      passage.isMerged = frames > 1;
      if (!isPending(passage)) this.blame(passage, "repeated");
      else if (passage.isOvertaken) this.blame(passage, "reordered");
      else passage.state = "delivered";
    }
  }

  /** For an arrival whose bytes are right, but which was not due. */
  private blameMisplaced(arrival: Arrival): Passage | null {
    const sources = this.window.filter((passage) => this.compare(arrival, passage) === SAME);
    // The remaining pieces of a frame that has gone wrong are no news.
    const source = sources.find(({ state }) => state === "mismatched") ?? sources.find(isPending) ?? sources.at(-1);
    if (source === undefined) return null;
    this.compare(arrival, source);
    return this.blame(source, isPending(source) && this.extent.dataFrom > source.dataSeen ? "lost" : "repeated");
  }

  /** The likeliest source is one that is still due, in the same flow, and that agrees for longest. */
  private blameChanged(arrival: Arrival, flow: number): Passage | null {
    const pending = this.window.filter(isPending);
    const inFlow = pending.filter(({ frame }) => frame.flow === flow);
    let source: Passage | null = null;
    let furthest = SAME;
    for (const passage of [inFlow, pending].find(({ length }) => length > 0) ?? this.window) {
      const offset = this.compare(arrival, passage);
      if (offset > furthest) [source, furthest] = [passage, offset];
    }
    return source && this.blame(source, "changed", furthest);
  }
}
