/** `make bench`: runs each case in a fresh process, on the built code, and reports. */

import { execFile } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { arch, cpus, loadavg, type } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { UsageError } from "../bin/errors";
import { OutputFile } from "../bin/outputFile";
import { Progress } from "../bin/progress";
import { allCases, type Case, nameOf } from "./cases";
import { withFigures } from "./docs";
import { PLOTTED, renderPlot } from "./plot";
import { type Result, resultOf, Results, verdicts } from "./results";
import type { Timing } from "./stopwatch";
import { renderTables } from "./tables";

const ROOT = join(__dirname, "../..");
const CHILD = join(ROOT, "dist/share/bench/child.js");
const PAGE = join(ROOT, "share/doc/performance.md");
const PLOT = join(ROOT, "share/doc/performance.svg");
const MAX_RUNS = 99;

/** As make passes them: one that is not given is empty. */
export interface Settings {
  readonly json: string;
  readonly only: string;
  readonly runs: string;
  readonly docs: string;
}

export function selectCases(only: string): Case[] {
  let pattern: RegExp;
  try {
    pattern = new RegExp(only);
  } catch {
    throw new UsageError(`ONLY must be a regular expression, not "${only}"`);
  }
  const cases = allCases().filter((c) => pattern.test(nameOf(c)));
  if (cases.length > 0) return cases;
  throw new UsageError(`ONLY="${only}" matches no case; their names are like "dqo-rda rx udp 64 checks"`);
}

function parseRuns(text: string): number {
  const runs = text === "" ? 1 : Number(text);
  if (Number.isInteger(runs) && runs >= 1 && runs <= MAX_RUNS) return runs;
  throw new UsageError(`RUNS must be a whole number from 1 to ${MAX_RUNS}, not "${text}"`);
}

async function measureInChild(c: Case): Promise<Result> {
  const { stdout } = await promisify(execFile)(process.execPath, [CHILD, nameOf(c)]);
  return resultOf(c, JSON.parse(stdout) as Timing);
}

/** A case's runs lie a whole round apart, so that one busy spell of the host cannot spoil them all. */
async function measureAll(cases: readonly Case[], runs: number): Promise<Results> {
  const progress = new Progress();
  const samples = cases.map((): Result[] => []);
  try {
    for (let done = 0; done < runs * cases.length; done++) {
      const index = done % cases.length;
      progress.update(() => `${done + 1} of ${runs * cases.length}: ${nameOf(cases[index])}`);
      samples[index].push(await measureInChild(cases[index]));
    }
  } finally {
    progress.clear();
  }
  return new Results(samples.map((all) => all.toSorted((a, b) => a.units - b.units)[runs >> 1]));
}

function describeHost(): string {
  const cores = cpus();
  return `${cores.at(0)?.model.trim() ?? "unknown CPU"}, ${cores.length} cores, ${type()} ${arch()}, Node ${process.version}`;
}

function save(file: OutputFile, text: string): void {
  file.write(Buffer.from(text));
  file.commit();
}

export async function runBench({ json, only, runs: runsText, docs }: Settings): Promise<void> {
  const cases = selectCases(only);
  const runs = parseRuns(runsText);
  if (docs !== "" && docs !== "1") throw new UsageError(`DOCS must be 1 or empty, not "${docs}"`);
  const unplotted = docs === "" ? undefined : PLOTTED.map(nameOf).find((name) => !cases.map(nameOf).includes(name));
  if (unplotted !== undefined) throw new UsageError(`DOCS needs the case "${unplotted}", which ONLY leaves out`);
  if (!existsSync(CHILD)) throw new UsageError("the package is not built: run make build");
  // Opened first, so that a bad path does not cost a run.
  const jsonFile = json === "" ? null : new OutputFile(json);

  const results = await measureAll(cases, runs);
  const host = describeHost();
  const method = runs === 1 ? "one process a case" : `the median of ${runs} processes a case`;
  const [, load] = loadavg();
  const report = `Measured on ${host}, at a load average of ${load.toFixed(0)}; ${method}.\n\n${renderTables(results)}`;
  (jsonFile?.isStandardOutput ? process.stderr : process.stdout).write(`${report}\n`);

  if (jsonFile !== null) {
    save(
      jsonFile,
      `${JSON.stringify({ host, load, runs, targets: verdicts(results), results: results.all }, null, 2)}\n`,
    );
  }
  if (docs === "") return;
  save(new OutputFile(PAGE), withFigures(readFileSync(PAGE, "utf8"), report));
  save(new OutputFile(PLOT), renderPlot(results));
}
