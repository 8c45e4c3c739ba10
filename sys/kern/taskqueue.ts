/** taskqueue(9). A thread runs one task in each of its turns, so the scheduler can interleave the queues. */

import { callers, complain, here } from "../libkern/checks";
import type { Ref } from "../libkern/cIdioms";
import { EBUSY, EINVAL, ENOMEM, type errno_t } from "../libkern/errno";
import { FailPoint } from "../libkern/failPoint";
import { Ledger } from "../libkern/ledger";
import { panic } from "../libkern/panic";
import { format, type PrintfArgument } from "../libkern/printf";
import { atBoot } from "../libkern/sysinit";
import { checkWaitFlags, type Dependent, watchFree } from "./malloc";
import { printf } from "./msgbuf";
import { probes } from "./probes";
import { scheduler } from "./scheduler";
import { SleepQueue } from "./sleepqueue";
import { Thread, type ThreadKind } from "./thread";

/** The priority of network threads. The scheduler picks by its seed, so any order that a priority allows can occur. */
export const PI_NET = 1;

const USHRT_MAX = 0xffff;

type TaskFunction<A> = (arg: A, pending: number) => void | Promise<void>;
type EnqueueFunction = (context: Ref<taskqueue | null>) => void;

const taskqueues = new Ledger("taskqueue");
const startThreadsFails = new FailPoint("taskqueue_start_threads");

export class task implements Dependent {
  /** How often it was enqueued since it last began to run. */
  ta_pending = 0;
  ta_priority = 0;
  ta_context: unknown = null;
  ta_link: task | null = null;
  /** The function, bound to its context. Null before `TASK_INIT`, and once the context is freed. */
  call: ((pending: number) => void | Promise<void>) | null = null;
  inNetEpoch = false;
  name = "";
  enqueuedBy = "";
  freedBy: string | null = null;

  onFree(struct: object): void {
    if (struct !== this.ta_context) return;
    refuseQueued("free", this, "its argument is freed");
    this.call = null;
    this.freedBy = here();
  }
}

class Worker {
  readonly thread: Thread;
  running: task | null = null;

  constructor(
    private readonly queue: taskqueue,
    name: string,
    kind: ThreadKind,
  ) {
    this.thread = new Thread(name, kind, () => this.runFirst());
  }

  private runFirst(): void | Promise<void> {
    const task = this.queue.first;
    if (task === null) return;
    const { call, ta_pending, inNetEpoch } = task;
    this.queue.remove(task);
    this.running = task;
    probes.taskRun?.(task);
    if (inNetEpoch) this.thread.netEpochDepth++;
    const result = call?.(ta_pending);
    if (result instanceof Promise) return this.finishAfter(result, inNetEpoch);
    this.finish(inNetEpoch);
  }

  private async finishAfter(result: Promise<void>, inNetEpoch: boolean): Promise<void> {
    await result;
    this.finish(inNetEpoch);
  }

  private finish(inNetEpoch: boolean): void {
    if (inNetEpoch) this.thread.netEpochDepth--;
    this.running = null;
    this.queue.waiters.wakeup();
    if (this.queue.first !== null) scheduler.start(this.thread);
  }
}

export class taskqueue {
  /** Highest priority first, and within one priority oldest first. */
  first: task | null = null;
  readonly workers: Worker[] = [];
  /** Woken whenever a task ends or is cancelled. */
  readonly waiters = new SleepQueue();
  freedBy: string | null = null;

  constructor(
    readonly tq_name: string,
    /** Null if the queue need only wake a thread of its own. */
    readonly notify: (() => void) | null,
  ) {}

  insert(task: task): void {
    let previous: task | null = null;
    let next = this.first;
    for (; next !== null && next.ta_priority >= task.ta_priority; next = next.ta_link) previous = next;
    task.ta_link = next;
    task.ta_pending = 1;
    if (previous === null) this.first = task;
    else previous.ta_link = task;
  }

  remove(task: task): void {
    if (this.first === task) this.first = task.ta_link;
    else this.predecessor(task).ta_link = task.ta_link;
    task.ta_link = null;
    task.ta_pending = 0;
  }

  wakeWorker(): void {
    const { workers } = this;
    for (let i = 0; i < workers.length; i++) {
      if (workers[i].thread.state === "idle") return scheduler.start(workers[i].thread);
    }
    if (workers.length > 0) scheduler.start(workers[0].thread);
  }

  isRunning(task: task): boolean {
    return this.workers.some(({ running }) => running === task);
  }

  /** Sleeps for as long as `busy` holds. */
  async waitWhile(call: string, busy: () => boolean): Promise<void> {
    scheduler.assertMaySleep(call);
    const blocker = this.workers.length === 1 ? this.workers[0].thread : null;
    while (busy()) await this.waiters.sleep(`${call} of ${this.tq_name}`, blocker);
  }

  private predecessor(task: task): task {
    for (let other = this.first; other !== null; other = other.ta_link) if (other.ta_link === task) return other;
    return panic(
      `task ${task.name} is queued, but not on "${this.tq_name}"\n  enqueued by ${task.enqueuedBy}\n  now ${callers()}`,
    );
  }
}

function refuseQueued(call: string, task: task, when: string): void {
  if (task.ta_pending === 0) return;
  panic(
    `${call}: task ${task.name} is still queued when ${when}\n  enqueued by ${task.enqueuedBy}\n  now ${callers()}`,
  );
}

function unusableTask(task: task): never {
  if (task.freedBy === null) panic(`taskqueue_enqueue: the task was never initialized\n  now ${callers()}`);
  return panic(`taskqueue_enqueue: use of freed task ${task.name}\n  freed by ${task.freedBy}\n  now ${callers()}`);
}

