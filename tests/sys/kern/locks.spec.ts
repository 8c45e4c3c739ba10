import { expect } from "chai";
import { auditKernel, bootKernel } from "../../../sys/kern/kernel";
import { M_DEVBUF, M_WAITOK, malloc } from "../../../sys/kern/malloc";
import {
  MA_NOTOWNED,
  MA_OWNED,
  mtx,
  mtx_assert,
  MTX_DEF,
  mtx_destroy,
  MTX_DUPOK,
  mtx_init,
  mtx_initialized,
  mtx_lock,
  mtx_owned,
  MTX_RECURSE,
  mtx_trylock,
  mtx_unlock,
} from "../../../sys/kern/mutex";
import { NS_PER_SECOND, scheduler, Timer } from "../../../sys/kern/scheduler";
import { SA_UNLOCKED, SA_XLOCKED, sx, sx_assert, sx_destroy, sx_init, sx_unlock, sx_xlock } from "../../../sys/kern/sx";
import { pause } from "../../../sys/kern/time";
import { takeComplaints } from "../../../sys/libkern/checks";
import { rejection, useKernel } from "../../support/kernel";
import { expectReport, panicIn } from "../../support/reports";

function makeMutex(name = "foo", type = null, opts = MTX_DEF) {
  const m = new mtx();
  mtx_init(m, name, type, opts);
  return m;
}

function makeSx(name = "foo") {
  const lock = new sx();
  sx_init(lock, name);
  return lock;
}

const foo_lock = (m) => mtx_lock(m);
const foo_xlock = (lock) => sx_xlock(lock);

for (const checks of [true, false]) {
  describe(`mutex(9) and sx(9), with checks ${checks ? "on" : "off"}`, () => {
    useKernel({ checks });

    it("has a mutex initialised from mtx_init to mtx_destroy, which its owner may call", () => {
      expect(mtx_initialized(new mtx())).to.equal(false);
      const m = makeMutex();
      expect(mtx_initialized(m)).to.equal(true);
      mtx_lock(m);
      mtx_destroy(m);
      expect([mtx_initialized(m), scheduler.curthread.locks]).to.deep.equal([false, []]);
    });

    it("refuses a try of a held mutex, to its owner too", async () => {
      const m = makeMutex();
      expect([mtx_trylock(m), mtx_trylock(m)]).to.deep.equal([true, false]);
      mtx_assert(m, MA_OWNED);
      expect(await scheduler.run("other", () => [mtx_trylock(m), mtx_owned(m)])).to.deep.equal([false, false]);
      mtx_unlock(m);
      mtx_assert(m, MA_NOTOWNED);
      mtx_destroy(m);
    });

    it("holds a recursive mutex until its last unlock", () => {
      const m = makeMutex("foo", null, MTX_RECURSE);
      mtx_lock(m);
      mtx_lock(m);
      expect(mtx_trylock(m)).to.equal(true);
      expect([1, 2, 3].map(() => (mtx_unlock(m), mtx_owned(m)))).to.deep.equal([true, true, false]);
      mtx_destroy(m);
    });

    it("lets one thread at a time hold an sx, even while it sleeps", async () => {
      const [lock, log] = [makeSx(), []];
      const hold = async () => {
        await sx_xlock(lock);
        log.push("in");
        await pause("holding", 5);
        sx_assert(lock, SA_XLOCKED);
        log.push("out");
        sx_unlock(lock);
        sx_assert(lock, SA_UNLOCKED);
      };
      await Promise.all(["a", "b", "c"].map((name) => scheduler.run(name, hold)));
      expect(log.join(" ")).to.equal("in out in out in out");
      sx_destroy(lock);
    });
  });
}

