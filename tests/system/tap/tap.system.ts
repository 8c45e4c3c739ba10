import { expect } from "chai";
import { readFileSync } from "node:fs";
import path from "node:path";
import { Namespace } from "../netns";
import { ADDRESS, ADDRESS6, GVE, Rig, Watched } from "./rig";

const TRANSFER = [process.execPath, "-r", "ts-node/register/transpile-only", path.join(__dirname, "transfer.ts")];
const gveTap = (...args: string[]) => [process.execPath, GVE, "tap", ...args];

/** Sends 200 MB, and types one console line after each 40 MB. */
async function transfer(rig: Rig, from: "stack" | "wire", address: string, lines: string[]) {
  const receiver = new Watched(rig[from === "stack" ? "wire" : "stack"], [...TRANSFER, "receive", address]);
  let sender: Watched | undefined;
  try {
    await receiver.sees(/listening/);
    sender = new Watched(rig[from], [...TRANSFER, "send", address, "200000000"]);
    for (const [index, line] of lines.entries()) {
      await receiver.sees(new RegExp(`passed ${40 * (index + 1)} MB`));
      rig.bridge.child.stdin.write(`${line}\n`);
    }
    expect(await Promise.all([sender.closed, receiver.closed])).to.deep.equal([0, 0]);
    expect(sender.output).to.match(/^done 200000000 \w{64}\n$/);
    expect(receiver.output).to.include(sender.output);
  } finally {
    receiver.child.kill("SIGKILL");
    sender?.child.kill("SIGKILL");
  }
}

describe("gve tap", function () {
  this.timeout(300_000);
  let rig: Rig | undefined;

  afterEach(async () => {
    await rig?.close();
    rig = undefined;
  });

  for (const format of ["gqi-qpl", "dqo-rda", "dqo-qpl"]) {
    it(`carries ping and 200 MB each way in ${format}, across resizes and resets`, async () => {
      rig = new Rig(gveTap("stack", "wire", "--format", format, "--console"));
      await rig.connect(1500);
      const ping = ["ping", "-c", "3", "-i", "0.05", "-w", "20"];
      expect(await rig.stack.run([...ping, ADDRESS.wire])).to.include(" 0% packet loss");

      await transfer(rig, "stack", ADDRESS.wire, ["sysctl dev.gve.0.num_tx_queues=2", "gvnic reset"]);
      await transfer(rig, "wire", ADDRESS.stack, ["sysctl dev.gve.0.num_rx_queues=3", "gvnic reset"]);

      rig.stack.ip("link", "set", "stack", "mtu", "8896");
      rig.wire.ip("link", "set", "wire", "mtu", "8896");
      expect(await rig.wire.run([...ping, "-M", "do", "-s", "8868", ADDRESS.stack])).to.include(" 0% packet loss");
      await transfer(rig, "stack", ADDRESS6.wire, ["sysctl dev.gve.0.tx_ring_size=256"]);
      await transfer(rig, "wire", ADDRESS6.stack, ["sysctl dev.gve.0.rx_ring_size=512"]);

      // Linux checks every frame from the wire side itself.
      const errors = await rig.wire.run(["nstat", "-asz", "TcpInCsumErrors", "IpInHdrErrors"]);
      expect(errors.match(/Errors +\d+/g).map((line) => Number(line.split(/ +/)[1]))).to.deep.equal([0, 0]);

      rig.bridge.child.kill("SIGINT");
      expect(await rig.bridge.closed, rig.bridge.output).to.equal(0);
      const { output } = rig.bridge;
      expect(output).to.include("num_tx_queues: 4 -> 2").and.include("num_rx_queues: 4 -> 3");
      expect(output.match(/Device requested reset/g)).to.have.length(2);
      expect(output)
        .to.match(/TSO: [1-9]\d{3,} packets/)
        .and.include("gve0: detached");
      expect(rig.stack.ip("link")).not.to.include("stack");
    });
  }

  it("still detaches if the signal comes twice", async () => {
    rig = new Rig(gveTap("stack", "wire"));
    await rig.bridge.sees(/Ctrl-C/);
    const { child } = rig.bridge;
    // The counters come just before the detach.
    child.stdout.once("data", () => child.kill("SIGINT"));
    child.kill("SIGINT");
    await rig.bridge.closed;
    expect(rig.bridge.output).to.include("gve0: detached");
  });

  it("is not woken while it is idle", async () => {
    rig = new Rig(gveTap("stack", "wire"));
    await rig.bridge.sees(/Ctrl-C/);
    const switches = () =>
      /^voluntary_ctxt_switches:\s*(\d+)/m.exec(readFileSync(`/proc/${rig.bridge.child.pid}/status`, "utf8"))[1];
    const state = () => readFileSync(`/proc/${rig.bridge.child.pid}/stat`, "utf8").split(" ")[2];
    await new Promise((resolve) => setTimeout(resolve, 1500));
    const before = Number(switches());
    await new Promise((resolve) => setTimeout(resolve, 2000));
    expect(Number(switches()) - before).to.be.below(20);
    expect(state()).to.equal("S");
  });

  it("says so when an interface is deleted under it", async () => {
    rig = new Rig(gveTap("stack", "wire"));
    await rig.connect(1500);
    rig.wire.ip("link", "delete", "wire");
    expect(await rig.bridge.closed).to.equal(2);
    expect(rig.bridge.output).to.include("gve: the TAP interface wire was deleted");
  });

  for (const [cause, command, message] of [
    ["the privilege", ["setpriv", "--bounding-set=-net_admin", ...gveTap("a", "b")], /CAP_NET_ADMIN/],
    ["a second name", gveTap("a", "a"), /must differ/],
    ["a valid name", gveTap("a", "b/c"), /cannot name an interface/],
    ["a format of FreeBSD's", gveTap("a", "b", "--format", "gqi-rda"), /no gqi-rda/],
    ["an MTU that the driver takes", gveTap("a", "b", "--format", "dqo-rda", "--mtu", "8000"), /refused MTU 8000/],
  ] as const) {
    it(`names the cause when it lacks ${cause}`, async () => {
      const namespace = new Namespace();
      const run = new Watched(namespace, [...command]);
      expect(await run.closed).to.equal(2);
      expect(run.output)
        .to.match(message)
        .and.not.match(/^\s+at /m);
      namespace.delete();
    });
  }
});
