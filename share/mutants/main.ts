/** `make mutants [SEED=N] [COUNT=N] [BUDGET=SECONDS]`: how many of a random sample of the port's mutants die. */

import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { UsageError } from "../bin/errors";
import { Progress } from "../bin/progress";
import { cpuSeconds } from "./protocol";
import { buildSandbox, type Mutant } from "./sandbox";
import { Trial, type Verdict } from "./trial";

const TARGET_PERCENT = 90;
const VERDICTS: readonly Verdict[] = ["killed", "hung", "survived", "outlasted", "not run"];

function setting(name: string, fallback: number): number {
  const text = process.env[name] ?? "";
  if (text === "") return fallback;
  if (/^[1-9]\d{0,8}$/.test(text)) return Number(text);
  throw new UsageError(`${name} must be a whole number from 1 to 999999999, not "${text}"`);
}

function dies(verdict: Verdict): boolean {
  return verdict === "killed" || verdict === "hung";
}

function describe({ file, line, original, replacement }: Mutant): string {
  return `${file}:${line}: ${original} => ${replacement.replace(/\s+/g, " ")}`;
}

async function measure(folder: string): Promise<number> {
  const [seed, count, budget] = [setting("SEED", 1), setting("COUNT", 300), setting("BUDGET", 5)];
  const progress = new Progress();
  console.error("Building the mutants, and running the tests once without any...");
  const sandbox = await buildSandbox(folder, count, seed);
  const trial = await Trial.begin(sandbox, budget);
  for (const title of trial.survey.failed) console.error(`left out, as it fails with no mutant: ${title}`);

  const { sample } = sandbox;
  const verdicts: Verdict[] = [];
  for (const mutant of sample) {
    progress.update(() => `${verdicts.length} of ${sample.length}: ${describe(mutant)}`);
    const verdict = await trial.judge(mutant);
    verdicts.push(verdict);
    if (dies(verdict)) continue;
    progress.clear();
    console.log(`${verdict.padEnd(9)} ${describe(mutant)}`);
  }
  progress.clear();
  await trial.end();

  const dead = verdicts.filter(dies).length;
  const percent = (100 * dead) / sample.length;
  console.log(VERDICTS.map((kind) => `${verdicts.filter((verdict) => verdict === kind).length} ${kind}`).join(", "));
  console.log(
    `${dead} of ${sample.length} mutants died (${percent.toFixed(1)}%): seed ${seed}, out of ${sandbox.mutants.length}, ` +
      `against ${trial.survey.passed.length} tests, in ${Math.round(cpuSeconds())} s of CPU`,
  );
  return percent >= TARGET_PERCENT ? 0 : 1;
}

const folder = mkdtempSync(join(tmpdir(), "gve-mutants-"));
process.on("exit", () => rmSync(folder, { recursive: true }));
process.on("SIGINT", () => process.exit(130));

measure(folder).then(
  (status) => (process.exitCode = status),
  (error: unknown) => {
    if (!(error instanceof UsageError)) throw error;
    console.error(`mutants: ${error.message}`);
    process.exitCode = 2;
  },
);
