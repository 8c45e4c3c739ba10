/** The points at which a kernel call can be made to fail. Only a driver's calls pass them, never the shim's own. */

import type { errno_t } from "./errno";
import { atBoot } from "./sysinit";

/**
 * Decides the fate of one call: 0 lets it go on, and an errno fails it.
 * `cannotFail` is true of a call, such as one with M_WAITOK, that a real kernel would never refuse.
 */
export type FailRule = (point: FailPoint, cannotFail: boolean) => errno_t;

const points = new Map<string, FailPoint>();

/** Every point of the modules loaded so far, by the name of the call that it guards. */
export const failPoints: ReadonlyMap<string, FailPoint> = points;

export class FailPoint {
  /** Lasts until the next boot. */
  rule: FailRule | null = null;

  constructor(readonly name: string) {
    points.set(name, this);
  }

  /** The error that this call must fail with, or 0. A call that returns a pointer fails with null. */
  evaluate(cannotFail = false): errno_t {
    return this.rule === null ? 0 : this.rule(this, cannotFail);
  }
}

atBoot(() => {
  for (const point of points.values()) point.rule = null;
});
