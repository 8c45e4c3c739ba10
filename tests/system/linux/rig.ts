/** A guest for each `describe`, and the rules that every test of it keeps. */

import { expect } from "chai";
import type { ChildProcess } from "node:child_process";
import { createInterface } from "node:readline";
import { PEER_ADDRESS, PREFIX_LENGTH } from "../../../share/qemu/addresses";
import { bundledScript } from "../../support/bundledScript";
import { until } from "../../support/processes";
import { Namespace } from "../netns";
import { Guest } from "./guest";

const TRANSFER_BYTES = 4 * 2 ** 20;
export const PEER_ADDRESS6 = "fd00:67::1";
export const LARGEST_MTU = 8896;

/** The kernel's count of TCP segments with a bad checksum, from /proc/net/snmp. */
function checksumErrors(snmp: string) {
  const [names, values] = snmp.match(/^Tcp:.*/gm)?.map((line) => line.split(" ")) ?? [];
  return Number(values[names.indexOf("InCsumErrors")]);
}

export class Rig {
  guest!: Guest;
  bootLog = "";
  namespace!: Namespace;
  peer?: ChildProcess;
  private readonly peerLines: string[] = [];

  private async peerSays() {
    await until(
      () => this.peerLines.length > 0,
      () => "a line from the TCP peer",
      180_000,
    );
    return this.peerLines.shift();
  }

  async startPeer() {
    const { namespace } = this;
    namespace.ip("address", "add", `${PEER_ADDRESS}/${PREFIX_LENGTH}`, "dev", "wire");
    namespace.ip("address", "add", `${PEER_ADDRESS6}/64`, "dev", "wire", "nodad");
    namespace.ip("link", "set", "wire", "mtu", String(LARGEST_MTU), "up");
    const script = bundledScript('require("./tests/system/linux/peer")');
    const command = [process.execPath, "-e", script, String(TRANSFER_BYTES)];
    this.peer = namespace.spawn(command, { stdio: ["pipe", "pipe", "inherit"] });
    createInterface(this.peer.stdout!).on("line", (line) => this.peerLines.push(line));
    expect(await this.peerSays()).to.equal("listening");
  }

  /** Sends 4 MiB to the guest by TCP, and has it send them back. Returns how the device's counters moved. */
  async transfer(address = PEER_ADDRESS) {
    const { guest } = this;
    this.peerLines.length = 0;
    const before = (await guest.device()).counters;
    await guest.sh(`nc -w 60 ${address} 5001 -e dd of=/tmp/data bs=64k`);
    const sent = await this.peerSays();
    const inGuest = await guest.sh("sha256sum </tmp/data; wc -c </tmp/data");
    expect(inGuest).to.equal(`${sent}  -\n${TRANSFER_BYTES}`);
    await guest.sh(`nc -w 60 ${address} 5002 -e dd if=/tmp/data bs=64k`);
    expect(await this.peerSays(), "the hash of what came back").to.equal(sent);

    // TCP would hide a few bad checksums by sending again.
    expect(checksumErrors(await this.namespace.run(["cat", "/proc/net/snmp"])), "bad sums at the peer").to.equal(0);
    expect(checksumErrors(await guest.sh("grep ^Tcp: /proc/net/snmp")), "bad sums in the guest").to.equal(0);
    const after = (await guest.device()).counters;
    return { tsoPackets: after.tx.tsoPackets - before.tx.tsoPackets, merges: after.rx.rscMerges - before.rx.rscMerges };
  }
}

/**
 * Boots a guest, runs the tests that `define` adds with `rule`, and powers off. After each, the guest's log must hold
 * no warning, and the device must have seen no violation.
 */
export function withGuest(
  wire: "port" | "tap",
  args: (folder: string) => string[],
  define: (rig: Rig, rule: (title: string, test: () => Promise<unknown>) => void) => void,
) {
  const rig = new Rig();
  let violations = 0;

  before(async () => {
    if (wire === "tap") rig.namespace = new Namespace();
    rig.guest = new Guest((folder) => [...(wire === "tap" ? ["--tap", "wire"] : []), ...args(folder)], rig.namespace);
    rig.bootLog = await rig.guest.boot();
    if (wire === "tap") await rig.startPeer();
  });
  after(async () => {
    rig.peer?.kill();
    await rig.guest?.stop();
    rig.namespace?.delete();
  });

  // Not afterEach, whose failure would skip the remaining tests.
  const rule = (title: string, test: () => Promise<unknown>) =>
    it(title, async () => {
      await test();
      const earlier = violations;
      violations = (await rig.guest.device()).counters.violations;
      expect(await rig.guest.takeWarnings(), "warnings in the guest's log").to.deep.equal([]);
      expect(violations - earlier, "violations").to.equal(0);
    });
  define(rig, rule);
  it("powers off with status 0 and no violation", () => rig.guest.powerOff());
}
