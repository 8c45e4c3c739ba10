/** What the pcap and pcapng parsers share: cutting chunks of any size into the pieces that a format asks for. */

import { viewOf } from "./formats";
import { EthernetFramer, type LinkLayer } from "./linkLayer";
import { CaptureError, type CaptureInterface, type CaptureRecord, MAX_FRAME_BYTES, type Warn } from "./record";

/**
 * A format is a state machine, each state of which takes a piece of known length. A piece that lies within a chunk is
 * read in place. Only one that straddles chunks is copied, once, so time is linear however the input is cut.
 */
export abstract class Parser<State> {
  protected littleEndian = true;
  /** False until the file's own header has been read. */
  protected opened = false;
  /** The frames delivered so far. */
  protected frames = 0;
  /** The time of the packet being read. */
  protected readonly time = { seconds: 0, nanoseconds: 0 };

  /** The current piece starts at `offset` in `bytes`, `view` and, less `base`, `buffer`. */
  private bytes: Uint8Array = new Uint8Array(0);
  private view = viewOf(this.bytes);
  private buffer = this.bytes.buffer;
  private base = 0;
  private offset = 0;

  private toSkip = 0;
  private straddler: Uint8Array | null = null;
  private gathered = 0;
  private records: CaptureRecord[] = [];
  private readonly framer = new EthernetFramer();

  constructor(
    private readonly format: string,
    private state: State,
    private wanted: number,
  ) {}

  /** Handles one piece, and calls `expect` for the next. */
  protected abstract step(state: State, length: number): void;

  /** Whether the file may end before the piece of this state. */
  protected abstract mayEndAt(state: State): boolean;

  /** Appends to `records`, which keeps those that precede an error. Frames point into `chunk`. */
  push(chunk: Uint8Array, records: CaptureRecord[]): void {
    this.records = records;
    this.readFrom(chunk);
    for (let position = 0; ;) {
      if (this.toSkip > 0) {
        const skipped = Math.min(this.toSkip, chunk.length - position);
        position += skipped;
        this.toSkip -= skipped;
        if (this.toSkip > 0) return;
      }
      if (this.straddler === null && this.wanted <= chunk.length - position) {
        this.offset = position;
        position += this.wanted;
        this.step(this.state, this.wanted);
        continue;
      }
      if (position === chunk.length) return;

      const piece = (this.straddler ??= new Uint8Array(this.wanted));
      const part = chunk.subarray(position, position + piece.length - this.gathered);
      piece.set(part, this.gathered);
      position += part.length;
      this.gathered += part.length;
      if (this.gathered < piece.length) return;
      this.straddler = null;
      this.gathered = 0;
      this.readFrom(piece);
      this.step(this.state, piece.length);
      this.readFrom(chunk);
    }
  }

  end(warn: Warn): void {
    if (!this.opened) throw new CaptureError(`cut off inside its ${this.format} header`);
    if (this.straddler === null && this.mayEndAt(this.state)) return;
    warn(`cut off ${this.place()}; the incomplete end is ignored`);
  }

  protected expect(state: State, length: number, skipFirst = 0): void {
    this.state = state;
    this.wanted = length;
    this.toSkip = skipFirst;
  }

  protected u8(at: number): number {
    return this.bytes[this.offset + at];
  }

  protected u16(at: number): number {
    return this.view.getUint16(this.offset + at, this.littleEndian);
  }

  protected u32(at: number): number {
    return this.view.getUint32(this.offset + at, this.littleEndian);
  }

  protected slice(at: number, length: number): Uint8Array {
    return new Uint8Array(this.buffer, this.base + this.offset + at, length);
  }

  protected damaged(cause: string): CaptureError {
    return new CaptureError(`damaged ${this.format} file: ${this.place()}, ${cause}`);
  }

  protected checkFrameLength(length: number): void {
    if (length <= MAX_FRAME_BYTES) return;
    throw this.damaged(`a packet claims ${length} bytes, and the limit is ${MAX_FRAME_BYTES}`);
  }

  /** Makes the next record of the current piece, which is `length` bytes of a packet that had `wireLength`. */
  protected record(
    source: CaptureInterface,
    link: LinkLayer | null,
    length: number,
    wireLength: number,
  ): CaptureRecord {
    const frame = link === null ? this.slice(0, length) : this.framer.frame(link, this.bytes, this.offset, length);
    const missing = wireLength > length ? wireLength - length : 0;
    return {
      number: this.frames + 1,
      frame,
      originalLength: frame.length + missing,
      truncated: missing > 0,
      seconds: this.time.seconds,
      nanoseconds: this.time.nanoseconds,
      interface: source,
    };
  }

  protected deliver(record: CaptureRecord): void {
    this.frames++;
    this.records.push(record);
  }

  private place(): string {
    return this.frames === 0 ? "before its first whole frame" : `after frame ${this.frames}`;
  }

  private readFrom(bytes: Uint8Array): void {
    this.bytes = bytes;
    this.view = viewOf(bytes);
    this.buffer = bytes.buffer;
    this.base = bytes.byteOffset;
    this.offset = 0;
  }
}
