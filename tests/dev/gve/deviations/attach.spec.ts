import { expect } from "chai";
import { gve_device_descriptor } from "../../../../dev/gve/gve_adminq_h";
import { GVE_RX_NUM_QPL_PAGES_DQO } from "../../../../dev/gve/gve_dqo";
import { FILTER_STRAY, interruptSources } from "../../../../sys/kern/interrupt";
import { onMessage, readMessages } from "../../../../sys/kern/msgbuf";
import { offsetof } from "../../../../sys/libkern/struct";
import { FORMATS } from "../../../support/machine";
import { failCalls, QPL_FORMATS, Rig, RX_RING } from "./rig";

async function expectCleanRefusal(rig: Rig, message: string) {
  expect(await rig.load(), "attached").to.equal(false);
  expect(readMessages()).to.include(message);
  await rig.machine.shutdown();
}

describe("gve attach", () => {
  for (const format of FORMATS) {
    describe(format, () => {
      it("DEVIATION(attach-null-rings): fails cleanly before any ring exists", async () => {
        const rig = await Rig.boot({ format });
        // The admin queue, the driver's description and the device's come before the counter array.
        failCalls("bus_dmamem_alloc", { skip: 3 });
        await expectCleanRefusal(rig, "bus_dmamem_alloc(8) failed");
      });

      it("DEVIATION(attach-null-rings): fails cleanly after the rings have been freed once", async () => {
        const rig = await Rig.boot({ format });
        failCalls("pci_alloc_msix");
        await expectCleanRefusal(rig, "Failed to acquire any msix vectors");
      });

      it("DEVIATION(resource-arrays-double-free): frees both arrays once if the device refuses them", async () => {
        const rig = await Rig.boot({ format });
        rig.nic.setFault("admin-fail", { opcode: "CONFIGURE_DEVICE_RESOURCES" });
        await expectCleanRefusal(rig, "Failed to configure device resources");
      });

      it("DEVIATION(deconfigure-failure-leak): a failed attach frees what the device would not give back", async () => {
        const rig = await Rig.boot({ format });
        failCalls("pci_alloc_msix");
        rig.nic.setFault("admin-fail", { opcode: "DECONFIGURE_DEVICE_RESOURCES" });
        await expectCleanRefusal(rig, "Failed to deconfigure device resources");
      });
    });
  }

  for (const format of QPL_FORMATS) {
    it(`DEVIATION(qpl-partial-leak): frees the page for which there was no address (${format})`, async () => {
      const rig = await Rig.boot({ format });
      failCalls("kva_alloc", { skip: 3 });
      await expectCleanRefusal(rig, "Failed to create kva for page 3");
    });

    it(`DEVIATION(counter-double-free): frees each counter once if it fails among the rings (${format})`, async () => {
      const rig = await Rig.boot({ format, queues: 2 });
      rig.nic.setFault("too-few-pages", { pages: format === "gqi-qpl" ? RX_RING : GVE_RX_NUM_QPL_PAGES_DQO });
      await expectCleanRefusal(rig, "Failed to alloc QPL for rx ring 1");
    });

    it(`DEVIATION(dma-load-error-lost): fails if only the callback hears that a page was not mapped (${format})`, async () => {
      const rig = await Rig.boot({ format });
      failCalls("bus_dmamap_load_callback", { skip: 100 });
      await expectCleanRefusal(rig, "gve_dmamap_create: bus_dmamap_load failed: 0");
    });
  }

  it("DEVIATION(dma-load-error-lost): fails if only the callback hears that its memory was not mapped", async () => {
    const rig = await Rig.boot();
    failCalls("bus_dmamap_load_callback", { skip: 3 });
    await expectCleanRefusal(rig, "gve_dma_alloc_coherent: bus_dmamap_load failed: 0");
  });

  it("DEVIATION(rda-fields-error-ignored): fails if a transmit map cannot be made", async () => {
    const rig = await Rig.boot({ format: "dqo-rda" });
    failCalls("bus_dmamap_create", { skip: RX_RING + 5 });
    await expectCleanRefusal(rig, "err in creating pending pkt dmamap 5");
  });

  it("DEVIATION(msix-partial-leak): gives back the vectors that it got, if they are too few", async () => {
    const rig = await Rig.boot({ vectors: 2 });
    // The shortage is the bus's: the device itself accepts a configuration for three.
    Object.assign(rig.device.spec, { vectors: 3 });
    await expectCleanRefusal(rig, "Tried to acquire 3 msix vectors, got only 2");
  });

  it("DEVIATION(irq-without-taskqueue): takes a management interrupt that comes too early for a stray", async () => {
    const rig = await Rig.boot();
    const answers: unknown[] = [];
    onMessage((text) => text.includes("Ethernet address") && answers.push(interruptSources().at(-1)?.runFilter()));
    expect(await rig.load()).to.equal(true);
    expect(answers).to.deep.equal([FILTER_STRAY]);
  });

  describe("DEVIATION(device-limits-unchecked): refuses a device", () => {
    for (const lie of [{ txRingSize: 384 }, { rxRingSize: 384 }, { txRingSize: 0 }]) {
      it(`with ${JSON.stringify(lie)}`, async () => {
        const rig = await Rig.boot();
        Object.assign(rig.device.spec, lie);
        await expectCleanRefusal(rig, "Unusable device descriptor");
      });
    }

    it("with no queues", async () => {
      const rig = await Rig.boot();
      Object.assign(rig.device.spec, { queues: 0 });
      await expectCleanRefusal(rig, "Device offers no tx queues or no rx queues");
    });

    it("whose description is longer than its page", async () => {
      const rig = await Rig.boot();
      rig.device.onTrace((event) => {
        if (event.kind !== "admin" || event.name !== "DESCRIBE_DEVICE") return;
        const address = Number(Object.fromEntries(event.args).addr);
        rig.forge(address + offsetof(gve_device_descriptor, "total_length"), 4097);
      });
      await expectCleanRefusal(rig, "Unusable device descriptor: length 4097");
    });
  });
});

