import { expect } from "chai";
import { scheduler } from "../../sys/kern/scheduler";
import { rejection } from "./kernel";

/** The message of the panic that `body` causes as a kernel thread called "driver". */
export async function panicIn(body: () => unknown): Promise<string> {
  const error = await rejection(scheduler.run("driver", body));
  if (error.name !== "Panic") throw error;
  return error.message;
}

/** Asserts that a report says these things, in this order. */
export function expectReport(report: string, ...parts: string[]) {
  let from = 0;
  for (const part of parts) {
    expect(report.slice(from), report).to.include(part);
    from = report.indexOf(part, from) + part.length;
  }
}
