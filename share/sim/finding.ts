/** The driver broke one of the simulation's own rules. Thrown inside the kernel, it ends the run as a panic does. */
export class Finding extends Error {
  override readonly name = "Finding";
}

export function demand(holds: boolean, complaint: () => string): asserts holds {
  if (!holds) throw new Finding(complaint());
}