describe("gve detach", () => {
  it("DEVIATION(media-leak): frees its media entry", async () => {
    const rig = await Rig.boot();
    expect(await rig.load()).to.equal(true);
    await rig.machine.shutdown();
  });

  for (const format of FORMATS) {
    describe(format, () => {
      it("DEVIATION(deconfigure-failure-leak): frees what the device would not give back", async () => {
        const rig = await Rig.up({ format });
        rig.nic.setFault("admin-fail", { opcode: "DECONFIGURE_DEVICE_RESOURCES" });
        expect(await rig.detach()).to.equal(0);
        expect(readMessages()).to.include("Failed to deconfigure device resources");
        await rig.machine.shutdown();
      });

      it("DEVIATION(detach-while-down-fails): stops every ring although a queue cannot be destroyed", async () => {
        const rig = await Rig.up({ format });
        rig.nic.setFault("admin-fail", { opcode: "DESTROY_RX_QUEUE" });
        expect(await rig.detach()).to.equal(0);
        expect(readMessages()).to.include("Scheduling reset task!");
        // Like upstream, it asks to deconfigure while the queue lives, and is refused.
        expect(rig.device.takeViolations().map(({ rule }) => rule)).to.deep.equal(["V11"]);
        await rig.machine.shutdown();
      });

      it("DEVIATION(detach-while-down-fails): runs no reset that the device asks for meanwhile", async () => {
        const rig = await Rig.up({ format });
        // Detach then sleeps with the lock held, and the interrupt gets in.
        rig.nic.setFault("admin-slow");
        onMessage((text) => text.includes("Destroyed 1 rx queues") && rig.nic.requestReset());
        expect(await rig.detach()).to.equal(0);
        expect(readMessages()).to.include("Destroyed 1 rx queues").and.not.include("Device requested reset");
      });
    });
  }
});
