/** A look at the device's state, for display. Looking changes nothing, and appears in no trace. */

import type { AnyStruct } from "../../sys/libkern/struct";
import type { Chip } from "./chip";
import type { QueueFormat } from "./profiles";
import { RAM_SCRATCH } from "./ram";
import type { DriverInfo } from "./resources";
import type { DecodedFields, Direction } from "./trace";

interface RingState {
  /** "commands", "descriptors", "buffers" or "completions". */
  readonly name: string;
  readonly address: number;
  readonly size: number;
  readonly entryBytes: number;
  /** The device owns the slots from `head` up to `tail`. Both count on freely: a slot is a count modulo `size`. */
  readonly head: number;
  readonly tail: number;
  /** What the device will write next, in a DQO completion ring. */
  readonly generation?: number;
  /** The same in a GQI receive descriptor ring. */
  readonly sequence?: number;
}

export interface RingInspection extends RingState {
  owner(slot: number): "device" | "driver";
  /** Reads the slot from the host's memory now. Null if there is no such slot, or it cannot be read. */
  decode(slot: number): DecodedFields | null;
}

export interface QueueInspection {
  /** Such as "txq0". */
  readonly name: string;
  readonly direction: Direction;
  readonly id: number;
  /** A violation has stopped it. */
  readonly stopped: boolean;
  /** A word of BAR2. */
  readonly doorbell: number;
  readonly counter: number;
  readonly pageList: number | null;
  readonly block: {
    readonly index: number;
    readonly vector: number;
    readonly armed: boolean;
    readonly pending: boolean;
  };
  readonly rings: readonly RingInspection[];
}

export interface DeviceInspection {
  /** Null until resources are configured. */
  readonly format: QueueFormat | null;
  /** DEVICE_STATUS. */
  readonly status: number;
  /** The MTU that limits received frames. */
  readonly mtu: number;
  readonly driverVersion: string;
  readonly driver: DriverInfo | null;
  readonly adminQueue: RingInspection | null;
  readonly queues: readonly QueueInspection[];
  /** Not copies: a list never changes once it is registered. */
  readonly pageLists: readonly { readonly id: number; readonly pages: ArrayLike<number> }[];
}

type Decoder = (view: DataView, offset: number) => DecodedFields;

export function decoderOf(struct: AnyStruct): Decoder {
  return (view, offset) => struct.decode(struct.view(view, offset));
}

export function inspectRing(chip: Chip, state: RingState, decoder: Decoder): RingInspection {
  const { address, size, entryBytes } = state;
  const head = state.head >>> 0;
  const tail = state.tail >>> 0;
  return {
    ...state,
    head,
    tail,
    owner: (slot) => ((slot + size - (head % size)) % size < (tail - head) >>> 0 ? "device" : "driver"),
    decode(slot) {
      if (!(Number.isInteger(slot) && slot >= 0 && slot < size)) return null;
      const fault = chip.host.dmaRead(address + slot * entryBytes, RAM_SCRATCH, entryBytes);
      return fault === null ? decoder(chip.view, RAM_SCRATCH) : null;
    },
  };
}
