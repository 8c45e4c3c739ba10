/** What the build leaves in the page for its script: the port's source, and where its lines went in the bundle. */

import type { Call, Place } from "./record/calls";

export const PAGE_DATA_ID = "page-data";

export interface PlacedCall extends Place {
  /** In the bundle, counted from 1. */
  readonly column: number;
}

export interface PageData {
  /** By file, as highlighted HTML. */
  readonly listings: Readonly<Record<string, string>>;
  readonly functions: readonly Call[];
  /** By line of the bundle, the port's calls on it from left to right. */
  readonly places: Readonly<Partial<Record<number, readonly PlacedCall[]>>>;
}

/** One line of a stack ends with these, in any browser. */
function positionOf(frame: string): { row: number; column: number }[] {
  const match = /:(\d+):(\d+)\)?$/.exec(frame);
  return match === null ? [] : [{ row: Number(match[1]), column: Number(match[2]) }];
}

/** `top` was made on the bundle's first line. It shows how the browser counts, which differs for an inline script. */
export function placesInBundle({ places }: PageData, top: Error): (frame: string) => Place | null {
  const firstRow = (top.stack ?? "").split("\n").flatMap(positionOf).at(0)?.row ?? 1;
  return (frame) => {
    const position = positionOf(frame).at(0);
    const calls = position && places[position.row - firstRow + 1];
    return calls ? (calls.findLast(({ column }) => column <= position.column) ?? calls[0]) : null;
  };
}
