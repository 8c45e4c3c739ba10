import { expect } from "chai";
import { FAULTS } from "../../../dev/gvnic/faultCatalogue";
import { isDqo, QUEUE_FORMATS, type QueueFormat } from "../../../dev/gvnic/profiles";
import { GUEST_ADDRESS, PEER_ADDRESS, PEER_MAC, PREFIX_LENGTH } from "../../../share/qemu/addresses";
import { until } from "../../support/processes";
import { type Guest, NO_VERIFY_DRIVER } from "./guest";
import { LARGEST_MTU, PEER_ADDRESS6, type Rig, withGuest } from "./rig";

const FORMAT_CODES = { "gqi-rda": 1, "gqi-qpl": 2, "dqo-rda": 3, "dqo-qpl": 4 };
const ECHO_HEADERS = 28;
const CARRIER = "grep -q 1 /sys/class/net/eth0/carrier";

function sumOf(stats: Record<string, number>, name: string) {
  return Object.entries(stats).reduce((sum, [key, value]) => sum + (key.startsWith(`${name}[`) ? value : 0), 0);
}

/** Does something that must reset the device once, and waits until the driver has rebuilt it. */
async function expectReset(guest: Guest, cause: () => Promise<unknown>) {
  const count = (await guest.stats()).reset_cnt;
  const { resets } = (await guest.device()).counters;
  await cause();
  // ethtool must keep away while the driver has no queues.
  const rebuilt = async () => {
    const { counters, queues } = await guest.device();
    return counters.resets > resets && queues.includes("rxq0");
  };
  await until(rebuilt, () => "new queues", 180_000);
  await guest.waitFor(CARRIER);
  await guest.waitFor(`ethtool -S eth0 | grep -q 'reset_cnt: ${count + 1}$'`);
}

function againstThePort(format: QueueFormat) {
  withGuest(
    "port",
    () => ["--format", format],
    (rig, rule) => {
      rule("reports the format and the MAC address", async () => {
        // Linux has no sentence for DQO_QPL, but always logs the format's code.
        expect(rig.bootLog).to.include(`GVE queue format ${FORMAT_CODES[format]}\n`);
        expect((await rig.guest.device()).format).to.equal(format);
        expect(await rig.guest.sh("cat /sys/class/net/eth0/address")).to.equal("42:01:0a:80:00:02");
      });

      rule("reports the link's speed", async () => {
        expect(await rig.guest.sh("ethtool eth0")).to.include("Speed: 32000Mb/s");
      });

      rule("pings the port at the smallest size, around a buffer's end, and at jumbo sizes", async () => {
        for (const size of [0, 1, 1472, 2004, 2005, 2006, 2007, 4096, LARGEST_MTU - ECHO_HEADERS]) {
          await rig.guest.ping(size);
        }
        const ip = (await rig.guest.sh("grep ^Ip: /proc/net/snmp")).split("\n").map((line) => line.split(" "));
        expect(["FragCreates", "ReasmReqds"].map((name) => ip[1][ip[0].indexOf(name)])).to.deep.equal(["0", "0"]);
      });

      if (isDqo(format)) missRules(rig, rule);
    },
  );
}

function missRules(rig: Rig, rule: (title: string, test: () => Promise<unknown>) => void) {
  /** With no IPv6 and no ARP, the guest sends nothing but the test's pings. */
  const quieten = () =>
    rig.guest.sh(
      `sysctl -w net.ipv6.conf.eth0.disable_ipv6=1; arp -s ${PEER_ADDRESS} ${PEER_MAC}; ethtool -L eth0 tx 1`,
    );

  for (const alternate of ["no", "yes"]) {
    rule(`counts a missed packet as sent once it is re-injected (alternate=${alternate})`, async () => {
      const { guest } = rig;
      await quieten();
      const before = await guest.stats();
      const fired = (await guest.device()).fired["tx-miss"] ?? 0;
      await guest.control(`fault set tx-miss count=3 alternate=${alternate}`);
      for (let i = 0; i < 3; i++) await guest.ping();
      expect((await guest.device()).fired["tx-miss"]).to.equal(fired + 3);
      await guest.waitFor(`ethtool -S eth0 | grep -q ' tx_packets: ${before.tx_packets + 3}$'`);
      expect((await guest.stats()).tx_dropped).to.equal(before.tx_dropped);
    });
  }

  rule("drops a missed packet that is not re-injected within a second, says so, and goes on", async () => {
    const { guest } = rig;
    await quieten();
    const before = await guest.stats();
    await guest.control("fault set tx-miss-no-reinjection");
    await guest.ping();
    // The driver looks for timeouts only when it handles other completions.
    await guest.sh("sleep 2");
    await guest.ping();
    await guest.waitFor(`ethtool -S eth0 | grep -q ' tx_dropped: ${before.tx_dropped + 1}$'`);
    await guest.expectWarning("No reinjection completion was received");
    await guest.ping();
    expect(await guest.stats()).to.include({ reset_cnt: 0, tx_timeouts: 0 });
  });
}

