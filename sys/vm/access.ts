/** Reading and writing kernel memory by virtual address. A copy splits wherever the pages may not be adjacent. */

import { moveInArena } from "../libkern/arena";
import { copyBytes } from "../libkern/bytes";
import { panic } from "../libkern/panic";
import type { Struct } from "../libkern/struct";
import type { StructRing, StructView } from "../libkern/structView";
import { memory, memoryView } from "./memory";
import { contiguousBytes, type vm_offset_t, vtophys } from "./pmap";

/** The two ranges may overlap. */
export function bcopy(from: vm_offset_t, to: vm_offset_t, length: number): void {
  const isOneRun = length > 0 && contiguousBytes(to, contiguousBytes(from, length)) === length;
  if (isOneRun) moveInArena(vtophys(to), vtophys(from), length);
  else bcopyByPages(from, to, length);
}

function bcopyByPages(from: vm_offset_t, to: vm_offset_t, length: number): void {
  // Going forward page by page would overwrite what is yet to be read.
  if (to > from && to < from + length) {
    while (length-- > 0) memory[vtophys(to + length)] = memory[vtophys(from + length)];
  }
  while (length > 0) {
    const run = contiguousBytes(to, contiguousBytes(from, length));
    moveInArena(vtophys(to), vtophys(from), run);
    from += run;
    to += run;
    length -= run;
  }
}

export function bzero(to: vm_offset_t, length: number): void {
  while (length > 0) {
    const run = contiguousBytes(to, length);
    const target = vtophys(to);
    memory.fill(0, target, target + run);
    to += run;
    length -= run;
  }
}

export function writeMemory(to: vm_offset_t, source: Uint8Array, offset: number, length: number): void {
  while (length > 0) {
    const run = contiguousBytes(to, length);
    copyBytes(source, offset, memory, vtophys(to), run);
    to += run;
    offset += run;
    length -= run;
  }
}

export function readMemory(from: vm_offset_t, target: Uint8Array, offset: number, length: number): void {
  while (length > 0) {
    const run = contiguousBytes(from, length);
    copyBytes(memory, vtophys(from), target, offset, run);
    from += run;
    offset += run;
    length -= run;
  }
}

function contiguous(va: vm_offset_t, length: number): number {
  if (contiguousBytes(va, length) < length) panic(`a struct at 0x${va.toString(16)} crosses a virtual page`);
  return vtophys(va);
}

/** `(struct x *)va`. */
export function viewAt<V extends StructView>(struct: Struct<V>, va: vm_offset_t): V {
  return struct.view(memoryView, contiguous(va, struct.size));
}

/** `(struct x *)va`, for an array of `count`. */
export function ringAt<V extends StructView>(struct: Struct<V>, va: vm_offset_t, count: number): StructRing<V> {
  return struct.ring(memoryView, contiguous(va, struct.size * count), count);
}
