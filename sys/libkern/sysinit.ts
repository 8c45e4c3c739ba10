/** One kernel is alive at a time, so its state lives in modules. Each says here how to start afresh. */

const initialisers: (() => void)[] = [];

/** Runs `initialise` now and at every boot. Modules load after what they import, which gives the right order. */
export function atBoot(initialise: () => void): void {
  initialisers.push(initialise);
  initialise();
}

export function runBootInitialisers(): void {
  for (const initialise of initialisers) initialise();
}
