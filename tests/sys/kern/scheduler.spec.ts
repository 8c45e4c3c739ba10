import { expect } from "chai";
import { bootKernel } from "../../../sys/kern/kernel";
import { curcpu } from "../../../sys/kern/pcpu";
import { NS_PER_SECOND, scheduler, Timer } from "../../../sys/kern/scheduler";
import { SleepQueue } from "../../../sys/kern/sleepqueue";
import { rejection, useKernel } from "../../support/kernel";
import { expectReport, panicIn } from "../../support/reports";

describe("the scheduler", () => {
  useKernel();
  let log;
  const timer = (name, kind = "hardware") => new Timer(name, kind, () => log.push(`${name}@${scheduler.now}`));
  beforeEach(() => (log = []));

  it("lets nothing run during a timed sleep when threads run to completion, and the clock never goes back", async () => {
    scheduler.runsToCompletion = true;
    timer("callout", "callout").start(5);
    await scheduler.run("call", async () => {
      timer("task", "kernel").start(0);
      await scheduler.sleepFor("poll", 10);
      log.push("returned");
    });
    await scheduler.advance(1);
    expect([log, scheduler.now]).to.deep.equal([["returned", "task@10", "callout@10"], 11]);
  });

  it("runs only the thread that is waited for when threads run to completion", async () => {
    scheduler.runsToCompletion = true;
    const queue = new SleepQueue();
    await scheduler.run("call", async () => {
      for (let i = 0; i < 8; i++) timer("other", "kernel").start(0);
      await queue.sleep(
        "drain",
        scheduler.spawn("drained", () => queue.wakeup()),
      );
      log.push("returned");
    });
    expect(log).to.deep.equal(["returned"]);
  });

  it("gives up on a thread that polls for ever when threads run to completion", async () => {
    scheduler.runsToCompletion = true;
    const polling = scheduler.run("call", async () => {
      for (;;) await scheduler.sleepFor("poll", NS_PER_SECOND);
    });
    expect((await rejection(polling)).message).to.equal('call still waits on "poll" after 600 virtual seconds');
  });

  it("repeats a run from its seed, and varies it with the seed", async () => {
    const interleave = async (seed) => {
      bootKernel({ seed });
      let order = "";
      for (const name of "abcd") {
        scheduler.spawn(name, async () => {
          for (let i = 0; i < 4; i++) (await scheduler.sleepFor("turn", 10), (order += name));
        });
      }
      await scheduler.settle();
      return order;
    };
    const orders = [];
    for (const seed of [1, 2, 3, 1]) orders.push(await interleave(seed));
    expect(orders[0]).to.have.length(16).and.equal(orders[3]);
    expect(new Set(orders).size).to.equal(3);
  });

  it("never interrupts a thread that awaits without sleeping", async () => {
    const body = async () => {
      for (let i = 0; i < 3; i++) log.push(await Promise.resolve(scheduler.curthread.name));
    };
    await Promise.all([scheduler.run("a", body), scheduler.run("b", body)]);
    expect(log.join("")).to.be.oneOf(["aaabbb", "bbbaaa"]);
  });

  it("gives each thread a CPU", async () => {
    expect(await scheduler.run("a", () => ((scheduler.curthread.cpu = 3), curcpu()))).to.equal(3);
    expect(curcpu()).to.equal(0);
  });

  it("settles device timers, and the callouts that fall due meanwhile, but no later one", async () => {
    timer("early", "callout").start(5);
    timer("device").start(10);
    timer("late", "callout").start(15);
    await scheduler.settle();
    expect([log, scheduler.nextDue()]).to.deep.equal([["early@5", "device@10"], 15]);
  });

  it("advances by exactly so much, running what is due at the very end", async () => {
    timer("a").start(100);
    timer("b").start(101);
    await scheduler.advance(100);
    expect([log, scheduler.now]).to.deep.equal([["a@100"], 100]);
  });

  it("measures each caller's time from its own turn", async () => {
    const long = 1000 * NS_PER_SECOND;
    timer("device").start(2 * long + 1);
    await Promise.all([scheduler.advance(long), scheduler.advance(long), scheduler.settle()]);
    expect(log).to.deep.equal([`device@${2 * long + 1}`]);
  });

  it("replaces a timer's start, merges starts that are due, and cancels either kind", async () => {
    const [moved, merged, armed, ready] = ["moved", "merged", "armed", "ready"].map((name) => timer(name));
    for (const delay of [0, 5, 9]) moved.start(delay);
    for (const delay of [5, 0, 0]) merged.start(delay);
    armed.start(5);
    ready.start(0);
    expect([armed.pending, ready.pending]).to.deep.equal([true, true]);
    armed.cancel();
    ready.cancel();
    await scheduler.settle();
    expect([log, moved.pending]).to.deep.equal([["merged@0", "moved@9"], false]);
  });

  it("leaves no timer started across a boot", async () => {
    const [armed, ready] = [timer("armed"), timer("ready")];
    armed.start(5);
    ready.start(0);
    bootKernel();
    timer("new").start(7);
    armed.start(9);
    ready.start(0);
    await scheduler.settle();
    expect(log).to.deep.equal(["ready@0", "new@7", "armed@9"]);
  });

  it("wakes every sleeper of a queue", async () => {
    const queue = new SleepQueue();
    for (const name of "ab") scheduler.spawn(name, async () => void (await queue.sleep("event"), log.push(name)));
    await scheduler.settle();
    expect(log).to.deep.equal([]);
    queue.wakeup();
    await scheduler.settle();
    expect(log).to.have.members(["a", "b"]);
  });

  for (const [races, expected] of [
    [0, "before after device irq"],
    [1, "before device irq after"],
  ]) {
    it(`runs devices and interrupts, but no thread, at a preemption point, by a chance of ${races}`, async () => {
      bootKernel({ races });
      const irq = new Timer("irq", "interrupt", () => log.push("irq"));
      await scheduler.run("driver", () => {
        new Timer("device", "hardware", () => (log.push("device"), irq.start(0))).start(0);
        const rival = scheduler.spawn("rival", () => {});
        log.push("before");
        scheduler.preempt();
        scheduler.preempt();
        log.push("after");
        expect([scheduler.curthread.name, rival.state]).to.deep.equal(["driver", "ready"]);
      });
      await scheduler.settle();
      expect(log.join(" ")).to.equal(expected);
    });
  }

  it("stops the interrupted thread when an interrupt panics, and stays dead", async () => {
    bootKernel({ races: 1 });
    const error = new Error("boom");
    const run = scheduler.run("driver", () => {
      new Timer("irq", "interrupt", () => {
        throw error;
      }).start(0);
      scheduler.preempt();
      log.push("went on");
    });
    expect(await rejection(run)).to.equal(error);
    expect([await rejection(scheduler.settle()), log]).to.deep.equal([error, []]);
  });

  it("reports a sleep that nothing can end", async () => {
    expectReport(await panicIn(() => new SleepQueue().sleep("never")), 'deadlock: driver sleeps on "never"');
  });

  it("reports a thread that starts itself for ever", async () => {
    const spinner = scheduler.spawn("spinner", () => scheduler.start(spinner));
    expectReport((await rejection(scheduler.settle())).message, "livelock: spinner");
  });

  it("gives up on an endless poll, and lives on", async () => {
    const poll = async () => {
      for (;;) await scheduler.sleepFor("poll", 10 * NS_PER_SECOND);
    };
    const error = await rejection(scheduler.run("driver", poll));
    expectReport(`${error}`, "Stuck: still busy after 600 virtual seconds", 'driver sleeps on "poll"');
    expect(await scheduler.run("next", () => "alive")).to.equal("alive");
  });

  it("lets neither the host nor an interrupt sleep", async () => {
    expect(() => scheduler.sleepFor("nap", 1)).to.throw("only a kernel thread can sleep");
    new Timer("irq", "interrupt", () => scheduler.sleepFor("nap", 1)).start(0);
    expectReport((await rejection(scheduler.settle())).message, "nap: may sleep", "interrupt context");
  });

  it("reports a sleep that is not awaited", async () => {
    scheduler.spawn("driver", () => void scheduler.sleepFor("nap", 1));
    expectReport((await rejection(scheduler.settle())).message, 'driver returned while asleep on "nap"');
  });
});
