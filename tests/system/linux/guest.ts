/** A Linux guest under `gve qemu`, worked through its serial console and the control socket. */

import { expect } from "chai";
import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { connect } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { PEER_ADDRESS } from "../../../share/qemu/addresses";
import { until } from "../../support/processes";
import type { Namespace } from "../netns";

const GVE = process.env.GVE ?? join(__dirname, "../../../dist/share/bin/gve.js");
const PATIENCE_MS = 180_000;
/** Runs each line that comes, and then prints its status. */
const SERVER = `dmesg -n 1; stty -echo; exec sh -c 'echo "@@$?"; while read -r l; do eval "$l" <&- 2>&1; echo "@@$?"; done'`;
/** What a busy host makes an emulated PC say. */
const SLOW_HOST = /clocksource|timekeeping|\btsc\b|hrtimer: interrupt took|sched_clock|sched: .*(throttling|lagged)/i;

/** Linux goes on without VERIFY_DRIVER_COMPATIBILITY, but logs every command that fails. */
export const NO_VERIFY_DRIVER = "AQ command failed with status -2";

export class Guest {
  readonly folder = mkdtempSync(join(tmpdir(), "gve-test-"));
  readonly process: ChildProcess;
  private readonly exited: Promise<unknown[]>;
  private output = "";
  private errors = "";
  /** What the boot logged from the driver's first line on, until it is taken. */
  private earlyLog = "";

  constructor(args: (folder: string) => string[], namespace?: Namespace) {
    const command = [GVE, "qemu", "--debian", "--control", join(this.folder, "control"), ...args(this.folder)];
    this.process = namespace?.spawn([process.execPath, ...command]) ?? spawn(process.execPath, command);
    this.exited = once(this.process, "close");
    this.process.stdout?.on("data", (chunk) => (this.output += String(chunk).replaceAll("\r", "")));
    this.process.stderr?.on("data", (chunk) => (this.errors += chunk));
    this.process.stdin?.on("error", () => {});
    process.on("exit", this.discard);
  }

  /** Waits for the shell. Returns the kernel's log so far. */
  async boot() {
    await this.expectOutput(/To power off[^]*# /);
    await this.sh(SERVER);
    await this.waitFor("grep -q 1 /sys/class/net/eth0/carrier");
    const log = await this.sh("dmesg -r -c");
    this.earlyLog = log.slice(log.search(/^.*\bgve\b/m));
    return log;
  }

  private async expectOutput(pattern: RegExp) {
    const context = () => `${pattern} from the guest, which last said:\n${this.output.slice(-2000)}\n${this.errors}`;
    await until(() => pattern.test(this.output) || this.process.exitCode !== null, context, PATIENCE_MS);
    const match = pattern.exec(this.output) ?? expect.fail(`gve qemu exited before ${context()}`);
    this.output = this.output.slice(match.index + match[0].length);
    return match;
  }

  async attempt(command: string) {
    this.process.stdin?.write(`${command}\n`);
    const [, output, status] = await this.expectOutput(/^([^]*?)@@(\d+)\n/);
    return { output: output.trim(), status: Number(status) };
  }

  /** Runs a command that must succeed, and returns its output. */
  async sh(command: string) {
    const { output, status } = await this.attempt(command);
    expect(status, `the status of \`${command}\`, which said:\n${output}\n`).to.equal(0);
    return output;
  }

  waitFor(command: string) {
    const succeeds = async () => (await this.attempt(command)).status === 0;
    return until(succeeds, () => `\`${command}\` to succeed`, PATIENCE_MS);
  }

  /** One echo, which must be answered. */
  async ping(size = 56) {
    expect(await this.sh(`ping -c 1 -W 60 -s ${size} ${PEER_ADDRESS}`)).to.include(`${size + 8} bytes from`);
  }

  /** `ethtool -S`. */
  async stats(): Promise<Record<string, number>> {
    const lines = (await this.sh("ethtool -S eth0")).matchAll(/^\s*(\S+): (\d+)$/gm);
    return Object.fromEntries([...lines].map(([, name, value]) => [name, Number(value)]));
  }

  /** Takes the kernel's log since it was last taken, and returns the warnings and worse. */
  async takeWarnings() {
    const log = `${this.earlyLog}\n${await this.sh("dmesg -r -c")}`;
    this.earlyLog = "";
    return log.split("\n").filter((line) => /^<[0-4]>/.test(line) && !SLOW_HOST.test(line));
  }

  /** Takes the log, which must hold this warning and no other. */
  async expectWarning(words: string) {
    const warnings = await this.takeWarnings();
    expect(warnings, warnings.join("\n")).to.have.lengthOf(1);
    expect(warnings[0]).to.include(words);
  }

  private ask(line: string) {
    return text(connect(join(this.folder, "control")).end(`${line}\n`));
  }

  async control(line: string) {
    expect(await this.ask(line)).to.equal("ok\n");
  }

  async device() {
    return JSON.parse(await this.ask("status"));
  }

  /** The run must end well: no violation, and nothing on standard error. */
  async powerOff() {
    this.process.stdin?.write("exit\n");
    await until(
      () => this.process.exitCode !== null,
      () => "the guest to power off",
      PATIENCE_MS,
    );
    const [status] = await this.exited;
    expect({ status, errors: this.errors }).to.deep.equal({ status: 0, errors: "" });
  }

  readonly discard = () => {
    process.off("exit", this.discard);
    this.process.kill();
    rmSync(this.folder, { recursive: true, force: true });
  };

  /** Waits until the guest is gone, however it was doing. */
  async stop() {
    this.discard();
    await this.exited;
  }
}
