/** A loop over pages or maps makes one call a turn, or the four of gve_dmamap_create. */
const CALLS_IN_A_TURN = [1, 4];
/** Fewer turns than this are calls that merely look alike, such as a ring's several allocations. */
const SHORTEST_LOOP = 12;

/** Which of a phase's fallible calls to fail: all, except in a loop, where only the first two and last two turns. */
export function sampleCalls(calls: readonly string[]): number[] {
  const skipped = new Set<number>();
  for (const turn of CALLS_IN_A_TURN) {
    // The calls around a loop may match part of a turn, so the margin is nearly a turn wider.
    const margin = 3 * turn - 1;
    for (let start = 0, end = turn; start < calls.length; start = end - turn + 1, end++) {
      while (end < calls.length && calls[end] === calls[end - turn]) end++;
      const isLoop = end - start >= SHORTEST_LOOP * turn && (turn === 1 || calls[start] !== calls[start + 1]);
      if (isLoop) for (let i = start + margin; i < end - margin; i++) skipped.add(i);
    }
  }
  return [...calls.keys()].filter((i) => !skipped.has(i));
}

/** Of the four calls that make one piece of DMA memory, which all look alike to the caller, keeps one. They take turns. */
export function thinDmaCalls(calls: readonly string[], sample: readonly number[], first: number): number[] {
  const skipped = new Set<number>();
  let turn = first;
  for (const last of sample.filter((i) => calls[i] === "bus_dmamap_load_callback")) {
    turn++;
    for (let i = 0; i < 4; i++) if (i !== turn % 4) skipped.add(last - i);
  }
  return sample.filter((i) => !skipped.has(i));
}
