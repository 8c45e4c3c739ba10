/** Windows onto the bytes of hardware structs. `struct.ts` gives them their fields. */

import { panic } from "./panic";

/** A view holds no data, only a position. Moving it costs nothing, so one view serves a whole ring. */
export abstract class StructView {
  abstract get byteLength(): number;

  constructor(
    public dataView: DataView,
    public byteOffset: number,
  ) {}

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
