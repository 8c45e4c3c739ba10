import { expect } from "chai";
import { NET_EPOCH_ASSERT } from "../../../sys/kern/epoch";
import { auditKernel, bootKernel } from "../../../sys/kern/kernel";
import { free, M_DEVBUF, M_WAITOK, malloc } from "../../../sys/kern/malloc";
import { scheduler } from "../../../sys/kern/scheduler";
import { sx, sx_init, sx_xlock } from "../../../sys/kern/sx";
import {
  NET_TASK_INIT,
  PI_NET,
  task,
  TASK_INIT,
  taskqueue_cancel,
  taskqueue_create,
  taskqueue_drain,
  taskqueue_enqueue,
  taskqueue_free,
  taskqueue_quiesce,
  taskqueue_start_threads,
  taskqueue_swi,
  taskqueue_thread_enqueue,
} from "../../../sys/kern/taskqueue";
import { pause } from "../../../sys/kern/time";
import { ref } from "../../../sys/libkern/cIdioms";
import { EBUSY, EINVAL, ENOMEM } from "../../../sys/libkern/errno";
import { failPoints } from "../../../sys/libkern/failPoint";
import { rejection, useKernel } from "../../support/kernel";
import { expectReport, panicIn } from "../../support/reports";

function makeQueue(threads = 1, enqueue = taskqueue_thread_enqueue) {
  const tq = ref(null);
  tq.value = taskqueue_create("work", M_WAITOK, enqueue, tq);
  if (threads > 0) taskqueue_start_threads(tq, threads, PI_NET, "%s taskq", "foo0");
  return tq.value;
}

function makeTask(fn, priority = 0, arg = null, init = TASK_INIT) {
  const made = new task();
  init(made, priority, fn, arg);
  return made;
}

describe("taskqueue(9)", () => {
  useKernel();
  let log;
  const logging = (name, priority = 0) => makeTask(() => log.push(name), priority);
  const slow = (name) =>
    makeTask(async () => {
      log.push(`${name} began`);
      await pause("slow", 10);
      log.push(`${name} ended`);
    });
  const withQueue = (body, threads = 1) =>
    scheduler.run("driver", async () => {
      const tq = makeQueue(threads);
      await body(tq);
      await taskqueue_free(tq);
    });
  beforeEach(() => (log = []));

  it("runs a task later, in the queue's thread, with its argument", async () => {
    await withQueue((tq) => {
      taskqueue_enqueue(
        tq,
        makeTask((arg) => log.push(arg, scheduler.curthread.name), 0, "softc"),
      );
      expect(log).to.deep.equal([]);
    });
    expect(log).to.deep.equal(["softc", "foo0 taskq"]);
  });

  for (const [times, pending] of [
    [3, 3],
    [70000, 65535],
  ]) {
    it(`runs a task enqueued ${times} times once, with a count of ${pending}`, async () => {
      const counted = makeTask((_, count) => log.push(count));
      await withQueue((tq) => {
        for (let i = 0; i < times; i++) taskqueue_enqueue(tq, counted);
      });
      expect(log).to.deep.equal([pending]);
    });
  }

  it("runs higher priorities first, and equal ones in order", async () => {
    await withQueue((tq) => {
      for (const name of ["a0", "b2", "c1", "d2", "e0"]) taskqueue_enqueue(tq, logging(name, Number(name[1])));
    });
    expect(log).to.deep.equal(["b2", "d2", "c1", "a0", "e0"]);
  });

  it("runs a task that enqueues itself again, behind the others, and quiesce waits for that", async () => {
    await withQueue(async (tq) => {
      const again = makeTask(() => log.push("again") < 4 && taskqueue_enqueue(tq, again));
      taskqueue_enqueue(tq, again);
      taskqueue_enqueue(tq, logging("other"));
      await taskqueue_quiesce(tq);
      expect(log).to.deep.equal(["again", "other", "again", "again"]);
    });
  });

  for (const [threads, phases] of [
    [1, "began ended began ended"],
    [2, "began began ended ended"],
  ]) {
    it(`runs as many tasks at once as it has threads: ${threads}`, async () => {
      await withQueue((tq) => ["a", "b"].forEach((name) => taskqueue_enqueue(tq, slow(name))), threads);
      expect(log.map((line) => line.slice(2)).join(" ")).to.equal(phases);
    });
  }

  it("keeps tasks until its threads start", async () => {
    await withQueue(async (tq) => {
      taskqueue_enqueue(tq, logging("early"));
      await pause("wait", 5);
      expect(log).to.deep.equal([]);
      expect(taskqueue_start_threads(ref(tq), 0, PI_NET, "none")).to.equal(EINVAL);
      expect(taskqueue_start_threads(ref(tq), 1, PI_NET, "late")).to.equal(0);
    }, 0);
    expect(log).to.deep.equal(["early"]);
  });

  it("starts no thread when memory is short", async () => {
    failPoints.get("taskqueue_start_threads").rule = () => ENOMEM;
    await withQueue((tq) => expect(taskqueue_start_threads(ref(tq), 1, PI_NET, "none")).to.equal(ENOMEM), 0);
  });

  it("calls the driver's own enqueue function", async () => {
    const tq = makeQueue(1, (context) => {
      log.push("notified");
      taskqueue_thread_enqueue(context);
    });
    taskqueue_enqueue(tq, logging("ran"));
    await scheduler.run("driver", () => taskqueue_free(tq));
    expect(log).to.deep.equal(["notified", "ran"]);
  });

  it("cancels a queued task, and says how often it was asked for", async () => {
    await withQueue((tq) => {
      const [tasks, pending] = [["a", "b", "c"].map((name) => logging(name)), ref(0)];
      for (const each of [...tasks, tasks[1]]) taskqueue_enqueue(tq, each);
      expect([taskqueue_cancel(tq, tasks[1], pending), pending.value]).to.deep.equal([0, 2]);
    });
    expect(log).to.deep.equal(["a", "c"]);
  });

  it("cannot cancel a running task, but drain waits for it and for no other", async () => {
    await withQueue(async (tq) => {
      const running = slow("a");
      taskqueue_enqueue(tq, running);
      taskqueue_enqueue(tq, slow("b"));
      await pause("wait", 1);
      expect(taskqueue_cancel(tq, running, null)).to.equal(EBUSY);
      await taskqueue_drain(tq, running);
      expect(log).to.include("a ended").but.not.include("b ended");
    });
  });

  it("runs a network task in the epoch, and leaves it afterwards", async () => {
    await withQueue((tq) => {
      taskqueue_enqueue(
        tq,
        makeTask(() => log.push(NET_EPOCH_ASSERT()), 0, null, NET_TASK_INIT),
      );
      taskqueue_enqueue(tq, slow("plain"));
    });
    expect(log).to.have.length(3);
  });

  it("has a system queue that is no leak, and whose tasks cannot sleep", async () => {
    taskqueue_enqueue(taskqueue_swi(), logging("swi"));
    await scheduler.settle();
    expect([log, auditKernel()]).to.deep.equal([["swi"], []]);
    taskqueue_enqueue(taskqueue_swi(), slow("nap"));
    expect((await rejection(scheduler.settle())).message).to.include("swi context");
  });
});

