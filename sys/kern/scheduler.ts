/**
 * Runs one thread at a time on a virtual clock. The seed picks among runnable threads, so a run repeats exactly.
 * The clock moves only when nothing can run.
 */

import { callers, checks } from "../libkern/checks";
import { panic } from "../libkern/panic";
import { Random } from "../libkern/random";
import { describeSleeper, refuseDeadlock } from "./deadlock";
import { probes } from "./probes";
import { Thread, type ThreadKind } from "./thread";
import { type Timed, TimerHeap } from "./timerHeap";

export const NS_PER_SECOND = 1e9;
export const NS_PER_MS = 1e6;
/** A wait that lasts longer than this on the virtual clock is given up. */
const PATIENCE_NS = 600 * NS_PER_SECOND;
/** So many turns without the clock moving mean that some thread requeues itself for ever. */
const LIVELOCK_TURNS = 5_000_000;

/** A wait was given up. Unlike after a panic, the kernel lives on. */
class Stuck extends Error {
  override readonly name = "Stuck";
}

/** Starts a thread at a time on the virtual clock. */
export class Timer implements Timed {
  due = 0;
  serial = 0;
  heapIndex = -1;
  readonly thread: Thread;

  constructor(name: string, kind: ThreadKind, action: () => void) {
    this.thread = new Thread(name, kind, action);
  }

  /** Started, and its action has not yet begun. */
  get pending(): boolean {
    return this.heapIndex >= 0 || this.thread.state === "ready" || this.thread.again;
  }

  /** Replaces any earlier start. */
  start(delayNs: number): void {
    if (delayNs > 0 || this.heapIndex >= 0) this.cancel();
    if (delayNs > 0) scheduler.arm(this, delayNs);
    else scheduler.start(this.thread);
  }

  cancel(): void {
    if (this.heapIndex >= 0) scheduler.disarm(this);
    scheduler.unstart(this.thread);
  }
}

function refuseReturn(thread: Thread): void {
  if (thread.state !== "running") panic(`${thread.name} returned while asleep on "${thread.wmesg}": a missing await`);
  if (thread.locks.length > 0) {
    panic(`${thread.name} returned with lock "${thread.locks[0].name}" held, taken by ${thread.locks[0].place}`);
  }
  if (thread.criticalDepth > 0) panic(`${thread.name} returned inside a critical section`);
  if (thread.netEpochDepth > 0) panic(`${thread.name} returned inside the network epoch`);
}

type Done = (() => boolean) | null;
type WhenIdle = (began: number) => boolean;

class Scheduler {
  /** Stands for the program outside the kernel, which may make any call that does not sleep. */
  private host = new Thread("host", "kernel", () => {});
  curthread = this.host;
  /** Nanoseconds since boot. */
  now = 0;
  /** The chance that devices and interrupts get a turn at a preemption point. */
  raceChance = 0;
  /**
   * Schedules as a single-threaded program would: a timed sleep moves the clock and keeps the CPU, and a thread that
   * waits for another lets only that one run. A callout that falls due meanwhile runs late.
   */
  runsToCompletion = false;
  /** What killed the kernel. */
  panicked: Error | null = null;
  readonly random = new Random(0);

  private ready: Thread[] = [];
  private readonly timers = new TimerHeap<Timer>();
  /** Armed timers other than callouts. The kernel is not quiet while there is one. */
  private awaitedTimers = 0;
  private asleep = new Set<Thread>();
  /** Called when the running thread next sleeps or ends. */
  private onYield: (() => void) | null = null;
  /** When the running thread got the CPU. */
  private turnBegan = 0;
  /** A device or an interrupt has borrowed the CPU of a thread that is still running. */
  private racing = false;
  /** One caller at a time drives the kernel. This is the turn of the last in line. */
  private lastDriver: Promise<unknown> = Promise.resolve();
  /** Given since the clock last moved. */
  private turns = 0;
  private readonly onFailedTurn = (error: unknown): unknown => error instanceof Stuck || this.die(error);

