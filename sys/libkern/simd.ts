/** The two loops that touch every byte of every frame, in WebAssembly. `arena.ts` says what they do. */

import { arrayOf } from "./cIdioms";
import { assemble, type Code, finishIf, i32, i32x4, i64, i8x16, local, type Local, loopWhile, memory } from "./wasm";
import { type Routine, set, v128 } from "./wasm";

const VECTOR = v128.bytes;

/** Each of four 32-bit lanes gains under 2^17 from a vector. */
export const MAX_SUM_BYTES = (2 ** 15 - 1) * VECTOR;

function advance(variable: Local, by: number): Code {
  return set(variable, i32.add(variable, i32.const(by)));
}

/** Adds words low byte first, and swaps the result's bytes, which comes to the same [RFC 1071, 2(B)]. */
function sum(): Routine {
  const [at, left, total, lanes] = [0, 1, 2, 3].map(local);
  const pairs = i32x4.extadd_pairwise_i16x8_u;
  const wordsAt = (vector: number): Code => pairs(v128.load(vector * VECTOR, at));
  const accumulate = (vectors: number, words: Code): Code =>
    loopWhile(
      i32.ge_u(left, i32.const(vectors * VECTOR)),
      set(lanes, i32x4.add(lanes, words)),
      advance(at, vectors * VECTOR),
      advance(left, -vectors * VECTOR),
    );
  const isInRange = i8x16.lt_s(v128.const([...Array(VECTOR).keys()]), i8x16.splat(left));
  const lane = (index: number): Code => i32x4.extract_lane(index, lanes);
  const fold = set(total, i32.add(i32.and(total, i32.const(0xffff)), i32.shr_u(total, i32.const(16))));

  return {
    parameters: [i32.type, i32.type],
    variables: [i32.type, v128.type],
    results: [i32.type],
    body: [
      accumulate(4, i32x4.add(i32x4.add(wordsAt(0), wordsAt(1)), i32x4.add(wordsAt(2), wordsAt(3)))),
      accumulate(1, wordsAt(0)),
      // The last vector reads past the end, and masks that off.
      set(lanes, i32x4.add(lanes, pairs(v128.and(v128.load(0, at), isInRange)))),
      set(lanes, pairs(lanes)),
      set(total, i32.add(i32.add(lane(0), lane(1)), i32.add(lane(2), lane(3)))),
      fold,
      fold,
      i32.and(i32.or(i32.shl(total, i32.const(8)), i32.shr_u(total, i32.const(8))), i32.const(0xffff)),
    ],
  };
}

/** A short move is not worth a call of the host's memmove. */
function move(): Routine {
  const [to, from, length] = [0, 1, 2].map(local);

  /** Moves from `count` to twice `count` values: so many from each end. All are loaded before any is stored. */
  const short = ({ bytes, load, store }: typeof i32 | typeof i64 | typeof v128, count: number): Code => {
    const half = bytes * count;
    const spare = i32.sub(length, i32.const(half));
    const offsets = arrayOf(count, (i) => i * bytes);
    return finishIf(
      i32.le_u(spare, i32.const(half)),
      // The operands wait on the stack.
      ...offsets.flatMap((offset) => [to, load(offset, from), i32.add(to, spare), load(offset, i32.add(from, spare))]),
      ...offsets.toReversed().flatMap((offset) => [store(offset), store(offset)]),
    );
  };

  return {
    parameters: [i32.type, i32.type, i32.type],
    variables: [],
    results: [],
    body: [short(v128, 2), short(v128, 1), short(v128, 4), short(i64, 1), short(i32, 1), memory.copy(to, from, length)],
  };
}

export function assembleRoutines(): Uint8Array {
  return assemble({ sum: sum(), move: move() });
}
