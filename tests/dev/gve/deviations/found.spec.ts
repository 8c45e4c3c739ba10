/** Deviations for what the failure sweep and the simulation can show. */

import { expect } from "chai";
import { GVE_IFACE_LOCK_LOCK, GVE_IFACE_LOCK_UNLOCK } from "../../../../dev/gve/gve";
import { gve_tx_cleanup_tq_dqo } from "../../../../dev/gve/gve_tx_dqo";
import { interfaceIoctl } from "../../../../share/machine/bringUp";
import { devctl_detach } from "../../../../sys/kern/newbus";
import { scheduler } from "../../../../sys/kern/scheduler";
import { writeSysctl } from "../../../../sys/kern/sysctlUser";
import { pause } from "../../../../sys/kern/time";
import { ENOMEM } from "../../../../sys/libkern/errno";
import { IFF_UP, SIOCSIFFLAGS } from "../../../../sys/net/if";
import { udp } from "../../../support/frames";
import { FORMATS } from "../../../support/machine";
import { failCalls, QPL_FORMATS, Rig } from "./rig";

describe("DEVIATION(sysctl-during-detach)", () => {
  it("lets a resize that has begun finish before the detach frees anything", async () => {
    const rig = await Rig.up({ format: "gqi-qpl" });
    rig.nic.setFault("admin-slow");
    const results: number[] = [];
    for (const size of [512, 1024]) {
      scheduler.spawn("sysctl", async () => void results.push(await writeSysctl("dev.gve.0.tx_ring_size", size)));
    }
    await rig.machine.advance(0);
    scheduler.spawn("devctl", async () => void results.push(await devctl_detach("gve0")));
    await rig.machine.settle();
    expect(results).to.deep.equal([0, 0, 0]);
  });

  it("turns away a resize that comes later", async () => {
    const rig = await Rig.up({ format: "gqi-qpl" });
    rig.nic.setFault("admin-slow");
    scheduler.spawn("devctl", async () => void (await devctl_detach("gve0")));
    await rig.machine.advance(0);
    expect(await rig.write("tx_ring_size", 512)).to.not.equal(0);
  });
});

describe("DEVIATION(up-lost-to-down)", () => {
  it("ends up running if an up comes while a down waits for the lock", async () => {
    const rig = await Rig.up();
    const { ifp, priv } = rig;
    const setFlags = async (ifr_flags: number) => void (await interfaceIoctl(ifp, SIOCSIFFLAGS, { ifr_flags }));
    await rig.call(async () => {
      await GVE_IFACE_LOCK_LOCK(priv.gve_iface_lock);
      scheduler.spawn("ifconfig down", () => setFlags(ifp.if_flags & ~IFF_UP));
      await pause("test", 1);
      await setFlags(ifp.if_flags | IFF_UP);
      GVE_IFACE_LOCK_UNLOCK(priv.gve_iface_lock);
    });
    await rig.expectTraffic();
  });
});

describe("DEVIATION(taskqueue-threads-ignored)", () => {
  it("fails the attach if the service task gets no thread", async () => {
    const rig = await Rig.boot();
    failCalls("taskqueue_start_threads");
    expect(await rig.load()).to.equal(false);
  });

  for (const format of FORMATS) {
    for (const [skip, thread] of ["receive", "transmit cleanup", "transmit"].entries()) {
      it(`${format}: starts over if there is no ${thread} thread`, async () => {
        const rig = await Rig.up({ format });
        await rig.setUp(false);
        failCalls("taskqueue_start_threads", { skip });
        await rig.setUp(true);
        expect(rig.read("main_stats.reset_cnt")).to.equal(1);
        await rig.expectTraffic();
      });
    }
  }
});

describe("DEVIATION(rx-ring-starved)", () => {
  it("refills a ring that got too few buffers to tell the device of", async () => {
    const rig = await Rig.up({ format: "dqo-rda" });
    await rig.setUp(false);
    failCalls("bus_dmamap_load_mbuf_sg", { skip: 31 });
    await rig.setUp(true);
    expect(rig.nic.inject(udp())).to.equal("no-buffers");

    await rig.machine.advance(5);
    await rig.expectTraffic();
  });

  it("leaves a ring alone that an arrival can refill", async () => {
    const rig = await Rig.up({ format: "dqo-rda" });
    await rig.setUp(false);
    failCalls("bus_dmamap_load_mbuf_sg", { skip: 32 });
    await rig.setUp(true);
    await rig.machine.advance(5);
    expect(rig.read("rxq0.num_desc_posted")).to.equal(32);
  });
});

describe("DEVIATION(stopped-sticks)", () => {
  it("wakes for the next transmit after a retry that found room but could not map", async () => {
    const rig = await Rig.up({ format: "dqo-rda" });
    const [tx] = rig.priv.tx;
    rig.nic.setFault("tx-immediate");
    rig.nic.setFault("interrupt-delay", { delay: 1000 });

    // Another CPU reaps everything just before the ring is marked stopped.
    let isStopped = false;
    let raced = false;
    Object.defineProperty(tx.stopped, "value", {
      get: () => isStopped,
      set(value: boolean) {
        if (value && !raced) {
          raced = true;
          gve_tx_cleanup_tq_dqo(tx, 1);
          failCalls("bus_dmamap_load_mbuf_sg");
        }
        isStopped = value;
      },
    });
    let count = 0;
    for (; !raced; count++) rig.machine.transmit("gve0", udp());
    await rig.send(udp());
    expect(rig.nic.sent()).to.have.length(count + 1);
  });
});

describe("DEVIATION(live-rings-freed), after a reset that failed half way", () => {
  for (const format of QPL_FORMATS) {
    it(`${format}: registers the pages of a new ring`, async () => {
      const rig = await Rig.up({ format });
      rig.nic.setFault("admin-fail", { opcode: "create-rx-queue" });
      await rig.reset();
      expect(rig.isRunning).to.equal(false);
      await rig.write("tx_ring_size", 512);
      await rig.expectTraffic();
    });
  }
});

describe("DEVIATION(up-without-rings), after a down that could not unregister", () => {
  for (const setting of ["tx_ring_size", "rx_ring_size"]) {
    it(`detaches before the reset has run, although writing ${setting} left no page list`, async () => {
      const rig = await Rig.up({ format: "gqi-qpl" });
      rig.nic.setFault("admin-fail", { opcode: "unregister-page-list" });
      failCalls("bus_dmamap_create", { count: Infinity });
      const results = await rig.call(async () => [
        await writeSysctl(`dev.gve.0.${setting}`, 1024),
        await devctl_detach("gve0"),
      ]);
      expect(results).to.deep.equal([ENOMEM, 0]);
      // The device refuses to drop a list twice, or to be deconfigured while it has one.
      expect(["V8", "V9", "V11"]).to.include.members(rig.device.takeViolations().map(({ rule }) => rule));
    });
  }
});

describe("DEVIATION(detach-while-down-fails), after a reset", () => {
  it("keeps the counter array for as long as a transmit queue may use it", async () => {
    const rig = await Rig.up({ format: "gqi-qpl" });
    await rig.reset();
    rig.nic.setFault("admin-fail", { opcode: "destroy-rx-queue" });
    rig.nic.setFault("release-slow");
    rig.nic.setFault("tx-completion-delay");
    rig.machine.transmit("gve0", udp());
    expect(await rig.detach()).to.equal(0);
    expect(rig.device.violations).to.deep.equal([]);
  });
});
