/** A frame that came out, and the plainest way to compare it with one that went in. */

import { FrameLayout } from "../../sys/netinet/frameLayout";
import { viewOf } from "../capture/formats";
import { MAX_FRAME_BYTES } from "../capture/record";
import type { CapturedFrame } from "./capturedFrame";

/** What a comparison gives in place of the offset of the first wrong byte. */
export const SAME = -1;

/** One serves for frame after frame: fill `bytes`, then call `parse`. */
export class Arrival {
  readonly bytes = new Uint8Array(MAX_FRAME_BYTES);
  readonly layout = new FrameLayout();
  length = 0;
  private readonly view = viewOf(this.bytes);

  parse(length: number): this {
    this.length = length;
    this.layout.parse(this.bytes, 0, length);
    return this;
  }

  /** Compares `length` bytes, from `at` here and from `from` in `expected`. */
  compareRange(at: number, expected: DataView, from: number, length: number): number {
    const { view } = this;
    const common = Math.max(Math.min(length, this.length - at), 0);
    let i = 0;
    while (i + 4 <= common && view.getInt32(at + i, true) === expected.getInt32(from + i, true)) i += 4;
    while (i < common && view.getUint8(at + i) === expected.getUint8(from + i)) i++;
    return i === length ? SAME : at + i;
  }

  compareWhole({ view, bytes }: CapturedFrame): number {
    const offset = this.compareRange(0, view, 0, bytes.length);
    return offset === SAME && this.length > bytes.length ? bytes.length : offset;
  }
}
