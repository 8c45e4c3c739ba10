/** What can be asked of a replay. */

import { parseFormat, type QueueFormat } from "../../dev/gvnic/profiles";
import type { Direction } from "../../dev/gvnic/trace";
import { IF_MINMTU } from "../../sys/net/if";
import type { ChunkSink } from "../capture/writer";
import type { Port } from "../machine/port";
import { DRIVER_FORMATS } from "../machine/formats";

/** Enough for RSS to matter. Every queue costs memory, in each format. */
export const DEFAULT_QUEUES = 2;

export interface ReplayOptions {
  /** By default, all. */
  readonly formats?: readonly QueueFormat[];
  /** By default, both. */
  readonly directions?: readonly Direction[];
  readonly queues?: number;
  /** Of the device and of the interface. */
  readonly mtu?: number;
  readonly offload?: boolean;
  readonly seed?: number;
  /** Takes what came out, as pcapng with one interface a run. */
  readonly out?: ChunkSink;
  /** Awaited every few hundred frames, so that the caller can show progress and let its event loop turn. */
  readonly onProgress?: (frames: number) => void | Promise<void>;
  /** Called for each NIC before the first frame, to set faults or to watch. */
  readonly onPort?: (port: Port) => void;
}

/** A format's name, or "all". Throws a RangeError. */
export function parseReplayFormats(text: string): readonly QueueFormat[] {
  const choices = `use ${DRIVER_FORMATS.join(", ")} or all`;
  if (text.toLowerCase() === "all") return DRIVER_FORMATS;
  let format: QueueFormat;
  try {
    format = parseFormat(text);
  } catch (error) {
    throw new RangeError(`There is no such format: ${choices}.`, { cause: error });
  }
  if (!DRIVER_FORMATS.some((known) => known === format))
    throw new RangeError(`FreeBSD's driver has no ${format}: ${choices}.`);
  return [format];
}

/** Throws a RangeError for what a device could offer, but FreeBSD could not use. */
export function checkReplayOptions({ formats = DRIVER_FORMATS, mtu = IF_MINMTU }: ReplayOptions): void {
  if (formats.length === 0 || formats.some((format) => !DRIVER_FORMATS.some((known) => known === format))) {
    throw new RangeError(`formats must be some of ${DRIVER_FORMATS.join(", ")}`);
  }
  if (mtu < IF_MINMTU) throw new RangeError(`FreeBSD takes no MTU under ${IF_MINMTU}`);
}
