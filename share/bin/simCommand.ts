/** gve sim: seeded fault simulation. */

import { type Command, InvalidArgumentError, Option } from "commander";
import { availableParallelism } from "node:os";
import { MAX_MTU } from "../../dev/gvnic/profiles";
import { MAX_SEED } from "../machine/board";
import { runCampaign } from "../sim/campaign";
import { formatReport } from "../sim/report";
import { wholeNumber } from "./options";
import { Progress } from "./progress";

type SeedRange = readonly [first: number, last: number];

interface SimFlags {
  seeds: SeedRange;
  seed?: number;
  mtu?: number;
  jobs?: number;
  timeout: number;
  recordPlaces?: boolean;
  json?: boolean;
}

const DEFAULT_SEEDS: SeedRange = [1, 200];
const MAX_JOBS = 256;
const MAX_TIMEOUT_SECONDS = 86_400;

function seedRange(text: string): SeedRange {
  const match = /^(\d+)(?:\.\.(\d+))?$/.exec(text.trim());
  if (match === null) throw new InvalidArgumentError("Give a range such as 1..500, or one seed.");
  const [first, last] = [match[1], match.at(2) ?? match[1]].map(Number);
  if (Math.max(first, last) > MAX_SEED) throw new InvalidArgumentError(`The largest seed is ${MAX_SEED}.`);
  if (first > last) throw new InvalidArgumentError(`The range runs backwards: try ${last}..${first}.`);
  return [first, last];
}

async function simulate({ seeds, seed, mtu, jobs, timeout, recordPlaces, json }: SimFlags): Promise<void> {
  const [first, last] = seed === undefined ? seeds : [seed, seed];
  const campaign = { first, last, mtu, recordPlaces, jobs: jobs ?? availableParallelism(), timeoutSeconds: timeout };
  const progress = new Progress();
  const report = await runCampaign(campaign, (text) => progress.update(text)).finally(() => progress.clear());
  if (report.failed.length > 0) process.exitCode = 1;
  process.stdout.write(json ? `${JSON.stringify(report)}\n` : formatReport(report));
}

export function addSimCommand(program: Command): void {
  program
    .command("sim")
    .description("run the driver through random traffic, reconfiguration and faults, repeatably from seeds")
    .addOption(
      new Option("--seeds <A..B>", "the seeds to run, both ends included")
        .argParser(seedRange)
        .default(DEFAULT_SEEDS, DEFAULT_SEEDS.join("..")),
    )
    .addOption(new Option("--seed <N>", "run this seed alone").argParser(wholeNumber(0, MAX_SEED)).conflicts("seeds"))
    .option("--mtu <N>", "the largest MTU that the device offers (default: the seed's)", wholeNumber(68, MAX_MTU))
    .option("--jobs <N>", "how many seeds run at once (default: one on each core)", wholeNumber(1, MAX_JOBS))
    .option("--timeout <SECONDS>", "report a seed as hung after this long", wholeNumber(1, MAX_TIMEOUT_SECONDS), 60)
    .option("--record-places", "say where a leaked or freed object was allocated or freed (slow)")
    .option("--json", "print the report as one line of JSON")
    .action(simulate);
}
