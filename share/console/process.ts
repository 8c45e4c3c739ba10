/** What a command sees of the shell that runs it. */

import type { Gvnic } from "../../dev/gvnic/gvnic";
import { scheduler } from "../../sys/kern/scheduler";
import type { Job } from "./jobs";

export const EX_USAGE = 64;

export type Write = (text: string) => void;

/** The only files that a command can reach. A failure throws an Error that names the file. */
export interface Files {
  read(path: string): Uint8Array;
  create(path: string): NewFile;
}

export interface NewFile {
  write(bytes: Uint8Array): void;
  /** Nothing need appear at the file's path before this. */
  close(): void;
}

export interface Hardware {
  readonly nics: readonly Gvnic[];
  /** Cables two NICs together, by their places in `nics`. */
  readonly connect?: (first: number, second: number) => void;
}

export interface Manual {
  readonly name: string;
  readonly summary: string;
  /** Each form of the command, without its name. */
  readonly usage: readonly string[];
  /** The status after bad usage. Default 1. */
  readonly usageStatus?: number;
  /** What the next word could be, after `args`. */
  complete?(args: readonly string[]): readonly string[];
}

export interface Command extends Manual {
  /** Gives the exit status. */
  run(process: Process): number | Promise<number>;
}

/** Ends a command, as errx(3) does. */
export class Failure extends Error {
  constructor(
    message: string,
    readonly status = 1,
  ) {
    super(message);
  }
}

/** Ends a command, and shows how it is used. */
export class UsageError extends Error {}

/** For a command that runs until it is stopped. */
export const FOREVER = Infinity;

export class Process {
  /** Whatever reads the output has had enough. */
  pipeClosed = false;

  constructor(
    readonly name: string,
    readonly args: readonly string[],
    readonly stdout: Write,
    readonly stderr: Write,
    readonly job: Job,
    readonly hardware: Hardware,
    private readonly files: Files | undefined,
  ) {}

  get interrupted(): boolean {
    return this.pipeClosed || this.job.interrupted;
  }

  print(line: string): void {
    this.stdout(`${line}\n`);
  }

  warn(message: string): void {
    this.stderr(`${this.name}: ${message}\n`);
  }

  /** Whatever goes wrong with a file ends the command. */
  withFiles<T>(action: (files: Files) => T): T {
    if (this.files === undefined) throw new Failure("this console has no files");
    try {
      return action(this.files);
    } catch (error) {
      throw error instanceof Error ? new Failure(error.message) : error;
    }
  }

  syscall<T>(body: () => T | Promise<T>): Promise<T> {
    return scheduler.run(this.name, body);
  }

  /** Lets virtual time pass, unless `done` or an interruption comes first. */
  wait(ns: number, done: () => boolean = () => false): Promise<void> {
    if (ns === FOREVER) this.runUntilStopped();
    return this.job.wait(ns, () => this.pipeClosed || done());
  }

  /** Says that only an interruption may end this command. */
  runUntilStopped(): void {
    this.job.becomeEndless((message) => this.warn(message));
  }
}

export function usageOf({ name, usage }: Manual): string {
  return usage.map((form, i) => `${i === 0 ? "usage:" : "      "} ${name} ${form}`.trimEnd() + "\n").join("");
}
