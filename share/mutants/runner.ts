/** The main thread's handle on one worker. */

import { Worker } from "node:worker_threads";
import { cpuSeconds, type Order, type Outcome, type Setup } from "./protocol";
import type { Sandbox } from "./sandbox";

const WATCH_MS = 100;
const HEAP_MIB = 1024;

/** After either, the worker is of no more use. */
export type Breakdown = "crashed" | "hung";

export class Runner {
  /** Why it crashed. */
  error: unknown = null;
  private readonly worker: Worker;
  private finish: (result: Outcome | Breakdown) => void = () => {};

  constructor({ worker, specs, mutants }: Sandbox, mutantAtLoad?: number) {
    const resourceLimits = { maxOldGenerationSizeMb: HEAP_MIB };
    const workerData: Setup = { specs, mutantCount: mutants.length, mutantAtLoad };
    this.worker = new Worker(worker, { workerData, resourceLimits, execArgv: [] })
      .on("message", (outcome: Outcome) => this.finish(outcome))
      .on("exit", () => this.finish("hung"))
      .on("error", (error) => {
        this.error = error;
        this.finish("crashed");
      });
  }

  /** `patience` is in CPU seconds. */
  async run(order: Order, patience: number): Promise<Outcome | Breakdown> {
    const deadline = cpuSeconds() + patience;
    const watch = setInterval(() => cpuSeconds() > deadline && this.finish("hung"), WATCH_MS);
    this.worker.postMessage(order);
    const result = await new Promise<Outcome | Breakdown>((resolve) => (this.finish = resolve));
    clearInterval(watch);
    return result;
  }

  async stop(): Promise<void> {
    await this.worker.terminate();
  }
}
