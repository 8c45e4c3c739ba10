/**
 * What went wrong with the link, resets and start-up in real gVNIC drivers. A commit is in GoogleCloudPlatform's
 * compute-virtual-ethernet-freebsd or compute-virtual-ethernet-linux, in DPDK/dpdk, or in ipxe/ipxe.
 */

import { expect } from "chai";
import { bootverbose } from "../../../../sys/kern/msgbuf";
import { scheduler } from "../../../../sys/kern/scheduler";
import { liveObjects } from "../../../../sys/libkern/ledger";
import { IFCAP_TSO } from "../../../../sys/net/if";
import { udp } from "../../../support/frames";
import { chain, sized, times } from "../packets";
import { FORMATS, inEach, powerOn, running } from "../vm";

// FreeBSD's 0fb93a1272eb, and Linux's 41efd1d91235.
describe("a link that goes down and comes back", () => {
  inEach(FORMATS, (format) => {
    it("is reported each time, and only then, with the queues left alone", async () => {
      const vm = await running(format);
      const commands = vm.watch("admin");
      const interrupts = vm.watch("interrupt");
      for (const verbose of [false, false, true]) {
        bootverbose.value = verbose;
        vm.nic.setLink(false);
        await vm.settle();
        expect(vm.log()).to.equal("gve0: Device link is down.\ngve0: link state changed to DOWN\n");
        expect(await vm.sh("ifconfig gve0"))
          .to.include("status: no carrier")
          .and.include("RUNNING");

        interrupts.length = 0;
        vm.nic.setFault("spurious-management-interrupt");
        await vm.machine.advance(1);
        expect([interrupts.length, vm.log()]).to.deep.equal([1, ""]);

        vm.nic.setLink(true);
        await vm.settle();
        expect(vm.log()).to.equal(`${verbose ? "gve0: Device link is up.\n" : ""}gve0: link state changed to UP\n`);
        await vm.expectPing();
      }
      expect([commands, vm.resets]).to.deep.equal([[], 0]);
    });
  });
});

// FreeBSD's 8dcd2dbf1de2, Linux's c3681b64ef85, and DPDK's 7b12f14d75ea.
describe("fifty resets", () => {
  inEach(FORMATS, (format) => {
    it("take no more memory than one, forget no setting, and do not describe the device again", async () => {
      const nic = { queues: 2, rxRingSize: 1024, maxRingSize: 2048 };
      const vm = await running(format, { nic, ifconfig: "mtu 4000 -tso" });
      const settings = { num_tx_queues: 1, num_rx_queues: 1, tx_ring_size: 512, rx_ring_size: 512 };
      for (const [name, value] of Object.entries(settings)) expect(await vm.set(name, value)).to.equal(null);

      const commands = vm.watch("admin");
      let afterTheFirst;
      for (let round = 0; round < 50; round++) {
        await vm.reset();
        expect(vm.log()).to.include("gve0: Device requested reset\n");
        const names = commands.splice(0).map(({ name }) => name);
        expect(names).to.have.length(vm.leaf("adminq_stats.adminq_prod_cnt")).and.not.include("DESCRIBE_DEVICE");
        await vm.expectReceives(sized(4014, round));
        await vm.expectSends(sized(4014, round));
        afterTheFirst ??= liveObjects();
      }
      expect([vm.resets, liveObjects()]).to.deep.equal([50, afterTheFirst]);

      for (const [name, value] of Object.entries(settings)) expect(vm.leaf(name), name).to.equal(value);
      expect(vm.queues().map((name) => vm.ring(name).size)).to.deep.equal([512, 512]);
      expect([vm.ifp.if_mtu, vm.ifp.if_capenable & IFCAP_TSO]).to.deep.equal([4000, 0]);
      expect([await vm.set("tx_ring_size", 2048), await vm.set("rx_ring_size", 2048)]).to.deep.equal([null, null]);
    });
  });
});

// iPXE's 59d123658bfe.
describe("a device that picks each queue's counter and doorbell at random, out of 32,", () => {
  inEach(FORMATS, (format) => {
    it("is given all 32, and is asked anew after each of 20 downs and ups", async () => {
      const setting = { nic: { queues: 2, counters: 32 }, faults: { "shuffle-numbering": {} } };
      const vm = await powerOn(format, setting);
      const commands = vm.watch("admin");
      await vm.sh("kldload if_gve");
      const configure = commands.find(({ name }) => name === "CONFIGURE_DEVICE_RESOURCES");
      expect(Object.fromEntries(configure.args).num_counters).to.equal(32);

      const counters = new Set();
      for (let round = 1; round <= 20; round++) {
        await vm.sh("ifconfig gve0 down; ifconfig gve0 up");
        for (const { counter } of vm.device.inspect().queues) counters.add(counter);
        expect(await vm.receive(...times(10, (srcPort) => udp({ srcPort })))).to.have.length(10);
        await vm.send(...[0, 1].map((flowid) => chain(sized(100), { flowid })));
        for (const queue of [0, 1]) {
          expect(vm.leaf(`txq${queue}.tx_packets`)).to.equal(round);
          expect(vm.leaf(`rxq${queue}.rx_packets`)).to.be.at.least(round);
        }
      }
      expect(counters.size).to.be.above(16);
      expect([vm.leaf("adminq_stats.adminq_cmd_fail"), vm.resets]).to.deep.equal([0, 0]);
    });
  });
});

// https://github.com/ipxe/ipxe/issues/1394.
describe("a device that boot firmware left running", () => {
  inEach(FORMATS, (format) => {
    it("fails the first attach within a second, with nothing left behind, and takes the second", async () => {
      const vm = await powerOn(format, { faults: { "admin-left-running": {} } });
      const before = liveObjects();
      await vm.sh("kldload if_gve");
      expect(vm.log())
        .to.include("gve0: AQ commands timed out, need to reset AQ\n")
        .and.include("gve0: Failed to verify driver compatibility");
      expect(scheduler.now).to.be.below(1e9);
      expect(vm.ifp).to.equal(null);

      await vm.sh("kldunload if_gve");
      expect(liveObjects()).to.deep.equal(before);
      await vm.sh("kldload if_gve; ifconfig gve0 up");
      await vm.expectPing();
    });
  });
});