describe("taskqueue(9), with a faulty driver", () => {
  beforeEach(() => bootKernel({ recordPlaces: true }));
  const foo_task = () => {};
  const foo_intr = (tq, queued) => taskqueue_enqueue(tq, queued);
  const foo_free = (struct) => free(struct, M_DEVBUF);

  it("reports a queue that is never freed", () => {
    makeQueue();
    expectReport(auditKernel().join(), 'leak: 1 of type "taskqueue"', "makeQueue");
  });

  it("reports the use of a freed queue, and of a null one", async () => {
    expect(() => foo_intr(null, makeTask(foo_task))).to.throw("the taskqueue is NULL");
    const foo_stop = (tq) => taskqueue_free(tq);
    const tq = makeQueue();
    await scheduler.run("detach", () => foo_stop(tq));
    const report = await panicIn(() => foo_intr(tq, makeTask(foo_task)));
    expectReport(report, 'use of freed taskqueue "work"', "freed by detach", "foo_stop", "foo_intr");
  });

  it("reports a task that was never initialised", () => {
    expect(() => foo_intr(taskqueue_swi(), new task())).to.throw("never initialized");
  });

  it("reports a queued task that is initialised again", async () => {
    const report = await panicIn(function foo_start() {
      const queued = makeTask(foo_task);
      foo_intr(makeQueue(), queued);
      TASK_INIT(queued, 0, foo_task, null);
    });
    expectReport(report, "task foo_task() is still queued", "foo_intr", "now", "foo_start");
  });

  it("reports a struct that is freed while its task is queued", async () => {
    const softc = malloc({}, M_DEVBUF, M_WAITOK);
    const report = await panicIn(() => {
      foo_intr(makeQueue(), makeTask(foo_task, 0, softc));
      foo_free(softc);
    });
    expectReport(report, "task foo_task() is still queued when its argument is freed", "foo_intr", "foo_free");
  });

  it("reports the use of a task whose array of rings was freed", async () => {
    const rings = malloc([{}, {}], M_DEVBUF, M_WAITOK);
    const stale = makeTask(foo_task, 0, rings[1]);
    foo_free(rings);
    expectReport(
      await panicIn(() => foo_intr(makeQueue(), stale)),
      "use of freed task foo_task()",
      "foo_free",
      "foo_intr",
    );
  });

  it("reports a task that is cancelled on the wrong queue", async () => {
    const report = await panicIn(function foo_stop() {
      const queued = makeTask(foo_task);
      foo_intr(taskqueue_swi(), queued);
      taskqueue_cancel(makeQueue(), queued, null);
    });
    expectReport(report, 'task foo_task() is queued, but not on "work"', "foo_intr", "foo_stop");
  });

  it("reports a task that is lost with a queue that has no thread", async () => {
    const tq = makeQueue(0);
    foo_intr(tq, makeTask(foo_task));
    await scheduler.run("detach", () => taskqueue_free(tq));
    expectReport(auditKernel().join(), '"work" has no thread to run task foo_task()', "foo_intr", "detach");
  });

  it("reports a task that drains itself", async () => {
    const tq = makeQueue();
    const selfish = makeTask(() => taskqueue_drain(tq, selfish));
    taskqueue_enqueue(tq, selfish);
    const { message } = await rejection(scheduler.settle());
    expectReport(message, "deadlock", 'foo0 taskq sleeps on "taskqueue_drain of work", waiting for foo0 taskq');
  });

  it("reports a drain under a lock that the task needs", async () => {
    const [tq, lock] = [makeQueue(), new sx()];
    sx_init(lock, "foo lock");
    const locking = makeTask(() => sx_xlock(lock));
    const report = await panicIn(async function foo_detach() {
      await sx_xlock(lock);
      taskqueue_enqueue(tq, locking);
      await taskqueue_drain(tq, locking);
    });
    expectReport(report, "deadlock", 'foo0 taskq sleeps on "foo lock"', 'holding "foo lock"', "foo_detach");
  });

  it("reports a network task that sleeps", async () => {
    taskqueue_enqueue(
      makeQueue(),
      makeTask(() => pause("nap", 1), 0, null, NET_TASK_INIT),
    );
    expectReport((await rejection(scheduler.settle())).message, "nap: may sleep", "network epoch");
  });
});
