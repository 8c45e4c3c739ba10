/** Timing on a machine that drifts and has other work: CPU time, in short slices beside the unit. */

import { GCProfiler, getHeapStatistics } from "node:v8";
import { NS_PER_MS } from "../../sys/kern/scheduler";

/** Short enough that the host seldom takes the CPU away in the middle of one. */
const SLICE_MS = 1;
const UNIT_BYTES = 1500;
const UNITS_IN_A_SLICE = 400;
const UNIT_WARM_UP_CPU_MS = 40;

/** Does the thing under test so many times. */
export type Work = (times: number) => void | Promise<void>;

export interface Timing {
  readonly ns: number;
  /** What the unit took meanwhile. */
  readonly unitNs: number;
  readonly garbageBytes: number;
}

export interface Effort {
  readonly warmUpMs: number;
  readonly slices: number;
}

const b = Uint8Array.from({ length: UNIT_BYTES }, (_, i) => i * 31);

/** Over a constant array of a constant length, which is the fastest form of this loop and so the strictest unit. */
function unit(): number {
  let sum = 0;
  for (let i = 0; i < UNIT_BYTES; i += 2) sum += (b[i] << 8) | b[i + 1];
  return sum;
}

function timeUnit(): number {
  const start = cpuMs();
  // Each result feeds the next pass, so that none can be left out.
  for (let i = 0; i < UNITS_IN_A_SLICE; i++) b[0] = unit();
  return ((cpuMs() - start) * NS_PER_MS) / UNITS_IN_A_SLICE;
}

async function timeWork(work: Work, times: number): Promise<number> {
  const start = cpuMs();
  await work(times);
  return ((cpuMs() - start) * NS_PER_MS) / times;
}

/** Of all the process's threads, so the collector's helpers count. */
function cpuMs(): number {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

function median(values: readonly number[]): number {
  return values.toSorted((a, b) => a - b)[values.length >> 1];
}

function warmUnit(): number {
  const timings: number[] = [];
  for (const end = cpuMs() + UNIT_WARM_UP_CPU_MS; cpuMs() < end;) timings.push(timeUnit());
  return median(timings.slice(timings.length >> 1));
}

/** What `action` allocates on the JavaScript heap: the growth, and all that was collected meanwhile. */
async function garbageOf(action: () => Promise<unknown>): Promise<number> {
  const profiler = new GCProfiler();
  profiler.start();
  const before = getHeapStatistics().used_heap_size;
  await action();
  const growth = getHeapStatistics().used_heap_size - before;
  const collected = profiler
    .stop()
    .statistics.map(
      ({ beforeGC, afterGC }) => beforeGC.heapStatistics.usedHeapSize - afterGC.heapStatistics.usedHeapSize,
    );
  return collected.reduce((sum, bytes) => sum + bytes, growth);
}

/** Runs `work` for a while, and returns how many times fit in a slice. */
export async function warmUp(work: Work, ms: number): Promise<number> {
  let times = 1;
  let fastest = Infinity;
  for (const end = cpuMs() + ms; cpuMs() < end; times = Math.ceil((SLICE_MS * NS_PER_MS) / fastest)) {
    fastest = Math.min(fastest, await timeWork(work, times));
  }
  return times;
}

/** The cost of doing `work` once, in the steady state. */
export async function timeWarm(work: Work, { warmUpMs, slices }: Effort): Promise<Timing> {
  warmUnit();
  const times = await warmUp(work, warmUpMs);
  const costs: number[] = [];
  const units: number[] = [];
  const garbage = await garbageOf(async () => {
    for (let slice = 0; slice < slices; slice++) {
      units.push(timeUnit());
      costs.push(await timeWork(work, times));
    }
  });
  return { ns: median(costs), unitNs: median(units), garbageBytes: garbage / (slices * times) };
}

/** The mean cost of doing `work` its first so many times, the compiler's warming up included. */
export async function timeCold(work: Work, times: number): Promise<Timing> {
  let ns = 0;
  const garbage = await garbageOf(async () => (ns = await timeWork(work, times)));
  return { ns, unitNs: warmUnit(), garbageBytes: garbage / times };
}
