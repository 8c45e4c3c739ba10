import { expect } from "chai";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { childrenOf, isRunning, until } from "../../support/processes";
import { Guest, NO_VERIFY_DRIVER } from "./guest";
import { withGuest } from "./rig";

/** The largest address of any DMA in a trace. */
function highestDma(folder: string) {
  const addresses = readFileSync(join(folder, "trace"), "utf8").matchAll(/ bytes at (0x\w+)$/gm);
  return [...addresses].reduce((highest, [, address]) => Math.max(highest, Number(address)), 0);
}

const traced = (folder: string) => ["--trace", join(folder, "trace")];

describe("Linux's gve on the full profile, in a q35 with two CPUs and 6 GiB", () => {
  const machine = ["-machine", "q35", "-smp", "2", "-m", "size=6G"];
  withGuest(
    "tap",
    (folder) => ["--profile", "full", ...traced(folder), "--", ...machine],
    (rig, rule) => {
      rule("chooses dqo-rda, and carries TCP through memory beyond the PCI hole", async () => {
        expect((await rig.guest.device()).format).to.equal("dqo-rda");
        await rig.transfer();
        expect(highestDma(rig.guest.folder)).to.be.above(2 ** 32);
      });

      rule("steers flows by the RSS table that ethtool -X sets, and reads it back", async () => {
        await rig.guest.sh("ethtool -X eth0 weight 0 0 0 1");
        expect(await rig.guest.sh("ethtool -x eth0")).to.match(/^ +120:( +3){8}$/m);
        const before = await rig.guest.stats();
        await rig.transfer();
        expect((await rig.guest.stats())["rx_bytes[3]"] - before["rx_bytes[3]"]).to.be.above(4 * 2 ** 20);
      });
    },
  );
});

describe("Linux's gve on the legacy profile, in a PC with 4 GiB", () => {
  withGuest(
    "port",
    (folder) => ["--profile", "legacy", ...traced(folder), "--", "-m", "4096"],
    (rig, rule) => {
      rule("takes MTU 1460, and pings the port from memory beyond the PCI hole", async () => {
        expect(await rig.guest.sh("cat /sys/class/net/eth0/mtu")).to.equal("1460");
        await rig.guest.expectWarning(NO_VERIFY_DRIVER);
        await rig.guest.ping(1432);
        expect(highestDma(rig.guest.folder)).to.be.above(2 ** 32);
      });
    },
  );
});

for (const format of ["gqi-qpl", "dqo-rda"]) {
  describe(`Linux's gve on the tiny profile, in ${format}`, () => {
    withGuest(
      "tap",
      () => ["--profile", "tiny", "--format", format],
      (rig, rule) => {
        rule("carries TCP, and the wire waits for buffers rather than dropping frames", async () => {
          await rig.transfer();
          expect((await rig.guest.device()).counters.rx.drops["no-buffers"]).to.equal(0);
        });
      },
    );
  });
}

describe("QEMU under gve qemu", () => {
  for (const signal of ["SIGINT", "SIGKILL"] as const) {
    it(`is gone after ${signal}`, async () => {
      const guest = new Guest(() => []);
      try {
        await guest.boot();
        const children = childrenOf(guest.process.pid!);
        expect(children.map((pid) => readFileSync(`/proc/${pid}/comm`, "utf8")).join()).to.include("qemu-system");
        guest.process.kill(signal);
        await until(
          () => !children.some(isRunning),
          () => "QEMU to go",
          60_000,
        );
      } finally {
        await guest.stop();
      }
    });
  }
});
