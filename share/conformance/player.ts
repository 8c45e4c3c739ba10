/** Plays one trace against the port. */

import { compareStep, type Mismatch } from "./compare";
import { Rig } from "./rig";
import { Outputs, Unplayable } from "./script";
import { ExpectedState } from "./state";
import type { Step, Trace } from "./trace";

/** Lines after the first begin under the first's value. */
function labelled(label: string, value: string): string[] {
  return value.split("\n").map((line, index) => `    ${(index === 0 ? label : "").padEnd(10)}${line}`);
}

function describeMismatch({ what, upstream, port }: Mismatch): string[] {
  return [`  ${what}`, ...labelled("upstream:", upstream), ...labelled("port:", port)];
}

/** A panic or a stuck kernel ends the trace like a mismatch. The next boot discards what is left. */
async function playStep({ action, expected }: Step, state: ExpectedState, rig: Rig): Promise<string[]> {
  try {
    rig.recorder.outputs = new Outputs();
    await action.play(rig);
    state.merge(expected.ifnet, expected.sysctl, rig.attached ? rig.queuesAtAttach : null);
    return compareStep(expected, state, rig).flatMap(describeMismatch);
  } catch (error) {
    const why = error instanceof Unplayable ? `cannot be played: ${error.message}` : String(error);
    return why.split("\n").map((line) => `  ${line}`);
  }
}

/** Null if the port did all that upstream did. Otherwise, what went wrong in the first step that differs. */
export async function playTrace(trace: Trace): Promise<string | null> {
  const rig = await Rig.boot(trace);
  const state = new ExpectedState();
  for (const [index, step] of trace.steps.entries()) {
    const problems = await playStep(step, state, rig);
    if (problems.length > 0) return [`steps[${index}] (${step.action.kind})`, ...problems].join("\n");
  }
  return null;
}
