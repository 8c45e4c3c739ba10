import { expect } from "chai";
import { interfaceIoctl } from "../../../share/machine/bringUp";
import { interruptSources } from "../../../sys/kern/interrupt";
import { devmatch, kldunload } from "../../../sys/kern/linker";
import { EBUSY, ENXIO } from "../../../sys/libkern/errno";
import { liveObjects } from "../../../sys/libkern/ledger";
import {
  IFCAP_JUMBO_MTU,
  IFF_BROADCAST,
  IFF_DRV_OACTIVE,
  IFF_MULTICAST,
  IFF_SIMPLEX,
  SIOCSIFFLAGS,
} from "../../../sys/net/if";
import { sized } from "./packets";
import { FORMATS, inEach, loaded, powerOn, running } from "./vm";

describe("the driver's life cycle", () => {
  it("is what devmatch suggests for a gVNIC", async () => {
    await powerOn("gqi-qpl");
    expect(devmatch().join()).to.include("if_gve");
  });

  it("makes gve0, down, with the device's address", async () => {
    const vm = await loaded("gqi-qpl", { nic: { mac: "02:11:22:33:44:55" } });
    expect(vm.log()).to.include("gve0: <gVNIC>").and.include("gve0: Ethernet address: 02:11:22:33:44:55\n");
    expect(vm.ifp.if_flags).to.equal(IFF_BROADCAST | IFF_SIMPLEX | IFF_MULTICAST);
    expect(vm.isRunning).to.equal(false);
    expect(vm.queues()).to.be.empty;
  });

  it("tells the device who is driving it", async () => {
    const { driver, driverVersion } = (await loaded("gqi-qpl")).device.inspect();
    expect(driverVersion.trim()).to.equal("GVE-FBSD-1.3.4");
    // GQI QPL, DQO QPL and DQO RDA.
    expect(driver).to.include({ osType: 3, version: "1.3.5", capabilities: 0b1101 });
    const [, major, minor, sub] = /^FreeBSD (\d\d)(\d\d)(\d{3})$/.exec(driver.osTexts[0]).map(Number);
    expect(driver.osVersion).to.equal(`${major}.${minor}.${sub}`);
  });

  it("takes a vector for every queue that there could be, and one for management", async () => {
    await loaded("gqi-qpl", { nic: { queues: 2, defaultQueues: 1 } });
    const names = interruptSources().map(({ name }) => name.replace(/^irq\d+: /, ""));
    expect(names).to.deep.equal(["gve0:tx0", "gve0:tx1", "gve0:rx0", "gve0:rx1", "gve0:mgmnt"]);
  });

  it("has a thread for each ring, one more to transmit, and one for service, named as top(1) would show", async () => {
    const { priv } = await running("gqi-qpl");
    const queues = [priv.rx[0].com.cleanup_tq, priv.tx[0].com.cleanup_tq, priv.tx[0].xmit_tq, priv.service_tq];
    expect(queues.map(({ tq_name, workers }) => [tq_name, ...workers.map(({ thread }) => thread.name)])).to.deep.equal([
      ["gve rx", "gve0 rxq 0"],
      ["gve tx", "gve0 txq 0"],
      ["gve tx xmit", "gve0 txq 0 xmit"],
      ["gve service", "gve0 service tq"],
    ]);
  });

  it("names its memory and its locks, as vmstat -m and witness would show them", async () => {
    const { priv } = await loaded("gqi-qpl");
    expect(liveObjects()).to.include.keys("malloc gve", "malloc gve qpl");
    expect([priv.gve_iface_lock.name, priv.tx[0].ring_mtx.name]).to.deep.equal(["gve interface lock", "gvetx0"]);
  });

  it("stays attached, and working, if its children will not detach", async () => {
    const vm = await running("gqi-qpl");
    await vm.fail("bus_generic_detach", { count: 1, error: EBUSY });
    expect(await vm.machine.board.run("kldunload", () => kldunload("if_gve"))).to.equal(EBUSY);
    await vm.expectPing();
  });

  it("gives back all that it took when attach fails, and attaches at the next try", async () => {
    const vm = await powerOn("dqo-rda");
    await vm.fail("pci_alloc_msix", { count: 1 });
    await vm.sh("kldload if_gve");
    expect(vm.log()).to.include(`gve0 attach returned ${ENXIO}\n`);
    expect(vm.device.inspect()).to.include({ format: null, adminQueue: null });

    await vm.sh("kldunload if_gve; kldload if_gve; ifconfig gve0 up");
    await vm.expectPing();
  });

  inEach(FORMATS, (format) => {
    it("has queues and page lists in the device only while the interface is up", async () => {
      const vm = await running(format, { nic: { queues: 2 } });
      expect(vm.device.inspect().format).to.equal(format);
      expect(vm.machine.sysctl("hw.gve.queue_format")).to.equal(format.toUpperCase().replace("-", " "));
      expect(vm.queues()).to.have.members(["txq0", "txq1", "rxq0", "rxq1"]);
      const pages = { "gqi-qpl": [16, 16, 256, 256], "dqo-rda": [], "dqo-qpl": [512, 512, 2048, 2048] }[format];
      expect(vm.device.inspect().pageLists.map((list) => [list.id, list.pages.length])).to.deep.equal([
        ...pages.entries(),
      ]);
      await vm.expectPing();

      await vm.sh("ifconfig gve0 down");
      expect(vm.log()).to.include("gve0: Destroyed 2 rx queues\n").and.include("gve0: Destroyed 2 tx queues\n");
      expect(vm.ifp.if_drv_flags).to.equal(IFF_DRV_OACTIVE);
      expect(vm.device.inspect()).to.deep.include({ queues: [], pageLists: [] });
      expect(vm.transmit(sized(100))).to.equal("ENODEV");
      expect(vm.nic.inject(sized(100))).to.equal("no-queue");
    });

    it("says nothing but its address and its link, unless the boot is verbose", async () => {
      const vm = await loaded(format);
      await vm.sh("ifconfig gve0 mtu 1460; ifconfig gve0 up");
      expect(vm.log().trimEnd().split("\n").slice(1)).to.deep.equal([
        "gve0: Ethernet address: 42:01:0a:80:00:02",
        "gve0: link state changed to UP",
      ]);
      await vm.sh("kldunload if_gve");
      expect(vm.log()).not.to.match(/Deconfigured|released|Failed|No irq table/);
    });

    it("leaves the kernel and the device as it found them, each time that it is unloaded", async () => {
      const vm = await powerOn(format);
      const before = liveObjects();
      for (let round = 0; round < 2; round++) {
        await vm.sh("kldload if_gve; ifconfig gve0 up");
        await vm.expectPing();
        const commands = vm.watch("admin");
        await vm.sh("kldunload if_gve");
        expect(commands.at(-1).name).to.equal("DECONFIGURE_DEVICE_RESOURCES");
        expect(liveObjects()).to.deep.equal(before);
        expect(vm.device.inspect()).to.include({ format: null, adminQueue: null });
      }
    });

    it("lets the device interrupt for each queue from up, and in GQI masks each at down", async () => {
      const vm = await loaded(format, { nic: { queues: 2 } });
      const doorbells = vm.watch("doorbell");
      const blocks = () => doorbells.splice(0).flatMap(({ target, value }) => (/^block/.test(target) ? [value] : []));
      await vm.sh("ifconfig gve0 up");
      // DQO: enabled, at most once in 50 µs for transmit and 20 µs for receive, in units of 2 µs.
      const [tx, rx] = format === "gqi-qpl" ? [0, 0] : [1 | (25 << 5), 1 | (10 << 5)];
      expect(blocks()).to.deep.equal([tx, tx, rx, rx]);
      await vm.sh("ifconfig gve0 down");
      expect(blocks()).to.deep.equal(format === "gqi-qpl" ? Array(4).fill(1 << 30) : []);
    });

    it("does not claim an interrupt that comes while the interface is half up or half down", async () => {
      const vm = await loaded(format, { faults: { "admin-slow": {} } });
      const [tx, rx] = interruptSources();
      vm.device.onTrace(({ name }) => {
        if (name === "CREATE_TX_QUEUE") rx.raise();
        if (name === "DESTROY_RX_QUEUE") tx.raise();
      });
      await vm.sh("ifconfig gve0 up; ifconfig gve0 down");
      expect([tx.strays, rx.strays]).to.deep.equal([1, 1]);
    });

    it("has a cleanup task that was already queued do nothing once the interface goes down", async () => {
      const vm = await running(format, { ifconfig: "-lro", faults: { "tx-immediate": {} } });
      await vm.machine.board.run("ifconfig", () => {
        vm.transmit(sized(100));
        vm.nic.inject(sized(100));
        for (const source of interruptSources().slice(0, 2)) source.runFilter();
        return interfaceIoctl(vm.ifp, SIOCSIFFLAGS, { ifr_flags: 0 });
      });
      expect([vm.leaf("txq0.tx_packets"), vm.leaf("rxq0.rx_packets")]).to.deep.equal([0, 0]);
    });

    it("does not claim an interrupt that comes while the interface is down", async () => {
      const vm = await running(format);
      await vm.sh("ifconfig gve0 down");
      for (const source of interruptSources()) source.raise();
      await vm.settle();
      expect(interruptSources().map(({ strays }) => strays)).to.deep.equal([1, 1, 0]);
    });
  });
});

