import { expect } from "chai";
import { auditKernel, bootKernel, type KernelOptions } from "../../sys/kern/kernel";
import { scheduler } from "../../sys/kern/scheduler";

/** Gives each test a fresh kernel, and fails it if it leaves a leak or a complaint. */
export function useKernel(options: KernelOptions = {}) {
  beforeEach(() => bootKernel(options));
  afterEach(function () {
    if (this.currentTest?.state === "passed" && scheduler.panicked === null) expect(auditKernel()).to.deep.equal([]);
  });
}

/** The error that a promise rejects with. */
export async function rejection(promise: Promise<unknown>): Promise<Error> {
  return promise.then(
    () => expect.fail("expected a rejection"),
    (error) => error,
  );
}
