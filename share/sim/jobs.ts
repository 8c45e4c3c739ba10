/** What a worker is asked, and what it answers. */

import type { Outcome } from "./run";

export interface Job {
  readonly seed: number;
  readonly mtu?: number;
  readonly recordPlaces?: boolean;
  /** Also find the fewest steps that still fail. */
  readonly shrink?: boolean;
}

export interface Answer extends Outcome {
  /** The setup and the shrunk steps, as text. */
  readonly setup?: string;
  readonly steps?: readonly string[];
}

/** "alive" is sent when the worker has loaded, and between the runs of a long job. */
export type WorkerMessage = Answer | "alive";