describe("the driver, on each profile of device,", () => {
  it("runs a legacy device, which knows no jumbo frames, resizing or compatibility check", async () => {
    const vm = await loaded("gqi-qpl", { nic: { profile: "legacy" } });
    expect(vm.log()).to.include("gve0: AQ command(15): failed with status -2\n");
    expect(vm.ifp.if_capabilities & IFCAP_JUMBO_MTU).to.equal(0);
    expect(await vm.set("tx_ring_size", 512)).to.equal("ENOENT");
    await vm.sh("ifconfig gve0 mtu 1460 up");
    await vm.expectReceives(sized(1474));
    await vm.expectSends(sized(1474));
  });

  it("prefers DQO RDA on a full device, starts with its default queues, and skips what it does not know", async () => {
    const vm = await loaded(undefined, { nic: { profile: "full", queues: 16 } });
    expect(vm.log().match(/(?<=Unrecognized device option )\w+/g)).to.deep.equal(["0x2", "0xa", "0xe"]);
    await vm.sh("ifconfig gve0 up");
    expect(vm.device.inspect().format).to.equal("dqo-rda");
    expect([vm.leaf("num_tx_queues"), vm.leaf("num_rx_queues"), vm.queues().length]).to.deep.equal([8, 8, 16]);
    await vm.expectPing();
  });

  it("uses every queue of a device that names no default", async () => {
    const vm = await running("gqi-qpl", { nic: { queues: 3, defaultQueues: 0 } });
    expect(vm.queues()).to.have.length(6);
  });

  it("refuses a device that offers only GQI RDA", async () => {
    const vm = await loaded("gqi-rda");
    expect(vm.log()).to.include("gve0: No compatible queue formats\n").and.include("attach returned 22\n");
    expect(vm.ifp).to.equal(null);
  });

  inEach(FORMATS, (format) => {
    it("goes round a tiny device's rings", async () => {
      const vm = await running(format, { nic: { profile: "tiny", rxRingSize: undefined } });
      expect(vm.ring("rxq0").size).to.equal(64);
      const frames = Array.from({ length: 300 }, (_, i) => sized(60 + 4 * i, i));
      await vm.expectReceives(...frames);
      await vm.expectSends(...frames);
    });
  });
});
