/** What the build leaves in the page for its script: the port's source, and where its lines went in the bundle. */

import type { Call, Place } from "./record/calls";

export const PAGE_DATA_ID = "page-data";

export interface PageData {
  /** By file, as highlighted HTML. */
  readonly listings: Readonly<Record<string, string>>;
  readonly functions: readonly Call[];
  /** By line of the bundle, for those that came from the port. */
  readonly places: Readonly<Partial<Record<number, Place>>>;
}

/** The line number in one line of a stack, as any browser writes it. */
function lineOfFrame(frame: string): number | null {
  const line = /:(\d+):\d+\)?$/.exec(frame)?.[1];
  return line === undefined ? null : Number(line);
}

/** `top` was made on the bundle's first line. It shows how the browser counts, which differs for an inline script. */
export function placesInBundle({ places }: PageData, top: Error): (frame: string) => Place | null {
  const [firstLine = 1] = (top.stack ?? "").split("\n").flatMap((frame) => lineOfFrame(frame) ?? []);
  return (frame) => places[(lineOfFrame(frame) ?? -1) - firstLine + 1] ?? null;
}
