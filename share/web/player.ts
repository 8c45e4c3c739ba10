/** A position on a timeline, which can step, run and rewind. */

import { Timeline, type TimelineEvent } from "./record/timeline";

/** The milliseconds that each event is shown for. */
export const SPEEDS = { Slow: 2000, Normal: 800, Fast: 80 } as const;

export class Player {
  timeline = new Timeline(0);
  at = 0;
  interval: number = SPEEDS.Normal;
  private timer: ReturnType<typeof setTimeout> | null = null;

  constructor(private readonly onChange: () => void) {}

  get event(): TimelineEvent | undefined {
    return this.timeline.events.at(this.at);
  }

  get isRunning(): boolean {
    return this.timer !== null;
  }

  show(timeline: Timeline, at: number): void {
    this.timeline = timeline;
    this.seek(at);
  }

  /** It also pauses. */
  seek(at: number): void {
    this.move(at, false);
  }

  step(by: number): void {
    this.seek(this.at + by);
  }

  /** To the heading of this step, or from there to that of the one before. */
  rewind(): void {
    this.seek(this.timeline.stepOf(this.at - 1));
  }

  /** To the heading of the next step, or else the end. */
  skip(): void {
    const next = this.timeline.find(this.at + 1, 1, ({ lane }) => lane === "step");
    this.seek(next < 0 ? this.timeline.last : next);
  }

  /** At the end, it runs the last step again. */
  toggle(): void {
    if (this.isRunning) this.seek(this.at);
    else this.runFrom(this.at < this.timeline.last ? this.at + 1 : this.timeline.stepOf(this.at));
  }

  runFrom(at: number): void {
    this.move(at, true);
  }

  private move(at: number, runs: boolean): void {
    const { last } = this.timeline;
    if (this.timer !== null) clearTimeout(this.timer);
    this.at = Math.max(0, Math.min(at, last));
    this.timer = runs && this.at < last ? setTimeout(() => this.runFrom(this.at + 1), this.interval) : null;
    this.onChange();
  }
}
