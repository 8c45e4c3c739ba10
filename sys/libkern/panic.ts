/** panic(9) and KASSERT(9). */

/** A broken invariant. Kernel code never catches one. */
export class Panic extends Error {
  override readonly name = "Panic";
}

export function panic(message: string): never {
  throw new Panic(message);
}

export function KASSERT(condition: boolean, message: string): asserts condition {
  if (!condition) panic(message);
}

export function MPASS(condition: boolean): asserts condition {
  if (!condition) panic("Assertion failed");
}
