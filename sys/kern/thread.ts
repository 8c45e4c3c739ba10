/** What the scheduler runs. */

/** "hardware" is a device model at work, and "swi" a software interrupt. Only a "kernel" thread may sleep. */
export type ThreadKind = "kernel" | "swi" | "callout" | "interrupt" | "hardware";

export interface HeldLock {
  readonly name: string;
  /** What witness knows it by. */
  readonly lockClass: string;
  readonly sleepable: boolean;
  /** Where the thread took it. */
  readonly place: string;
}

/** A thread runs its body once for each start. A body that returns a promise may sleep. */
export class Thread {
  state: "idle" | "ready" | "running" | "asleep" = "idle";
  /** Started again before its body had returned. */
  again = false;
  /** While it sleeps: what it waits for, and how to continue it. */
  wmesg = "";
  resume: (() => void) | null = null;
  /** While it sleeps: the one thread that can end the wait, if that is known. */
  blocker: Thread | null = null;

  cpu = 0;
  /** Oldest first. Kept while checks are on. */
  readonly locks: HeldLock[] = [];
  /** Depth of critical sections, and of the network epoch. Neither allows sleep. */
  criticalDepth = 0;
  netEpochDepth = 0;

  constructor(
    readonly name: string,
    readonly kind: ThreadKind,
    readonly body: () => void | Promise<void>,
  ) {}
}
