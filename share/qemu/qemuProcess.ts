/** The QEMU process: whether it will do, starting it, and ending it. */

import { type ChildProcess, spawn, spawnSync } from "node:child_process";
import { Duplex } from "node:stream";
import { errorCode, fileError, UsageError } from "../bin/errors";
import { killOnDeath } from "./janitor";
import { PROXY_DEVICE, PROXY_FD, QTEST_FD } from "./qemuArguments";

const HELP_PATIENCE_MS = 60_000;
const EXIT_PATIENCE_MS = 5000;

export type QemuExit = { readonly status: number } | { readonly signal: NodeJS.Signals };

function help(program: string, option: string): string {
  const { error, stdout } = spawnSync(program, [option, "help"], {
    encoding: "utf8",
    stdio: ["ignore", "pipe", "ignore"],
    timeout: HELP_PATIENCE_MS,
    killSignal: "SIGKILL",
  });
  if (error === undefined) return stdout;
  if (errorCode(error) !== "ENOENT") throw fileError("run", program, error);
  throw new UsageError(`cannot find ${program}: install QEMU (Debian's qemu-system-x86), or name it with --qemu`);
}

/** Throws a UsageError that says what is missing. */
export function checkQemu(program: string): void {
  if (process.platform !== "linux") throw new UsageError(`QEMU has ${PROXY_DEVICE} only on Linux`);
  if (program === "") throw new UsageError("the name of QEMU is empty");
  if (!/^(pc|q35)\s/m.test(help(program, "-machine"))) {
    throw new UsageError(`${program} is not a QEMU that emulates a PC: use qemu-system-x86_64`);
  }
  if (!help(program, "-device").includes(`"${PROXY_DEVICE}"`)) {
    throw new UsageError(`${program} lacks ${PROXY_DEVICE}: use QEMU 6.0 or later, built with --enable-multiprocess`);
  }
}

export class QemuProcess {
  readonly proxy: Duplex;
  readonly qtest: Duplex;
  readonly exited: Promise<QemuExit>;

  private constructor(
    private readonly child: ChildProcess,
    dismissJanitor: () => void,
  ) {
    this.proxy = this.socket(PROXY_FD);
    this.qtest = this.socket(QTEST_FD);
    this.exited = new Promise((resolve) => {
      child.on("exit", (status, signal) => {
        dismissJanitor();
        this.disconnect();
        resolve(signal === null ? { status: status ?? 0 } : { signal });
      });
    });
  }

  /** QEMU gets the terminal. */
  static async start(program: string, args: readonly string[], memoryFd: number): Promise<QemuProcess> {
    const child = spawn(program, args, { stdio: ["inherit", "inherit", "inherit", "pipe", "pipe", memoryFd] });
    if (child.pid !== undefined) return new QemuProcess(child, killOnDeath(child.pid));
    throw fileError("run", program, await new Promise((resolve) => child.once("error", resolve)));
  }

  /** Asks QEMU to exit. It is killed if it does not, or when this is called again. */
  terminate(): void {
    this.child.kill(this.child.killed ? "SIGKILL" : "SIGTERM");
    setTimeout(() => this.child.kill("SIGKILL"), EXIT_PATIENCE_MS).unref();
  }

  /** Frees a QEMU that waits for an answer which will never come. */
  disconnect(): void {
    this.proxy.destroy();
    this.qtest.destroy();
  }

  private socket(fd: number): Duplex {
    const socket = this.child.stdio[fd];
    if (!(socket instanceof Duplex)) throw new Error(`QEMU's descriptor ${fd} is not a socket`);
    // A lost connection means that QEMU is exiting, and its status says why.
    return socket.on("error", () => {});
  }
}
