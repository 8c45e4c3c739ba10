/** What reading a capture gives, and the limits that it keeps. */

/** A capture that cannot be read. The message is for the user, and reads well after the file's name and a colon. */
export class CaptureError extends Error {
  override readonly name = "CaptureError";
}

/** Twice the largest packet of Linux's BIG TCP, and four times tcpdump's snap length. */
export const MAX_FRAME_BYTES = 2 ** 20;

export interface CaptureInterface {
  /** Counts from 0 through the whole file, across its sections. */
  readonly index: number;
  readonly name: string | null;
  /** As in the file, before its frames were given an Ethernet header. */
  readonly linkType: number;
}

export interface Timestamp {
  /** Since 1970. */
  readonly seconds: number;
  readonly nanoseconds: number;
}

/** The time is 0 where the file gives none. */
export interface CaptureRecord extends Timestamp {
  /** Counts from 1, as Wireshark does. */
  readonly number: number;
  /** An Ethernet frame, with its FCS if that was captured. It stays valid, but keeps alive the chunk that it lies in. */
  readonly frame: Uint8Array;
  /** What `frame.length` would be without a snap length. */
  readonly originalLength: number;
  /** Whether the snap length cut the frame short. */
  readonly truncated: boolean;
  readonly interface: CaptureInterface;
}

/** Hears of damage that the reader can outlive. */
export type Warn = (message: string) => void;
