/** Tries mutants, one at a time. */

import { planTests } from "./plan";
import type { Outcome, TestRecord } from "./protocol";
import { Runner } from "./runner";
import type { Mutant, Sandbox } from "./sandbox";

/** A run has hung once it has taken this many times its usual CPU time, and the grace on top. */
const SLOWDOWN = 5;
const GRACE_SECONDS = 4;
const SURVEY_SECONDS = 1200;
const HITS_IN_A_LOOP = 1000;

/** A mutant that `outlasted` its budget met only some of the tests that reach it. */
export type Verdict = "killed" | "hung" | "survived" | "outlasted" | "not run";

interface Attempt {
  readonly verdict: Verdict;
  readonly killer?: TestRecord;
}

function patienceFor(tests: readonly TestRecord[]): number {
  return GRACE_SECONDS + SLOWDOWN * tests.reduce((total, { cost }) => total + cost, 0);
}

/** Runs the tests in batches that double, since each batch goes in mocha's order and not the plan's. */
async function attempt(runner: Runner, { id }: Mutant, plan: readonly TestRecord[]): Promise<Attempt> {
  const hitLimit = HITS_IN_A_LOOP * Math.max(...plan.map(({ hits }) => hits[id]), 1);
  for (let start = 0; start < plan.length; start = 2 * start + 2) {
    const batch = plan.slice(start, 2 * start + 2);
    const outcome = await runner.run(
      { titles: batch.map(({ title }) => title), mutant: id, hitLimit },
      patienceFor(batch),
    );
    if (typeof outcome === "string") return { verdict: outcome === "hung" ? "hung" : "killed" };
    if (outcome.failed.length > 0)
      return { verdict: "killed", killer: batch.find(({ title }) => title === outcome.failed[0]) };
  }
  return { verdict: "survived" };
}

export class Trial {
  private readonly tests: readonly TestRecord[];

  private constructor(
    private readonly sandbox: Sandbox,
    private readonly budget: number,
    private runner: Runner,
    readonly survey: Outcome,
  ) {
    this.tests = survey.passed.filter(({ title }) => !survey.failed.includes(title));
  }

  /** Runs all the tests with no mutant, to learn what each costs and reaches. `budget` is CPU seconds a mutant. */
  static async begin(sandbox: Sandbox, budget: number): Promise<Trial> {
    const runner = new Runner(sandbox);
    const survey = await runner.run({}, SURVEY_SECONDS);
    if (typeof survey !== "string") return new Trial(sandbox, budget, runner, survey);
    await runner.stop();
    throw new Error(`the tests ${survey} with no mutant`, { cause: runner.error });
  }

  async judge(mutant: Mutant): Promise<Verdict> {
    const isAtLoad = this.survey.hitsAtLoad[mutant.id] > 0;
    const reaching = this.tests.filter(({ hits }) => isAtLoad || hits[mutant.id] > 0);
    if (reaching.length === 0) return "not run";

    const plan = planTests(mutant, this.sandbox.mutants, reaching, this.budget);
    const verdict = await (isAtLoad ? this.alone(mutant, plan) : this.inSharedWorker(mutant, plan));
    return verdict === "survived" && plan.length < reaching.length ? "outlasted" : verdict;
  }

  end(): Promise<void> {
    return this.runner.stop();
  }

  /** A failure counts here only if the same test then passes with no mutant: an earlier one may have left a mess. */
  private async inSharedWorker(mutant: Mutant, plan: readonly TestRecord[]): Promise<Verdict> {
    const { verdict, killer } = await attempt(this.runner, mutant, plan);
    if (verdict === "survived") return verdict;
    if (killer !== undefined) {
      const control = await this.runner.run({ titles: [killer.title] }, patienceFor([killer]));
      if (typeof control !== "string" && control.failed.length === 0) return verdict;
    }
    await this.runner.stop();
    this.runner = new Runner(this.sandbox);
    return this.alone(mutant, plan);
  }

  private async alone(mutant: Mutant, plan: readonly TestRecord[]): Promise<Verdict> {
    const runner = new Runner(this.sandbox, mutant.id);
    const { verdict } = await attempt(runner, mutant, plan);
    await runner.stop();
    return verdict;
  }
}
