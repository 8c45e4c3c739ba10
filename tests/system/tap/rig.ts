/** Two namespaces with a bridging process between them. The process has a third, so no TAP ever appears on the host. */

import { once } from "node:events";
import path from "node:path";
import { Namespace } from "../netns";

export const GVE = path.resolve(__dirname, "../../../dist/share/bin/gve.js");
export const ADDRESS = { stack: "10.77.0.2", wire: "10.77.0.1" };
export const ADDRESS6 = { stack: "fd77::2", wire: "fd77::1" };

/** A process whose output can be waited for. */
export class Watched {
  output = "";
  readonly child;
  readonly closed;

  constructor(namespace: Namespace, command: string[]) {
    this.child = namespace.spawn(command, { timeout: 300_000, killSignal: "SIGKILL" });
    this.closed = once(this.child, "close").then(([status]) => status);
    for (const stream of [this.child.stdout, this.child.stderr]) stream.on("data", (text) => (this.output += text));
  }

  async sees(pattern: RegExp) {
    for (let i = 0; i < 6000 && !pattern.test(this.output) && this.child.exitCode === null; i++) {
      await new Promise((resolve) => setTimeout(resolve, 10));
    }
    if (!pattern.test(this.output)) throw new Error(`never saw ${pattern} in:\n${this.output}`);
  }
}

export class Rig {
  readonly home = new Namespace();
  readonly stack = new Namespace();
  readonly wire = new Namespace();
  readonly bridge: Watched;

  /** `command` must make the TAPs "stack" and "wire", and then mention Ctrl-C. */
  constructor(command: string[]) {
    this.bridge = new Watched(this.home, command);
  }

  async connect(mtu: number) {
    await this.bridge.sees(/Ctrl-C/);
    for (const side of ["stack", "wire"] as const) {
      this.home.ip("link", "set", side, "netns", this[side].name);
      this[side].ip("address", "add", `${ADDRESS[side]}/24`, "dev", side);
      this[side].ip("address", "add", `${ADDRESS6[side]}/64`, "dev", side, "nodad");
      this[side].ip("link", "set", side, "mtu", String(mtu), "up");
    }
  }

  async close() {
    this.bridge.child.kill("SIGKILL");
    await this.bridge.closed;
    for (const namespace of [this.home, this.stack, this.wire]) namespace.delete();
  }
}