  reset(seed: number): void {
    // A timer or a thread may be used again in the next kernel, so none may be left thinking that it is started.
    while (this.timers.first !== undefined) this.timers.remove(this.timers.first);
    for (const thread of this.ready) thread.state = "idle";
    this.host = new Thread("host", "kernel", () => {});
    this.switchTo(this.host);
    this.now = this.raceChance = this.awaitedTimers = 0;
    this.panicked = this.onYield = null;
    this.runsToCompletion = false;
    this.random.reseed(seed, "scheduler");
    this.ready = [];
    this.asleep = new Set();
  }

  /** Resolves once nobody is driving the kernel, so that it can be discarded. */
  async idle(): Promise<void> {
    await this.lastDriver;
  }

  // Driving the kernel, from outside it. A kernel thread must not call these.

  /** Runs `body` as a kernel thread, like a system call, and everything else meanwhile, until it returns. */
  async run<T>(name: string, body: () => T | Promise<T>): Promise<T> {
    const results: T[] = [];
    const thread = this.spawn(name, async () => void results.push(await body()));
    await this.drive(
      () => thread.state === "idle",
      (began) =>
        this.skipToTimer(began + PATIENCE_NS) ||
        panic(`deadlock: ${this.describeSleepers()}, and nothing can wake them`),
    );
    return results[0];
  }

  /** Runs until no task, interrupt, timed sleep or device timer is pending. It does not wait for callouts. */
  settle(): Promise<void> {
    return this.drive(null, (began) => this.awaitedTimers > 0 && this.skipToTimer(began + PATIENCE_NS));
  }

  /** Moves the clock on, running everything that falls due, at the very end too. */
  advance(ns: number): Promise<void> {
    return this.drive(null, (began) => {
      const end = began + ns;
      if (this.nextDue() <= end) return this.skipToTimer(Infinity);
      this.now = Math.max(this.now, end);
      return false;
    });
  }

  /** When the next timer is due, or Infinity. */
  nextDue(): number {
    return this.timers.first?.due ?? Infinity;
  }

  // Calls for the kernel itself.

  /** Starts a kernel thread that runs when the kernel is next driven. */
  spawn(name: string, body: () => void | Promise<void>): Thread {
    const thread = new Thread(name, "kernel", body);
    this.start(thread);
    return thread;
  }

  /** Starts that come before the body begins count as one. */
  start(thread: Thread): void {
    if (thread.state === "idle") this.makeReady(thread);
    else if (thread.state !== "ready" || thread.resume !== null) thread.again = true;
  }

  /** Takes back a start whose body has not begun. */
  unstart(thread: Thread): void {
    thread.again = false;
    if (thread.state !== "ready" || thread.resume !== null) return;
    this.takeReady(this.ready.indexOf(thread));
    thread.state = "idle";
  }

  /** Panics unless the running thread could sleep here. `call` is what would sleep. */
  assertMaySleep(call: string): void {
    const { kind, name, locks, criticalDepth, netEpochDepth } = this.curthread;
    if (kind !== "kernel") panic(`${call}: may sleep, but ${callers()} runs in ${kind} context`);
    if (criticalDepth > 0) panic(`${call}: may sleep, but ${callers()} is in a critical section`);
    if (netEpochDepth > 0) panic(`${call}: may sleep, but ${callers()} is in the network epoch`);
    for (const lock of locks) {
      if (lock.sleepable) continue;
      panic(`${call}: ${name} may sleep with mutex "${lock.name}" held\n  taken by ${lock.place}\n  now ${callers()}`);
    }
  }

  /** The caller must await the result at once. */
  sleep(wmesg: string, blocker: Thread | null = null): Promise<void> {
    this.assertMaySleep(wmesg);
    const thread = this.curthread;
    if (thread === this.host) panic(`${wmesg}: only a kernel thread can sleep; use scheduler.run`);
    thread.wmesg = wmesg;
    thread.blocker = blocker;
    refuseDeadlock(thread);
    thread.state = "asleep";
    this.asleep.add(thread);
    const woken = new Promise<void>((resolve) => (thread.resume = resolve));
    this.yieldCpu();
    return woken;
  }

