/**
 * Job control on a virtual clock. One job runs at a time, so a script always gives the same output: a job in the
 * background runs until it waits, and goes on when the foreground lets enough time pass.
 */

import { NS_PER_MS, NS_PER_SECOND, scheduler } from "../../sys/kern/scheduler";

/** With nobody to press Ctrl-C, an endless command in the foreground is interrupted after this long. */
const UNATTENDED_SECONDS = 10;

export interface Host {
  /** Ctrl-C. */
  readonly signal?: { readonly aborted: boolean };
  /**
   * Lets the host's event loop run, so that it can notice Ctrl-C. `ms` is the real time to let pass, which is more
   * than 0 only while an endless command runs at a terminal.
   */
  readonly pause?: (ms: number) => Promise<void>;
  /** Someone is there to press Ctrl-C. Endless commands then keep real time, and jobs outlive their line. */
  readonly interactive?: boolean;
  /** For a host that moves the clock itself: resolves once `ns` have passed, or sooner. */
  readonly passTime?: (ns: number) => Promise<void>;
}

export interface Job {
  readonly interrupted: boolean;
  wait(ns: number, done: () => boolean): Promise<void>;
  becomeEndless(warn: (message: string) => void): void;
}

export class BackgroundJob implements Job {
  interrupted = false;
  endless = false;
  /** Null until it ends. */
  status: number | null = null;
  due = 0;
  private done = () => true;
  private resume: () => void;
  private yielded = { resolve: () => {}, reject: (_error: unknown) => {} };

  constructor(
    readonly id: number,
    readonly text: string,
    body: (job: Job) => Promise<number>,
  ) {
    const end = (status: number): void => {
      this.status = status;
      this.yielded.resolve();
    };
    const crash = (error: unknown): void => {
      this.status = 1;
      this.yielded.reject(error);
    };
    this.resume = () => void body(this).then(end, crash);
  }

  get isReady(): boolean {
    return this.status === null && (this.interrupted || scheduler.now >= this.due || this.done());
  }

  /** Resolves when the job next waits, or ends. */
  takeTurn(): Promise<void> {
    return new Promise((resolve, reject) => {
      this.yielded = { resolve, reject };
      this.resume();
    });
  }

  wait(ns: number, done: () => boolean): Promise<void> {
    this.due = scheduler.now + ns;
    this.done = done;
    return new Promise((resolve) => {
      this.resume = resolve;
      this.yielded.resolve();
    });
  }

  becomeEndless(): void {
    this.endless = true;
  }
}

export class JobTable {
  running: readonly BackgroundJob[] = [];

  async start(text: string, body: (job: Job) => Promise<number>): Promise<void> {
    this.running = [...this.running, new BackgroundJob((this.running.at(-1)?.id ?? 0) + 1, text, body)];
    await this.runReady();
  }

  async runReady(): Promise<void> {
    for (let job; (job = this.running.find(({ isReady }) => isReady));) await job.takeTurn();
    this.running = this.running.filter(({ status }) => status === null);
  }

  interrupt(jobs = this.running): Promise<void> {
    for (const job of jobs) job.interrupted = true;
    return this.runReady();
  }
}

/** One pipeline that the shell waits for. Its waits are what moves the clock. */
export class ForegroundJob implements Job {
  private endless: { readonly deadline: number; warn(message: string): void } | null = null;
  private timedOut = false;

  constructor(
    private readonly table: JobTable,
    private readonly host: Host,
  ) {}

  get interrupted(): boolean {
    return this.timedOut || this.host.signal?.aborted === true;
  }

  becomeEndless(warn: (message: string) => void): void {
    const deadline = this.host.interactive ? Infinity : scheduler.now + UNATTENDED_SECONDS * NS_PER_SECOND;
    this.endless ??= { deadline, warn };
  }

  async wait(ns: number, done: () => boolean): Promise<void> {
    const { endless, table, host } = this;
    const deadline = endless?.deadline ?? Infinity;
    const keepsRealTime = endless !== null && host.interactive;
    const end = Math.min(scheduler.now + ns, deadline);
    await host.pause?.(0);
    await scheduler.advance(0);
    await table.runReady();
    while (!this.interrupted && !done() && scheduler.now < end) {
      // A step ends wherever something may happen, so that `done` is seen on time.
      const next = Math.min(end, scheduler.nextDue(), ...table.running.map(({ due }) => due));
      const step = Math.max(0, Math.min(next - scheduler.now, keepsRealTime ? NS_PER_SECOND : Infinity));
      await host.pause?.(keepsRealTime ? step / NS_PER_MS : 0);
      if (this.interrupted) return;
      await (host.passTime?.(step) ?? scheduler.advance(step));
      await table.runReady();
    }
    if (this.interrupted || done() || scheduler.now < deadline) return;
    this.timedOut = true;
    endless?.warn(`stopped after ${UNATTENDED_SECONDS} virtual seconds, since there is no terminal to press Ctrl-C at`);
  }
}
