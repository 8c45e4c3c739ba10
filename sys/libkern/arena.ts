/**
 * The one buffer that the machine's memory is made of. Where it can be, it is a WebAssembly memory, so that `simd.ts`
 * can sum and move its bytes in place. Elsewhere plain JavaScript gives the same results.
 */

import { assembleRoutines, MAX_SUM_BYTES } from "./simd";

interface Routines {
  /** The folded ones' complement sum of up to MAX_SUM_BYTES. */
  readonly sum: (at: number, length: number) => number;
  /** The two ranges may overlap. */
  readonly move: (to: number, from: number, length: number) => void;
}

/** The part of the engine's interface that is used here. The language's own library does not declare it. */
declare const WebAssembly: {
  Memory: new (pages: { initial: number; maximum: number }) => { buffer: ArrayBuffer };
  Module: new (bytes: Uint8Array) => object;
  Instance: new (module: object, imports: object) => { exports: Routines };
};

const WASM_PAGE_BYTES = 1 << 16;
export const MAX_STAGED_BYTES = MAX_SUM_BYTES;
/** Room after the machine's memory for bytes from other arrays. Its last vector is there to be read past. */
const STAGE_BYTES = MAX_STAGED_BYTES + 16;

function withSimd(bytes: number): [ArrayBuffer, Routines] {
  const module = new WebAssembly.Module(assembleRoutines());
  const pages = bytes / WASM_PAGE_BYTES;
  const memory = new WebAssembly.Memory({ initial: pages, maximum: pages });
  return [memory.buffer, new WebAssembly.Instance(module, { env: { memory } }).exports];
}

function withoutSimd(bytes: number): [ArrayBuffer, null] {
  return [new ArrayBuffer(bytes), null];
}

/** The host commits only the pages that are touched. Phones refuse a gibibyte all the same. */
function reserve(): [ArrayBuffer, Routines | null] {
  const [large, small] = [(1 << 30) + STAGE_BYTES, (1 << 28) + STAGE_BYTES];
  for (const attempt of [() => withSimd(large), () => withoutSimd(large), () => withSimd(small)]) {
    try {
      return attempt();
    } catch {
      // There is no WebAssembly, no SIMD, or no address space for the attempt.
    }
  }
  return withoutSimd(small);
}

const [buffer, routines] = reserve();
/** The arena, and after it the place that `stage` copies to. */
export const wholeBuffer = new Uint8Array(buffer);
const STAGE = buffer.byteLength - STAGE_BYTES;

// Made once and kept across boots: the compiler treats a constant array's address and length as known.
export const arena = wholeBuffer.subarray(0, STAGE);

export const sumInArena = routines?.sum ?? null;
export const moveInArena: Routines["move"] =
  routines?.move ?? ((to, from, length) => void wholeBuffer.copyWithin(to, from, from + length));

/** An array's buffer is slow to ask for, so it is not asked for a few bytes of a small array. */
const WORTH_ASKING = 48;
/** The last array found to be a part of the arena. */
const recent: { bytes: Uint8Array; start: number } = { bytes: arena, start: 0 };

function findStart(bytes: Uint8Array, length: number): number {
  if (bytes === arena || bytes === wholeBuffer) return 0;
  if ((length < WORTH_ASKING && bytes.length <= MAX_SUM_BYTES) || bytes.buffer !== buffer) return -1;
  recent.bytes = bytes;
  return (recent.start = bytes.byteOffset);
}

/** Where a range of an array lies in the arena, or -1. A short one may get -1 even so. */
export function arenaAddress(bytes: Uint8Array, offset: number, length: number): number {
  const start = bytes === recent.bytes ? recent.start : findStart(bytes, length);
  return (start | offset | length) >= 0 && offset + length <= bytes.length ? start + offset : -1;
}

/** Copies bytes to where the routines can reach them, and returns that place. They last until the next call. */
export function stage(bytes: Uint8Array, offset: number, length: number): number {
  wholeBuffer.set(length === bytes.length ? bytes : bytes.subarray(offset, offset + length), STAGE);
  return STAGE;
}
