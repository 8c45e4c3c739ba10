import { expect } from "chai";
import { bootKernel } from "../../../sys/kern/kernel";
import { probes } from "../../../sys/kern/probes";
import { scheduler } from "../../../sys/kern/scheduler";
import { task, TASK_INIT, taskqueue_enqueue, taskqueue_swi } from "../../../sys/kern/taskqueue";
import { useKernel } from "../../support/kernel";

describe("probes", () => {
  useKernel();

  it("tell of a task when it is first queued, and again before it runs", async () => {
    const heard = [];
    probes.taskEnqueue = ({ name }) => heard.push(`queue ${name}`);
    probes.dispatch = ({ name }) => heard.push(`dispatch ${name}`);
    probes.taskRun = ({ name }) => heard.push(`run ${name}`);
    const chore = new task();
    const sweep = () => void heard.push("sweeping");
    TASK_INIT(chore, 0, sweep, {});

    taskqueue_enqueue(taskqueue_swi(), chore);
    taskqueue_enqueue(taskqueue_swi(), chore);
    await scheduler.settle();

    expect(heard).to.deep.equal(["queue sweep()", "dispatch swi6: task queue", "run sweep()", "sweeping"]);
  });

  it("are cleared by a boot", () => {
    probes.dispatch = () => {};
    bootKernel();
    expect(probes.dispatch).to.equal(null);
  });
});