  sleepFor(wmesg: string, ns: number): Promise<void> {
    if (this.runsToCompletion) return this.busyWait(wmesg, ns);
    const thread = this.curthread;
    const woken = this.sleep(wmesg);
    new Timer(wmesg, "interrupt", () => this.wake(thread)).start(ns);
    return woken;
  }

  wake(thread: Thread): void {
    if (this.asleep.delete(thread)) this.makeReady(thread);
  }

  /** A real device works beside the driver. Here, by chance, ours catches up and its interrupts come in. */
  preempt(): void {
    if (this.raceChance > 0) this.race();
  }

  /** A software interrupt outranks a kernel thread, so one that is ready takes the CPU from it. */
  yieldToSwi(): void {
    const { curthread } = this;
    if (curthread === this.host || curthread.kind !== "kernel" || curthread.criticalDepth > 0) return;
    const index = this.runsToCompletion ? -1 : this.ready.findIndex(({ kind }) => kind === "swi");
    if (index >= 0) this.lendCpu(index);
  }

  arm(timer: Timer, delayNs: number): void {
    timer.due = this.now + delayNs;
    this.timers.add(timer);
    if (timer.thread.kind !== "callout") this.awaitedTimers++;
  }

  disarm(timer: Timer): void {
    this.timers.remove(timer);
    if (timer.thread.kind !== "callout") this.awaitedTimers--;
  }

  private busyWait(wmesg: string, ns: number): Promise<void> {
    this.assertMaySleep(wmesg);
    this.now += ns;
    if (this.now - this.turnBegan <= PATIENCE_NS) return Promise.resolve();
    panic(`${this.curthread.name} still waits on "${wmesg}" after ${PATIENCE_NS / NS_PER_SECOND} virtual seconds`);
  }

  /** Under `runsToCompletion`: a thread that has been woken, or else one that a sleeper waits for, or else any. */
  private mostUrgent(): number {
    const blockers = [...this.asleep].map(({ blocker }) => blocker);
    const woken = this.ready.findIndex(({ resume }) => resume !== null);
    const index = woken >= 0 ? woken : this.ready.findIndex((thread) => blockers.includes(thread));
    return index >= 0 ? index : this.random.below(this.ready.length);
  }

  private pickReady(): number {
    if (this.ready.length === 1) return 0;
    return this.runsToCompletion ? this.mostUrgent() : this.random.below(this.ready.length);
  }

  private race(): void {
    const interrupted = this.curthread;
    if (interrupted.kind === "hardware" || interrupted.kind === "interrupt") return;
    if (!this.random.chance(this.raceChance)) return;
    for (;;) {
      const index = this.ready.findIndex(({ kind }) => kind === "hardware" || kind === "interrupt");
      if (index < 0) break;
      this.lendCpu(index);
      if (this.random.chance(0.25)) break;
    }
  }

  /** Runs a ready thread that cannot sleep, in the middle of the current one. */
  private lendCpu(index: number): void {
    const interrupted = this.curthread;
    this.racing = true;
    void this.dispatch(this.takeReady(index));
    this.racing = false;
    this.switchTo(interrupted);
    if (this.panicked !== null) throw this.panicked;
  }

  /**
   * Gives turns until `done`. When nothing can run, `whenIdle` moves the clock, or returns false to stop.
   * It is told when this caller's turn began, since those ahead in line may have moved the clock.
   */
  private drive(done: Done, whenIdle: WhenIdle): Promise<void> {
    const turn = this.lastDriver.then(() => {
      const began = this.now;
      this.turns = 0;
      // Traffic alone never sleeps, and is spared the cost of an async function.
      const yielded = this.giveTurns(done, whenIdle, began);
      return yielded === null ? undefined : this.keepDriving(yielded, done, whenIdle, began);
    });
    this.lastDriver = turn.catch(this.onFailedTurn);
    return turn;
  }

