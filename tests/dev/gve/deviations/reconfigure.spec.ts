import { expect } from "chai";
import { interfaceIoctl } from "../../../../share/machine/bringUp";
import { FILTER_STRAY, interruptSources } from "../../../../sys/kern/interrupt";
import { readMessages } from "../../../../sys/kern/msgbuf";
import { writeSysctl } from "../../../../sys/kern/sysctlUser";
import { ENOMEM } from "../../../../sys/libkern/errno";
import { IFCOUNTER_IPACKETS, IFCOUNTER_OPACKETS, SIOCSIFMTU } from "../../../../sys/net/if";
import { if_getcounter } from "../../../../sys/net/ifnet";
import { udp } from "../../../support/frames";
import { FORMATS } from "../../../support/machine";
import { DQO_FORMATS, failCalls, QPL_FORMATS, Rig, RX_RING, TX_RING } from "./rig";

const RINGS = [
  { side: "rx", leaf: "rx_ring_size", size: RX_RING, counter: IFCOUNTER_IPACKETS },
  { side: "tx", leaf: "tx_ring_size", size: TX_RING, counter: IFCOUNTER_OPACKETS },
] as const;

/** The receive buffers start at 4 KiB, and setting an MTU of 2048 or less halves them. */
const BUFFERS_FOLLOW_MTU = { "hw.gve.allow_4k_rx_buffers": "1", "hw.gve.disable_hw_lro": "1" };

describe("gve resizing", () => {
  for (const { side, leaf, size, counter } of RINGS) {
    for (const format of FORMATS) {
      describe(`${format} ${side}`, () => {
        it("DEVIATION(up-without-rings): stays down while it has no rings, and comes up once it can", async () => {
          const rig = await Rig.up({ format });
          const stopFailing = failCalls("bus_dmamem_alloc", { count: Infinity });
          expect(await rig.write(leaf, 2 * size)).to.equal(ENOMEM);
          await rig.setUp(false);
          await rig.setUp(true);
          expect(rig.isRunning).to.equal(false);

          stopFailing();
          await rig.setUp(true);
          await rig.expectTraffic();
        });

        it("DEVIATION(counter-use-after-free): the interface counts 0 for rings that are freed", async () => {
          const rig = await Rig.up({ format });
          await rig.expectTraffic();
          expect(if_getcounter(rig.ifp, counter)).to.equal(1);
          failCalls("bus_dmamem_alloc", { count: Infinity });
          await rig.write(leaf, 2 * size);
          expect(if_getcounter(rig.ifp, counter)).to.equal(0);
        });

        it("DEVIATION(counter-use-after-free): a removed queue's leaves stay, and read 0", async () => {
          const rig = await Rig.up({ format, queues: 2 });
          rig.machine.transmit("gve0", udp(), { flowid: 1 });
          for (let srcPort = 1; srcPort <= 8; srcPort++) await rig.receive(udp({ srcPort }));
          expect(rig.read(`${side}q1.${side}_packets`)).to.be.above(0);
          await rig.write(`num_${side}_queues`, 1);
          expect(rig.read(`${side}q1.${side}_packets`)).to.equal(0);
        });

        it("DEVIATION(irq-without-taskqueue): an interrupt for a removed or unborn queue is a stray", async () => {
          const rig = await Rig.up({ format, queues: 3, defaultQueues: 2 });
          await rig.write(`num_${side}_queues`, 1);
          const idle = interruptSources().filter(({ name }) => new RegExp(`:${side}[12]$`).test(name));
          expect(idle.map((source) => source.runFilter())).to.deep.equal([FILTER_STRAY, FILTER_STRAY]);
        });
      });
    }

    it(`DEVIATION(dma-tag-double-destroy): a ${side} ring that cannot have its maps destroys its tag once`, async () => {
      const rig = await Rig.up({ format: "dqo-rda" });
      failCalls("bus_dmamap_create");
      await rig.write(leaf, 2 * size);
      expect(rig.read(leaf)).to.equal(size);
      await rig.expectTraffic();
    });

    for (const format of QPL_FORMATS) {
      it(`DEVIATION(qpl-page-count): a ${side} list that is half mapped leaves the count right (${format})`, async () => {
        const rig = await Rig.up({ format });
        failCalls("bus_dmamap_create", { skip: 5 });
        await rig.write(leaf, 2 * size);
        expect(readMessages()).to.include("Failed to dma-map page 5");
        const registered = rig.device.inspect().pageLists.flatMap(({ pages }) => Array.from(pages));
        expect(rig.priv.num_registered_pages).to.equal(registered.length);
      });
    }
  }

  for (const format of FORMATS) {
    it(`DEVIATION(counter-double-free): a tx ring that cannot be rebuilt frees no counter again (${format})`, async () => {
      const rig = await Rig.up({ format });
      failCalls("bus_dmamem_alloc");
      await rig.write("tx_ring_size", 2 * TX_RING);
      expect(rig.read("tx_ring_size")).to.equal(TX_RING);
      await rig.expectTraffic();
    });
  }

  for (const format of DQO_FORMATS) {
    it(`DEVIATION(mtu-realloc-ignored): keeps the old MTU if the new one's buffers cannot be had (${format})`, async () => {
      const rig = await Rig.up({ format }, BUFFERS_FOLLOW_MTU);
      failCalls("bus_dmamem_alloc");
      await rig.setMtu(1400);
      expect([rig.ifp.if_mtu, rig.device.inspect().mtu, rig.priv.rx_buf_size_dqo]).to.deep.equal([1500, 1500, 4096]);
      await rig.expectTraffic();
    });
  }

  for (const format of QPL_FORMATS) {
    it(`DEVIATION(live-rings-freed): registers new pages after a reset that got only as far as the old (${format})`, async () => {
      const rig = await Rig.up({ format });
      rig.nic.setFault("admin-fail", { opcode: "CREATE_RX_QUEUE" });
      await rig.reset();
      expect(readMessages()).to.include("Restore failed!");
      await rig.write("rx_ring_size", 2 * RX_RING);
      await rig.expectTraffic();
    });
  }

  describe("DEVIATION(live-rings-freed): takes its queues from a device that will not destroy them, before it frees", () => {
    async function expectReclaimed(rig: Rig, side: string, change: () => Promise<number>) {
      rig.nic.setFault("admin-fail", { opcode: `DESTROY_${side}_QUEUE`, count: 2 });
      const heldAfterwards = await rig.call(async () => {
        await change();
        return rig.device.inspect().queues.map(({ name }) => name);
      });
      expect(heldAfterwards).to.deep.equal([]);
      expect(rig.read("main_stats.reset_cnt")).to.equal(1);
      await rig.expectTraffic();
    }

    for (const format of FORMATS) {
      for (const { side, leaf, size } of RINGS) {
        for (const [name, value] of Object.entries({ [leaf]: 2 * size, [`num_${side}_queues`]: 1 })) {
          it(`for ${name} (${format})`, async () => {
            const rig = await Rig.up({ format, queues: 2 });
            await expectReclaimed(rig, side, () => writeSysctl(`dev.gve.0.${name}`, value));
          });
        }
      }
    }

    for (const format of DQO_FORMATS) {
      it(`for an MTU that changes the buffers' size (${format})`, async () => {
        const rig = await Rig.up({ format, queues: 2 }, BUFFERS_FOLLOW_MTU);
        await expectReclaimed(rig, "rx", () => interfaceIoctl(rig.ifp, SIOCSIFMTU, { ifr_mtu: 1400 }));
      });
    }
  });
});
