/** Windows onto the bytes of hardware structs. `struct.ts` gives them their fields. */

import { panic } from "./panic";

const byteArrays = new WeakMap<DataView, Uint8Array>();

function bytesOf(dataView: DataView): Uint8Array {
  let bytes = byteArrays.get(dataView);
  if (bytes === undefined) {
    byteArrays.set(dataView, (bytes = new Uint8Array(dataView.buffer, dataView.byteOffset, dataView.byteLength)));
  }
  return bytes;
}

/** A view holds no data, only a position. Moving it costs nothing, so one view serves a whole ring. */
export abstract class StructView {
  abstract get byteLength(): number;
  /** All that `dataView` covers. V8 reaches a single byte faster this way. */
  protected dataBytes!: Uint8Array;

  /** `dataView` changes only through `moveInto`. */
  constructor(
    public dataView: DataView,
    public byteOffset: number,
  ) {
    this.moveInto(dataView);
  }

  protected moveInto(dataView: DataView): void {
    this.dataView = dataView;
    this.dataBytes = bytesOf(dataView);
  }

  /** `*view = (struct x){}`. */
  abstract zero(): void;

  /** The struct's bytes, shared and not copied. */
  asBytes(): Uint8Array {
    return new Uint8Array(this.dataView.buffer, this.dataView.byteOffset + this.byteOffset, this.byteLength);
  }
}

/** An array of structs in shared memory. */
export abstract class StructRing<V extends StructView> {
  constructor(
    protected readonly view: V,
    protected readonly base: number,
    readonly length: number,
  ) {}

  /** Moves the ring's one view, so the result is valid until the next `at`. */
  abstract at(index: number): V;

  protected overrun(index: number): never {
    return panic(`page fault: entry ${index} of a ring of ${this.length}`);
  }
}

/** memcpy(9), between structs. */
export function memcpy(dst: StructView, src: StructView, len: number): void {
  if (len > dst.byteLength || len > src.byteLength) panic(`memcpy: ${len} bytes overrun a struct`);
  dst.asBytes().set(src.asBytes().subarray(0, len));
}
