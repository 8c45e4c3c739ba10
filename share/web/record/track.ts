/** One strip through a run: any cell and any pointer, as it was after any event. */

import type { RingInspection } from "../../../dev/gvnic/inspection";
import type { Cell, Holder, LiveStrip, Numbers, StripKind } from "../strips/strip";
import { History } from "./history";

/** How the driver or the device sees a ring. */
export interface Side {
  readonly pointers: Numbers;
  readonly expects: Numbers;
}

export interface CellState extends Cell {
  readonly holder: Holder;
  /** The event that last changed it, or -1. */
  readonly changedBy: number;
}

/** A word of history takes about the room of this many in a typed array. */
const WORDS_FOR_A_CHANGE = 8;
const SLOTS_BEHIND_A_POINTER = 2;
const NO_SIDE: Side = { pointers: {}, expects: {} };

function sameNumbers(a: Numbers, b: Numbers): boolean {
  const names = Object.keys(a);
  return names.length === Object.keys(b).length && names.every((name) => a[name] === b[name]);
}

export class Track {
  readonly queue: string;
  readonly kind: StripKind;
  readonly size: number;
  /** What it has cost, in words of changes. */
  words: number;

  /** False until its cells have been recorded once. */
  hasBegun = false;

  private readonly latest: Int32Array;
  private readonly cells = new Map<number, History<readonly number[]>>();
  private readonly sides = { device: new History<Side>(), driver: new History<Side>() };
  private readonly action = new History<number>();

  constructor({ queue, kind, size }: LiveStrip) {
    this.queue = queue;
    this.kind = kind;
    this.size = size;
    this.latest = new Int32Array(size * kind.wordsPerCell);
    this.words = this.latest.length / WORDS_FOR_A_CHANGE;
  }

  // Recording.

  follows({ queue, kind, size }: LiveStrip): boolean {
    return queue === this.queue && kind === this.kind && size === this.size;
  }

  /** The cells that differ from what was last recorded. */
  changes(words: Int32Array): number[] {
    const { latest } = this;
    const width = this.kind.wordsPerCell;
    const changed: number[] = [];
    for (let i = 0; i < latest.length; i++) {
      if (words[i] === latest[i]) continue;
      const index = Math.floor(i / width);
      changed.push(index);
      i = (index + 1) * width - 1;
    }
    return changed;
  }

  recordCells(event: number, words: Int32Array): void {
    const width = this.kind.wordsPerCell;
    const changed = this.changes(words);
    for (const index of changed) {
      const value = words.subarray(index * width, (index + 1) * width);
      const history = this.cells.get(index) ?? new History();
      history.set(event, [...value]);
      this.cells.set(index, history);
      this.latest.set(value, index * width);
    }
    this.hasBegun = true;
    this.words += changed.length * width;
    if (changed.length > 0) this.noteAction(event, changed[0]);
  }

  recordDriver(event: number, { pointers = {}, expects = {} }: LiveStrip): void {
    this.recordSide(event, "driver", { pointers, expects });
  }

  recordDevice(event: number, ring: RingInspection | undefined): void {
    if (ring === undefined) return this.recordSide(event, "device", NO_SIDE);
    const { head, tail, generation, sequence } = ring;
    const expects = { ...(generation !== undefined && { generation }), ...(sequence !== undefined && { sequence }) };
    this.recordSide(event, "device", { pointers: { head, tail }, expects });
  }

  /** An event's first word on where the action is stands. */
  noteAction(event: number, index: number): void {
    if (this.action.setAt(event) !== event) this.action.set(event, (index + this.size) % this.size);
  }

  private recordSide(event: number, name: "device" | "driver", side: Side): void {
    const before = this.sides[name].latest ?? NO_SIDE;
    if (sameNumbers(before.pointers, side.pointers) && sameNumbers(before.expects, side.expects)) return;
    this.sides[name].set(event, side);
    const moved = Object.entries(before.pointers).find(([pointer, value]) => side.pointers[pointer] !== value);
    if (moved === undefined) return;
    // The action is in the slots that the pointer has just passed.
    const [pointer, from] = moved;
    const to = side.pointers[pointer] ?? 0;
    this.noteAction(event, to - Math.min((to - from) & (this.size - 1), SLOTS_BEHIND_A_POINTER));
  }

  // Looking back.

  side(name: "device" | "driver", event: number): Side {
    return this.sides[name].at(event) ?? NO_SIDE;
  }

  /** The cell where something last happened. */
  actionAt(event: number): number {
    return this.action.at(event) ?? 0;
  }

  /** How many slots the device owns, from its head on. */
  ownedByDevice(event: number): number {
    const { head = 0, tail = 0 } = this.side("device", event).pointers;
    return Math.min((tail - head) >>> 0, this.size);
  }

  cell(index: number, event: number): CellState {
    const history = this.cells.get(index);
    const cell = this.kind.describe(Int32Array.from(history?.at(event) ?? new Int32Array(this.kind.wordsPerCell)));
    return {
      ...cell,
      holder: cell.holder ?? this.slotHolder(index, cell, event),
      changedBy: history?.setAt(event) ?? -1,
    };
  }

  private slotHolder(slot: number, { fields }: Cell, event: number): Holder {
    const pointers = { ...this.side("device", event).pointers, ...this.side("driver", event).pointers };
    const past = (start: number, position: number): number => (position - start) & (this.size - 1);
    if (past(pointers.head, slot) < this.ownedByDevice(event)) return "device";
    const [from, to] = (this.kind.ring?.due ?? []).map((name) => pointers[name]);
    if (!(past(from, slot) < past(from, to))) return "driver";

    // The device's head passes a completion a little before it is written, and until then its generation is stale.
    const stale = this.side("driver", event).expects.cur_gen_bit ^ Number(slot < from);
    return fields.some(([name, value]) => name === "generation" && value === stale) ? "device" : "due";
  }
}