function unusableQueue(call: string, queue: taskqueue | null): never {
  if (queue === null) panic(`${call}: page fault: the taskqueue is NULL\n  now ${callers()}`);
  return panic(`${call}: use of freed taskqueue "${queue.tq_name}"\n  freed by ${queue.freedBy}\n  now ${callers()}`);
}

function checkLive(call: string, queue: taskqueue | null): asserts queue is taskqueue {
  if (queue === null || queue.freedBy !== null) unusableQueue(call, queue);
}

export function TASK_INIT<A>(task: task, priority: number, fn: TaskFunction<A>, arg: A): void {
  refuseQueued("TASK_INIT", task, "it is initialized again");
  task.ta_priority = priority;
  task.ta_context = arg;
  task.call = (pending) => fn(arg, pending);
  task.inNetEpoch = false;
  task.name = `${fn.name}()`;
  task.freedBy = null;
  watchFree(arg, task);
}

export function NET_TASK_INIT<A>(task: task, priority: number, fn: TaskFunction<A>, arg: A): void {
  TASK_INIT(task, priority, fn, arg);
  task.inNetEpoch = true;
}

export function taskqueue_thread_enqueue(context: Ref<taskqueue | null>): void {
  checkLive("taskqueue_thread_enqueue", context.value);
  context.value.wakeWorker();
}

export function taskqueue_create(
  name: string,
  mflags: number,
  enqueue: EnqueueFunction,
  context: Ref<taskqueue | null>,
): taskqueue {
  checkWaitFlags("taskqueue_create", mflags);
  // The usual function only finds its way back to the queue, and a context can be slow to follow.
  const queue = new taskqueue(name, enqueue === taskqueue_thread_enqueue ? null : () => enqueue(context));
  taskqueues.acquire(queue);
  return queue;
}

/** In FreeBSD the two differ in the kind of lock that guards the queue. Here a queue needs none. */
export const taskqueue_create_fast = taskqueue_create;

export function taskqueue_start_threads(
  tqp: Ref<taskqueue | null>,
  count: number,
  _pri: number,
  fmt: string,
  ...args: PrintfArgument[]
): errno_t {
  if (count <= 0) return EINVAL;
  const queue = tqp.value;
  checkLive("taskqueue_start_threads", queue);
  const name = format(fmt, args);
  if (startThreadsFails.evaluate() !== 0) {
    printf("%s: no memory for %s threads\n", "_taskqueue_start_threads", name);
    return ENOMEM;
  }
  for (let i = 0; i < count; i++) {
    queue.workers.push(new Worker(queue, count === 1 ? name : `${name}_${i}`, "kernel"));
    if (queue.first !== null) queue.wakeWorker();
  }
  return 0;
}

/** A task that is already queued stays where it is, and is told how often it was asked for. */
export function taskqueue_enqueue(queue: taskqueue | null, task: task): errno_t {
  checkLive("taskqueue_enqueue", queue);
  if (task.ta_pending > 0) {
    if (task.ta_pending < USHRT_MAX) task.ta_pending++;
    return 0;
  }
  if (task.call === null) unusableTask(task);
  probes.taskEnqueue?.(task);
  task.enqueuedBy = here();
  queue.insert(task);
  if (queue.notify === null) queue.wakeWorker();
  else queue.notify();
  return 0;
}

/** Takes the task off the queue. Returns EBUSY if it is running. */
export function taskqueue_cancel(queue: taskqueue | null, task: task, pendp: Ref<number> | null): errno_t {
  checkLive("taskqueue_cancel", queue);
  if (pendp !== null) pendp.value = task.ta_pending;
  if (task.ta_pending > 0) {
    queue.remove(task);
    queue.waiters.wakeup();
  }
  return queue.isRunning(task) ? EBUSY : 0;
}

/** Waits until the task is neither queued nor running. */
export async function taskqueue_drain(queue: taskqueue | null, task: task): Promise<void> {
  checkLive("taskqueue_drain", queue);
  await queue.waitWhile("taskqueue_drain", () => task.ta_pending > 0 || queue.isRunning(task));
}

function isBusy(queue: taskqueue): boolean {
  return queue.first !== null || queue.workers.some(({ running }) => running !== null);
}

/** Waits until nothing is queued or running, which includes tasks that are enqueued meanwhile. */
export async function taskqueue_quiesce(queue: taskqueue | null): Promise<void> {
  checkLive("taskqueue_quiesce", queue);
  await queue.waitWhile("taskqueue_quiesce", () => isBusy(queue));
}

/** The threads run what is queued before they exit. */
export async function taskqueue_free(queue: taskqueue | null): Promise<void> {
  checkLive("taskqueue_free", queue);
  // A stack taken after the sleep would no longer show the caller.
  const place = here();
  await queue.waitWhile("taskqueue_free", () => queue.workers.length > 0 && isBusy(queue));
  checkLive("taskqueue_free", queue);
  if (queue.first !== null) {
    const { name, enqueuedBy } = queue.first;
    const rule = `"${queue.tq_name}" has no thread to run task ${name}`;
    complain(`taskqueue_free: ${rule}\n  enqueued by ${enqueuedBy}\n  freed by ${place}`);
  }
  queue.freedBy = place;
  taskqueues.release(queue);
}

let swiQueue: taskqueue;
atBoot(() => {
  swiQueue = new taskqueue("taskqueue_swi", null);
  swiQueue.workers.push(new Worker(swiQueue, "swi6: task queue", "swi"));
});

/** The system's queue for tasks that do not sleep. */
export function taskqueue_swi(): taskqueue {
  return swiQueue;
}
