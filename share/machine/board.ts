/** The kernel, the bus and the NICs, powered on together. The library and every tool stand on this. */

import { type GvnicConfig, resolveConfig } from "../../dev/gvnic/profiles";
import { formatViolation } from "../../dev/gvnic/violations";
import { if_gve } from "../../modules/gve/if_gve";
import { device_get_nameunit, device_is_attached } from "../../sys/kern/device";
import { auditKernel, bootKernel, KernelOptions } from "../../sys/kern/kernel";
import { installModule } from "../../sys/kern/linker";
import { readMessages } from "../../sys/kern/msgbuf";
import { attachDevices, devctl_detach } from "../../sys/kern/newbus";
import { NS_PER_SECOND, scheduler } from "../../sys/kern/scheduler";
import { checks } from "../../sys/libkern/checks";
import { failPoints } from "../../sys/libkern/failPoint";
import { Port } from "./port";

export const MAX_NICS = 8;
export const MAX_SEED = 0xffffffff;
const CONSOLE_LINES_IN_A_FAILURE = 10;

export interface BoardOptions extends KernelOptions {
  /** By default, one. */
  nics?: readonly GvnicConfig[];
}

let current: Board | null = null;

function checkOptions({ seed = 1, races = 0, nics = [] }: BoardOptions): void {
  if (!Number.isInteger(seed) || seed < 0 || seed > MAX_SEED) {
    throw new RangeError(`seed must be a whole number from 0 to ${MAX_SEED}, not ${seed}`);
  }
  if (!(races >= 0 && races <= 1)) throw new RangeError(`races must be a chance from 0 to 1, not ${races}`);
  if (nics.length > MAX_NICS) throw new RangeError(`a machine holds at most ${MAX_NICS} NICs, not ${nics.length}`);
  nics.forEach(resolveConfig);
}

export class Board {
  readonly ports: Port[] = [];
  private readonly explained = new WeakSet<Error>();

  private constructor(readonly seed: number) {}

  /**
   * Discards any machine that is alive. A bad option throws a RangeError before that.
   * `loader` runs before the devices are probed. By default it leaves if_gve where kldload finds it.
   */
  static async powerOn(
    options: BoardOptions = {},
    loader: () => void | Promise<void> = () => installModule(if_gve),
  ): Promise<Board> {
    checkOptions(options);
    await scheduler.idle();
    bootKernel(options);
    const board = (current = new Board(options.seed ?? 1));

    await board.run("kernel", async () => {
      await loader();
      for (const [index, nic] of (options.nics ?? [{}]).entries()) {
        board.ports.push(new Port({ index, seed: board.seed + index, checks: options.checks, ...nic }));
      }
      await attachDevices();
    });
    return board;
  }

  get isAlive(): boolean {
    return current === this;
  }

  /** Runs `body` as a kernel thread, like a system call. */
  run<T>(name: string, body: () => T | Promise<T>): Promise<T> {
    return this.guard(() => scheduler.run(name, body));
  }

  settle(): Promise<void> {
    return this.guard(() => scheduler.settle());
  }

  advance(seconds: number): Promise<void> {
    return this.guard(() => scheduler.advance(seconds * NS_PER_SECOND));
  }

  /** Lifts all faults, detaches every driver, and rejects if a check complained or anything leaked. */
  async shutdown(): Promise<void> {
    this.assertAlive();
    try {
      for (const point of failPoints.values()) point.rule = null;
      for (const { device } of this.ports) device.faults.clear();
      await this.settle();
      await this.run("shutdown", async () => {
        for (const { dev } of this.ports) if (device_is_attached(dev)) await devctl_detach(device_get_nameunit(dev));
      });
      await this.settle();

      const violations = this.ports.flatMap(({ device }) => device.takeViolations().map(formatViolation));
      const problems = [...violations.map((text) => `device violation ${text}`), ...auditKernel()];
      if (problems.length > 0) throw this.explain(new Error(problems.join("\n")));
    } finally {
      if (this.isAlive) current = null;
    }
  }

  /** Does something to the machine. If that fails, the error says how to repeat the run. */
  async guard<T>(action: () => Promise<T>): Promise<T> {
    this.assertAlive();
    try {
      return await action();
    } catch (error) {
      throw error instanceof Error ? this.explain(error) : error;
    }
  }

  assertAlive(): void {
    if (!this.isAlive) throw new Error("this machine is gone: it was shut down, or another has booted since");
  }

  /** Adds the seed and the console's last lines to an error, once. */
  explain<E extends Error>(error: E): E {
    if (this.explained.has(error)) return error;
    this.explained.add(error);

    const lines = readMessages()
      .split("\n")
      .filter((line) => line !== "")
      .slice(-CONSOLE_LINES_IN_A_FAILURE);
    const hint =
      /^leak:/m.test(error.message) && !checks.recordPlaces ? " (with recordPlaces, it shows who allocated)" : "";
    const message = [
      error.message,
      `seed ${this.seed}${hint}; the console's last lines:`,
      ...lines.map((line) => `  ${line}`),
    ].join("\n");
    error.stack = error.stack?.replace(error.message, () => message);
    error.message = message;
    return error;
  }
}
