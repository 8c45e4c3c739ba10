/** A worker thread. It has a machine of its own, and does one job at a time. */

import { parentPort } from "node:worker_threads";
import { generateScenario } from "./generate";
import type { Answer, Job, WorkerMessage } from "./jobs";
import { runScenario, shrink } from "./run";
import { describeFields, describeStep } from "./scenario";

function post(message: WorkerMessage): void {
  parentPort?.postMessage(message);
}

async function answer(job: Job): Promise<Answer> {
  const scenario = generateScenario(job.seed, job.mtu);
  const outcome = await runScenario(scenario, job.recordPlaces);
  if (outcome.problem === null || !job.shrink) return outcome;
  const steps = await shrink(scenario, outcome.problem, () => post("alive"));
  return { ...outcome, setup: describeFields(scenario.setup), steps: steps.map(describeStep) };
}

parentPort?.on("message", (job: Job) => void answer(job).then(post));
post("alive");
