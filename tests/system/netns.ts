/** Network namespaces, so that a test's addresses and traffic never touch the host's. Needs root and iproute2. */

import { execFile, execFileSync, spawn, type SpawnOptions } from "node:child_process";
import { randomBytes } from "node:crypto";
import { promisify } from "node:util";

const alive = new Set<Namespace>();
process.on("exit", () => alive.forEach((namespace) => namespace.delete()));

/** Short enough to name an interface. */
export const uniqueName = (prefix = "gve") => `${prefix}${randomBytes(4).toString("hex")}`;

export class Namespace {
  readonly name = uniqueName("gve-test-");

  constructor() {
    execFileSync("ip", ["netns", "add", this.name]);
    alive.add(this);
    this.ip("link", "set", "lo", "up");
  }

  /** Runs ip(8) inside, and returns its output. */
  ip(...args: string[]) {
    return execFileSync("ip", ["-n", this.name, ...args], { encoding: "utf8" });
  }

  /** Moves one of the host's interfaces inside. */
  adopt(ifname: string) {
    execFileSync("ip", ["link", "set", ifname, "netns", this.name]);
  }

  /** Runs a command inside, and returns its output. Rejects if it fails or outlasts the bound. */
  async run(command: string[], timeoutMs = 60_000) {
    const options = { timeout: timeoutMs, killSignal: "SIGKILL" as const };
    return (await promisify(execFile)("ip", ["netns", "exec", this.name, ...command], options)).stdout;
  }

  /** Starts a command inside. ip(8) execs it, so the child's pid is the command's. The caller ends it. */
  spawn(command: string[], options: SpawnOptions = {}) {
    return spawn("ip", ["netns", "exec", this.name, ...command], options);
  }

  delete() {
    if (alive.delete(this)) execFileSync("ip", ["netns", "delete", this.name]);
  }
}
