/** One worker thread, replaced whenever a job hangs or kills it. */

import { extname, join } from "node:path";
import { Worker } from "node:worker_threads";
import type { Answer, Job, WorkerMessage } from "./jobs";

export interface RunnerOptions {
  /** How long one run may take. */
  readonly timeoutSeconds: number;
  readonly script?: string;
}

const WORKER = join(__dirname, `worker${extname(__filename)}`);
/** A scenario needs a small part of this, so one that eats memory ends only its own worker. */
const HEAP_MEGABYTES = 2048;

export class Runner {
  private worker: Worker | null = null;

  constructor(private readonly options: RunnerOptions) {}

  /** Rejects only if no worker can be started. */
  async run(job: Job): Promise<Answer> {
    const worker = (this.worker ??= await this.start());
    const { timeoutSeconds } = this.options;
    const result = await new Promise<Answer | string>((resolve) => {
      const end = (result: Answer | string): void => {
        clearTimeout(timer);
        worker.off("message", onMessage).off("error", onError);
        resolve(result);
      };
      const onMessage = (message: WorkerMessage): void => (message === "alive" ? void timer.refresh() : end(message));
      const onError = (error: Error): void => end(`crashed: ${error.message}`);
      const timer = setTimeout(() => end(`hung: still running after ${timeoutSeconds} seconds`), timeoutSeconds * 1000);
      worker.on("message", onMessage).on("error", onError).postMessage(job);
    });
    if (typeof result !== "string") return result;
    await this.stop();
    return { frames: 0, faults: {}, problem: result };
  }

  async stop(): Promise<void> {
    await this.worker?.terminate();
    this.worker = null;
  }

  private start(): Promise<Worker> {
    const { script = WORKER } = this.options;
    const execArgv = script.endsWith(".ts") ? ["--require", require.resolve("ts-node/register/transpile-only")] : [];
    const worker = new Worker(script, { execArgv, resourceLimits: { maxOldGenerationSizeMb: HEAP_MEGABYTES } });
    return new Promise((resolve, reject) => worker.once("message", () => resolve(worker)).once("error", reject));
  }
}
