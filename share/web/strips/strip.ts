/** A strip is a row of cells that the page draws: a ring of descriptors, or a pool of pages or mbufs. */

import type { DecodedFields } from "../../../dev/gvnic/trace";

/** "due" is the driver's, with work left to do on it. "free" is in nobody's use. */
export type Holder = "device" | "driver" | "due" | "stack" | "free";

export interface Cell {
  /** Each of these two fits seven characters. */
  readonly label: string;
  readonly note: string;
  /** The struct, or the kind of thing. */
  readonly type: string;
  readonly fields: DecodedFields;
  /** In a ring, the pointers decide this instead. */
  readonly holder?: Holder;
}

/** By the names that the device or the port gives them. */
export type Numbers = Readonly<Record<string, number>>;

export interface RingRoles {
  readonly writer: "driver" | "device";
  /** The slots from one pointer up to another are due, unless the device owns them. */
  readonly due: readonly [from: string, to: string];
}

/** What never changes about a strip. It must not keep the machine alive. */
export interface StripKind {
  /** For a ring, the device's name for it. */
  readonly name: string;
  /** What one cell is called. */
  readonly unit: string;
  readonly about: string;
  readonly wordsPerCell: number;
  readonly ring?: RingRoles;
  describe(words: Int32Array): Cell;
}

/** A strip of a running machine. */
export interface LiveStrip {
  /** Such as "txq0" or "adminq". */
  readonly queue: string;
  readonly kind: StripKind;
  readonly size: number;
  /** The driver's positions in a ring. */
  readonly pointers?: Numbers;
  /** The sequence number or generation that the driver keeps. */
  readonly expects?: Numbers;
  read(): Int32Array;
}