function againstATap(format: QueueFormat) {
  withGuest(
    "tap",
    () => ["--format", format],
    (rig, rule) => {
      rule("carries TCP each way at MTU 8896, with TSO and checksum offloads", async () => {
        expect((await rig.transfer()).tsoPackets).to.be.above(0);
      });

      rule("carries TCP after an MTU change to 1500", async () => {
        await rig.guest.sh("ip link set eth0 mtu 1500");
        const { frames } = (await rig.guest.device()).counters.tx;
        expect((await rig.transfer()).tsoPackets).to.be.above(0);
        expect((await rig.guest.device()).counters.tx.frames - frames).to.be.above((4 * 2 ** 20) / 1500);
      });

      rule("carries TCP over IPv6, with TSO", async () => {
        await rig.guest.sh("sysctl -w net.ipv6.conf.eth0.accept_dad=0 && ip address add fd00:67::2/64 dev eth0");
        await rig.guest.waitFor(`ping -c 1 -W 5 ${PEER_ADDRESS6}`);
        expect((await rig.transfer(PEER_ADDRESS6)).tsoPackets).to.be.above(0);
      });

      for (const features of ["tso off", "tso off tx off rx off"]) {
        rule(`carries TCP with ${features}`, async () => {
          await rig.guest.sh(`ethtool -K eth0 ${features}`);
          const { tsoPackets } = await rig.transfer();
          await rig.guest.sh("ethtool -K eth0 rx on tx on tso on");
          expect(tsoPackets).to.equal(0);
        });
      }

      if (isDqo(format)) {
        rule("carries TCP that the device merges", async () => {
          // Later 6.12 kernels may call the same thing hardware GRO.
          const hardwareGro = /^rx-gro-hw: o\w+$/m.test(await rig.guest.sh("ethtool -k eth0"));
          await rig.guest.sh(`ethtool -K eth0 ${hardwareGro ? "rx-gro-hw" : "lro"} on`);
          expect((await rig.transfer()).merges).to.be.above(0);
        });
      }

      rule("shows its own and the device's statistics in ethtool -S", async () => {
        const { guest, namespace } = rig;
        const before = await guest.stats();
        expect(Math.min(before.rx_bytes, before.tx_bytes)).to.be.above(4 * 2 ** 20);
        namespace.ip("link", "set", "wire", "mtu", "9200");
        // From the namespace, a datagram that is over the device's MTU.
        const send = `require("dgram").createSocket("udp4").send(Buffer.alloc(9100), 9, "${GUEST_ADDRESS}", () => process.exit())`;
        await namespace.run([process.execPath, "-e", send]);
        namespace.ip("link", "set", "wire", "mtu", String(LARGEST_MTU));
        await guest.control("stats");
        await guest.waitFor("ethtool -S eth0 | grep -q 'stats_report_trigger_cnt: 1$'");
        await guest.ping();

        const after = await guest.stats();
        for (const name of ["rx_drops_packet_over_mru", "rx_queue_drop_cnt"]) {
          expect(sumOf(after, name) - sumOf(before, name), name).to.equal(1);
        }
      });

      rule("carries TCP after ethtool -L", async () => {
        await rig.guest.sh("ethtool -L eth0 rx 2 tx 3");
        expect((await rig.guest.device()).queues).to.have.members(["rxq0", "rxq1", "txq0", "txq1", "txq2"]);
        await rig.transfer();
      });

      rule("carries TCP after ethtool -G", async () => {
        await rig.guest.sh("ethtool -G eth0 rx 512 tx 256");
        expect(await rig.guest.sh("ethtool -g eth0")).to.match(/Current[^]*RX:\s+512\n[^]*TX:\s+256\n/);
        await rig.transfer();
      });

      rule("carries TCP after ethtool --reset", async () => {
        await expectReset(rig.guest, () => rig.guest.sh("ethtool --reset eth0 all"));
        await rig.transfer();
      });

      rule("follows a link flap, and then carries TCP", async () => {
        await rig.guest.control("link down");
        await rig.guest.waitFor(`! ${CARRIER}`);
        await rig.guest.control("link up");
        await rig.guest.waitFor(CARRIER);
        await rig.transfer();
      });

      rule("carries TCP after a reset that the device asks for", async () => {
        await expectReset(rig.guest, () => rig.guest.control("reset"));
        await rig.transfer();
      });

      rule("carries TCP after the device has dropped everything and asked for a reset", async () => {
        await expectReset(rig.guest, () => rig.guest.control("fault set reset-dead"));
        await rig.transfer();
      });

      rule("carries TCP after rmmod and insmod", async () => {
        await rig.guest.sh("rmmod gve");
        expect(await rig.guest.device()).to.deep.include({ format: null, queues: [] });
        await reload(rig.guest);
        await rig.transfer();
      });

      rule("carries TCP while the device is awkward in every legal way", async () => {
        const { guest } = rig;
        const legal = FAULTS.filter(({ legality, formats }) => legality !== "misbehaviour" && formats.includes(format));
        await guest.sh("rmmod gve");
        for (const { name, params } of legal) {
          const rarely = params.chance && params.delay ? "chance=0.05" : "";
          if (params.interval === undefined) await guest.control(`fault set ${name} ${rarely}`);
        }
        await reload(guest);
        await guest.expectWarning(NO_VERIFY_DRIVER);
        await guest.sh("ip link set eth0 mtu 1500");
        for (const { name, params } of legal) if (params.interval) await guest.control(`fault set ${name} count=200`);
        await rig.transfer();
        await guest.control("fault clear");
      });
    },
  );
}

async function reload(guest: Guest) {
  await guest.sh(`insmod /gve.ko && ip address add ${GUEST_ADDRESS}/${PREFIX_LENGTH} dev eth0 && ip link set eth0 up`);
  await guest.waitFor(CARRIER);
}

for (const format of QUEUE_FORMATS) {
  describe(`Linux's gve in ${format}`, () => {
    describe("wired to the port", () => againstThePort(format));
    describe("wired to a TAP", () => againstATap(format));
  });
}
