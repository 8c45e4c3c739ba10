/** A thread that loads the sandbox's tests once, and then runs those that it is asked for. */

import Mocha from "mocha";
import { parentPort, workerData } from "node:worker_threads";
import { nonnull } from "../../sys/libkern/cIdioms";
import { cpuSeconds, type Order, type Outcome, type Setup, type TestRecord } from "./protocol";

const port = nonnull(parentPort);
const { specs, mutantCount, mutantAtLoad } = workerData as Setup;

/** What the sandbox's port asks and tells. */
const mutation = {
  active: mutantAtLoad ?? -1,
  hits: new Uint32Array(mutantCount),
  passes: 0,
  limit: Infinity,
  pass(): boolean {
    if (++this.passes > this.limit) throw new Error("the mutant is in an endless loop");
    return true;
  },
};
Object.assign(globalThis, { mutation });
const hitsAtLoad = mutation.hits;

// The parent watches the time, in CPU seconds, so that a busy machine kills no mutant.
const mocha = new Mocha({ reporter: Mocha.reporters.Base, timeout: 0 }).cleanReferencesAfterRun(false);
for (const spec of specs) mocha.addFile(spec);

function patternFor(titles: readonly string[]): RegExp {
  return new RegExp(`^(${titles.map((title) => title.replace(/[.*+?^${}()|[\]\\]/g, "\\$&")).join("|")})$`);
}

function run({ titles, mutant = -1, hitLimit = Infinity }: Order): void {
  Object.assign(mutation, { active: mutant, passes: 0, limit: hitLimit });
  const isSurvey = titles === undefined;
  mocha.grep(isSurvey ? /^/ : patternFor(titles)).bail(!isSurvey);

  const failed: string[] = [];
  const passed: TestRecord[] = [];
  let began = 0;
  let title = "";
  // With the port let go, a test that waits for nothing ends the thread instead of hanging.
  port.unref();
  mocha
    .run(() => {
      port.ref();
      port.postMessage({ failed, passed, hitsAtLoad } satisfies Outcome);
    })
    .on("test", (test) => {
      [began, title, mutation.passes] = [cpuSeconds(), test.fullTitle(), 0];
      // These go on growing through the test's teardown, which comes after it has passed.
      if (isSurvey) mutation.hits = new Uint32Array(mutantCount);
    })
    .on("fail", () => failed.push(title))
    .on("pass", ({ file = "" }) => {
      if (isSurvey) passed.push({ title, file, cost: cpuSeconds() - began, hits: mutation.hits });
    });
}

port.on("message", run);
