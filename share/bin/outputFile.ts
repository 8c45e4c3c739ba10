/** A file that a command writes: it appears whole, or not at all. */

import { randomBytes } from "node:crypto";
import * as fs from "node:fs";
import { dirname, isAbsolute, sep } from "node:path";
import { errorCode, fileError, UsageError } from "./errors";

type FileIdentity = Pick<fs.Stats, "dev" | "ino">;

const STDOUT_FILENO = 1;
const SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const;
const FULL_PIPE_WAIT_MS = 1;

const uncommitted = new Set<OutputFile>();

function abortAll(): void {
  for (const file of uncommitted) file.abort();
}

function onSignal(signal: NodeJS.Signals): void {
  // Another listener decides whether the process ends, and may still commit. If not, the exit cleans up.
  if (process.listenerCount(signal) > 1) return;
  abortAll();
  // Nothing listens now, so the process dies of the signal, as its parent expects.
  process.kill(process.pid, signal);
}

function watch(file: OutputFile): void {
  if (uncommitted.add(file).size > 1) return;
  process.on("exit", abortAll);
  for (const signal of SIGNALS) process.prependListener(signal, onSignal);
}

function unwatch(file: OutputFile): void {
  if (!uncommitted.delete(file) || uncommitted.size > 0) return;
  process.off("exit", abortAll);
  for (const signal of SIGNALS) process.off(signal, onSignal);
}

/** The inherited descriptor that a path stands for. Writing to it keeps what the shell set up, such as `>>`. */
function inheritedDescriptor(path: string): number | null {
  if (path === "-" || path === "/dev/stdout") return STDOUT_FILENO;
  if (path === "/dev/stderr") return 2;
  const match = /^\/(?:dev|proc\/self)\/fd\/(\d{1,9})$/.exec(path);
  return match === null ? null : Number(match[1]);
}

/** Unlike realpath, also follows a link to a file that does not exist yet. Nothing is normalised, for the sake of "..". */
function followLinks(path: string): string {
  while (fs.lstatSync(path, { throwIfNoEntry: false })?.isSymbolicLink() === true) {
    const target = fs.readlinkSync(path);
    path = isAbsolute(target) ? target : dirname(path) + sep + target;
  }
  return path;
}

function isSameFile(a: FileIdentity | undefined, b: FileIdentity | undefined): boolean {
  return a !== undefined && a.dev === b?.dev && a.ino === b.ino;
}

function writeFully(fd: number, bytes: Uint8Array): void {
  for (let written = 0; written < bytes.length;) {
    try {
      written += fs.writeSync(fd, bytes, written);
    } catch (error) {
      // An inherited pipe can be non-blocking.
      if (errorCode(error) !== "EAGAIN") throw error;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, FULL_PIPE_WAIT_MS);
    }
  }
}

/**
 * Writes beside the target, and renames on `commit`. A device, a FIFO or `-` is written directly.
 * Every failure is a UsageError, and aborts. A signal is seen only when the event loop turns, so long work must let it.
 */
export class OutputFile {
  /** If so, anything else that the command prints belongs on standard error. */
  readonly isStandardOutput: boolean;
  private readonly name: string;
  private readonly inherited: number | null;
  private fd: number | null = null;
  private rename: { readonly from: string; readonly to: string } | null = null;

  /** `input` is a file that must not be overwritten, under whatever name. */
  constructor(path: string, input?: { readonly stats: FileIdentity }) {
    if (path === "") throw new UsageError("the output file's name is empty");
    this.name = path === "-" ? "standard output" : path;
    this.inherited = inheritedDescriptor(path);
    try {
      const existing =
        this.inherited === null ? fs.statSync(path, { throwIfNoEntry: false }) : fs.fstatSync(this.inherited);
      if (existing?.isDirectory() ?? path.endsWith(sep)) throw this.refusal("is a directory");
      const holdsData = existing !== undefined && (existing.isFile() || existing.isFIFO());
      if (holdsData && isSameFile(existing, input?.stats)) throw this.refusal("it is the input file");
      this.isStandardOutput = this.inherited === STDOUT_FILENO;

      if (this.inherited !== null) this.fd = this.inherited;
      else if (existing !== undefined && !existing.isFile()) this.fd = fs.openSync(path, "w");
      else this.openBeside(followLinks(path), existing);
    } catch (error) {
      throw this.failure(error);
    }
  }

  /** Bound, so that it can be passed as a sink. */
  readonly write = (chunk: Uint8Array): void => {
    try {
      writeFully(this.descriptor(), chunk);
    } catch (error) {
      throw this.failure(error);
    }
  };

  commit(): void {
    try {
      const fd = this.descriptor();
      // Some file systems report a full disk only now, and the old file must outlive that.
      if (this.rename !== null) fs.fsyncSync(fd);
      this.close();
      if (this.rename !== null) fs.renameSync(this.rename.from, this.rename.to);
      this.rename = null;
      unwatch(this);
    } catch (error) {
      throw this.failure(error);
    }
  }

  /** Does nothing after `commit`, so it suits a `finally`. */
  abort(): void {
    unwatch(this);
    try {
      this.close();
    } catch {
      // The data is being thrown away, and an earlier error matters more.
    }
    if (this.rename !== null) fs.rmSync(this.rename.from, { force: true });
    this.rename = null;
  }

  private openBeside(target: string, existing: fs.Stats | undefined): void {
    // A rename would replace a file that its owner has write-protected.
    if (existing !== undefined) fs.accessSync(target, fs.constants.W_OK);
    const temporary = `${dirname(target)}${sep}.gve-${randomBytes(6).toString("hex")}.tmp`;
    watch(this);
    this.fd = fs.openSync(temporary, "wx", existing === undefined ? 0o666 : 0o600);
    this.rename = { from: temporary, to: target };
    if (existing !== undefined) fs.fchmodSync(this.fd, existing.mode & 0o777);
  }

  private descriptor(): number {
    if (this.fd === null) throw new Error(`${this.name} is already closed`);
    return this.fd;
  }

  private close(): void {
    const { fd } = this;
    this.fd = null;
    if (fd !== null && this.inherited === null) fs.closeSync(fd);
  }

  private refusal(cause: string): UsageError {
    return new UsageError(`cannot write ${this.name}: ${cause}`);
  }

  private failure(error: unknown): Error {
    this.abort();
    return fileError("write", this.name, error);
  }
}