describe("locks, with a faulty driver", () => {
  beforeEach(() => bootKernel({ recordPlaces: true }));

  it("reports locks that are never destroyed", () => {
    makeMutex();
    makeSx();
    expectReport(auditKernel().join(), 'leak: 1 of type "mutex"', "makeMutex", 'leak: 1 of type "sx"', "makeSx");
  });

  const mistakes = {
    "recursion on a mutex": [(m) => (foo_lock(m), mtx_lock(m)), 'mtx_lock: mutex "foo" is not recursive', "foo_lock"],
    "a second mtx_init": [(m) => mtx_init(m, "foo", null, MTX_DEF), 'mutex "foo" is already initialized', "makeMutex"],
    "an unlock of a free mutex": [(m) => mtx_unlock(m), 'mtx_unlock: mutex "foo" is not owned', "nobody holds it"],
    "a false MA_OWNED": [(m) => mtx_assert(m, MA_OWNED), 'mtx_assert: mutex "foo" is not owned'],
    "a false MA_NOTOWNED": [(m) => (foo_lock(m), mtx_assert(m, MA_NOTOWNED)), 'mutex "foo" is owned', "foo_lock"],
    "a destroyed mutex": [
      (m) => (mtx_destroy(m), mtx_trylock(m)),
      'mutex "foo" is used after it was destroyed',
      "destroyed by driver at",
    ],
    "a mutex that was never initialised": [() => mtx_lock(new mtx()), "the mutex was never initialized"],
    "a sleep with a mutex held": [(m) => (foo_lock(m), pause("nap", 1)), 'may sleep with mutex "foo" held', "foo_lock"],
    "M_WAITOK with a mutex held": [
      (m) => (foo_lock(m), malloc({}, M_DEVBUF, M_WAITOK)),
      "malloc(M_WAITOK)",
      'mutex "foo" held',
      "foo_lock",
    ],
    "an sx taken inside a mutex": [(m, lock) => (foo_lock(m), sx_xlock(lock)), 'sx_xlock("bar")', '"foo"', "foo_lock"],
    "recursion on an sx": [
      async (_, lock) => (await foo_xlock(lock), await sx_xlock(lock)),
      'sx "bar" is not recursive',
      "foo_xlock",
    ],
    "a false SA_XLOCKED": [(_, lock) => sx_assert(lock, SA_XLOCKED), 'sx_assert: sx "bar" is not owned'],
    "an sx destroyed while held": [
      async (_, lock) => (await foo_xlock(lock), sx_destroy(lock)),
      'sx_destroy: sx "bar" is still held',
      "foo_xlock",
    ],
    "a destroyed sx": [(_, lock) => (sx_destroy(lock), sx_xlock(lock)), 'sx "bar" is used after it was destroyed'],
  };
  for (const [title, [mistake, ...parts]] of Object.entries(mistakes)) {
    it(`reports ${title}`, async () => {
      const [m, lock] = [makeMutex("foo"), makeSx("bar")];
      expectReport(await panicIn(() => mistake(m, lock)), ...parts, "now driver at", "locks.spec.ts");
    });
  }

  it("reports an unlock by a thread that is not the owner", async () => {
    const m = makeMutex();
    foo_lock(m);
    const foo_unlock = () => mtx_unlock(m);
    expectReport(await panicIn(foo_unlock), '"foo" is not owned', "host at foo_lock", "driver at foo_unlock");
  });

  it("reports a thread that returns with a lock held", async () => {
    expectReport(await panicIn(() => foo_lock(makeMutex())), 'driver returned with lock "foo" held', "foo_lock");
  });

  it("reports an interrupt filter that may block", async () => {
    const m = makeMutex();
    new Timer("irq", "interrupt", () => foo_lock(m)).start(0);
    expectReport((await rejection(scheduler.settle())).message, 'mutex "foo" may block', "irq at foo_lock");
  });

  it("reports a cycle of sx locks when it forms, though the clock could go on", async () => {
    const [a, b] = [makeSx("a"), makeSx("b")];
    const cross = (first, second, ticks) => async () => {
      await foo_xlock(first);
      await pause("between", ticks);
      await sx_xlock(second);
    };
    scheduler.spawn("left", cross(a, b, 1));
    scheduler.spawn("right", cross(b, a, 2));
    const { message } = await rejection(scheduler.advance(NS_PER_SECOND));
    expectReport(
      message,
      "deadlock",
      'right sleeps on "a", holding "b"',
      "foo_xlock",
      'left sleeps on "b", holding "a"',
    );
    expect(scheduler.now).to.equal(2e6);
  });
});

describe("witness(4)", () => {
  beforeEach(() => bootKernel({ recordPlaces: true }));
  const nest = (outer, inner, take = mtx_lock) => {
    foo_lock(outer);
    take(inner);
    mtx_unlock(outer);
    mtx_unlock(inner);
  };
  const foo_transmit = (a, b) => nest(a, b);
  const foo_ioctl = (a, b) => nest(a, b);

  it("reports a reversal once, with where each order was taken", () => {
    const [a, b] = [makeMutex("a"), makeMutex("b")];
    foo_transmit(a, b);
    foo_transmit(a, b);
    expect(takeComplaints()).to.deep.equal([]);
    foo_ioctl(b, a);
    const [report] = takeComplaints();
    expectReport(report, "lock order reversal", '1st "b"', "foo_lock", '2nd "a"', "foo_ioctl");
    expectReport(report, '"a" before "b" was established by', "foo_transmit");
    foo_ioctl(b, a);
    expect(takeComplaints()).to.deep.equal([]);
  });

  it("follows an order through other locks", () => {
    const [a, b, c] = ["a", "b", "c"].map((name) => makeMutex(name));
    nest(a, b);
    nest(b, c);
    nest(c, a);
    expectReport(takeComplaints().join(), "lock order reversal", '"a" before "b"', '"b" before "c"');
  });

  it("orders locks by their type, if they have one", () => {
    const other = makeMutex("other");
    nest(makeMutex("tx0", "ring"), other);
    nest(other, makeMutex("tx1", "ring"));
    expectReport(takeComplaints().join(), '1st "other"', '2nd "tx1"', '"ring" before "other"');
  });

  it("reports two locks of one type, unless that is allowed", () => {
    nest(makeMutex("rx0", "rx", MTX_DUPOK), makeMutex("rx1", "rx", MTX_DUPOK));
    expect(takeComplaints()).to.deep.equal([]);
    nest(makeMutex("tx0", "tx"), makeMutex("tx1", "tx"));
    expectReport(takeComplaints().join(), 'duplicate lock of same type: "tx"', '1st "tx0"', '2nd "tx1"');
  });

  it("lets a try go against the order", () => {
    const [a, b] = [makeMutex("a"), makeMutex("b")];
    nest(a, b);
    nest(b, a, mtx_trylock);
    expect(takeComplaints()).to.deep.equal([]);
  });

  it("orders sx locks too", async () => {
    const locks = [makeSx("a"), makeSx("b")];
    for (const order of [locks, locks.toReversed()]) {
      await scheduler.run("driver", async () => {
        for (const lock of order) await sx_xlock(lock);
        order.forEach(sx_unlock);
      });
    }
    expectReport(takeComplaints().join(), "lock order reversal", '1st "b"', '2nd "a"');
  });

  it("forgets all orders at boot", () => {
    nest(makeMutex("a"), makeMutex("b"));
    bootKernel();
    nest(makeMutex("b"), makeMutex("a"));
    expect(takeComplaints()).to.deep.equal([]);
  });
});
