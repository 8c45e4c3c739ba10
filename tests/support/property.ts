import fc from "fast-check";

/** Checks a property on the same cases every time. */
export function holds<T>(arbitrary: fc.Arbitrary<T>, rule: (value: T) => unknown, numRuns = 200) {
  fc.assert(
    fc.property(arbitrary, (value) => void rule(value)),
    { seed: 1, numRuns },
  );
}