  private async keepDriving(
    yielded: Promise<void> | null,
    done: Done,
    whenIdle: WhenIdle,
    began: number,
  ): Promise<void> {
    for (; yielded !== null; yielded = this.giveTurns(done, whenIdle, began)) await yielded;
  }

  /** Returns null at the end, or else a promise that the thread which is still running will yield. */
  private giveTurns(done: Done, whenIdle: WhenIdle, began: number): Promise<void> | null {
    for (;;) {
      if (this.panicked !== null) throw this.panicked;
      if (done?.()) return null;
      if (this.ready.length === 0) {
        if (!whenIdle(began)) return null;
        this.turns = 0;
        continue;
      }
      const thread = this.takeReady(this.pickReady());
      if (this.turns++ > LIVELOCK_TURNS) panic(`livelock: ${thread.name} and others run for ever`);
      const yielded = this.dispatch(thread);
      if (yielded !== null) return yielded;
    }
  }

  /** Runs a thread. If it is still running on return, gives a promise of its next sleep or its end. */
  private dispatch(thread: Thread): Promise<void> | null {
    probes.dispatch?.(thread);
    thread.state = "running";
    this.turnBegan = this.now;
    this.switchTo(thread);
    const { resume } = thread;
    if (resume !== null) {
      thread.resume = null;
      resume();
    } else {
      try {
        const result = thread.body();
        if (result instanceof Promise) this.follow(thread, result);
        else this.finish(thread);
      } catch (error) {
        this.crash(error);
      }
    }
    return this.curthread === thread ? this.nextYield() : null;
  }

  // Closures stay out of `dispatch`, where their scope would be allocated at every turn.

  private nextYield(): Promise<void> {
    return new Promise((resolve) => (this.onYield = resolve));
  }

  private follow(thread: Thread, body: Promise<void>): void {
    body.then(() => this.finish(thread)).catch((error: unknown) => this.crash(error));
  }

  private finish(thread: Thread): void {
    const holds = thread.locks.length + thread.criticalDepth + thread.netEpochDepth;
    if (thread.state !== "running" || holds > 0) refuseReturn(thread);
    thread.state = "idle";
    if (thread.again) {
      thread.again = false;
      this.makeReady(thread);
    }
    this.yieldCpu();
  }

  private crash(error: unknown): void {
    this.die(error);
    this.yieldCpu();
  }

  private die(error: unknown): void {
    this.panicked ??= error instanceof Error ? error : new Error(String(error));
  }

  private yieldCpu(): void {
    this.switchTo(this.host);
    const { onYield } = this;
    if (onYield === null || this.racing) return;
    this.onYield = null;
    onYield();
  }

  private switchTo(thread: Thread): void {
    this.curthread = thread;
    checks.thread = thread;
  }

  private makeReady(thread: Thread): void {
    thread.state = "ready";
    this.ready.push(thread);
  }

  private takeReady(index: number): Thread {
    const { ready } = this;
    const thread = ready[index];
    ready[index] = ready[ready.length - 1];
    ready.pop();
    return thread;
  }

  /** Moves the clock to the next timer and starts all that are due then. Returns false if there is none. */
  private skipToTimer(deadline: number): boolean {
    const due = this.nextDue();
    if (due === Infinity) return false;
    if (due > deadline) {
      throw new Stuck(`still busy after ${PATIENCE_NS / NS_PER_SECOND} virtual seconds: ${this.describeSleepers()}`);
    }
    this.now = Math.max(this.now, due);
    for (let timer = this.timers.first; timer?.due === due; timer = this.timers.first) {
      this.disarm(timer);
      this.start(timer.thread);
    }
    return true;
  }

  private describeSleepers(): string {
    return [...this.asleep].map(describeSleeper).join("; ") || "a device timer keeps running";
  }
}

export const scheduler = new Scheduler();
