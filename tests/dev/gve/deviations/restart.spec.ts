import { expect } from "chai";
import { readMessages } from "../../../../sys/kern/msgbuf";
import { udp } from "../../../support/frames";
import { FORMATS } from "../../../support/machine";
import { DQO_FORMATS, failCalls, QPL_FORMATS, Rig, TX_RING } from "./rig";

describe("gve down, up and reset", () => {
  describe("DEVIATION(admin-error-overwritten): resets after a failure that later commands do not share", () => {
    const cases = [
      ...FORMATS.flatMap((format) => [
        { format, opcode: "DESTROY_RX_QUEUE", skip: 0 },
        { format, opcode: "DESTROY_TX_QUEUE", skip: 0 },
      ]),
      // The two transmit lists go first.
      ...QPL_FORMATS.flatMap((format) => [0, 2].map((skip) => ({ format, opcode: "UNREGISTER_PAGE_LIST", skip }))),
    ];
    for (const { format, opcode, skip } of cases) {
      it(`${opcode} number ${skip + 1} (${format})`, async () => {
        const rig = await Rig.up({ format, queues: 2 });
        rig.nic.setFault("admin-fail", { opcode, skip });
        await rig.setUp(false);
        expect(rig.read("main_stats.reset_cnt")).to.equal(1);
      });
    }
  });

  it("DEVIATION(adminq-stale-memory): allocates a new admin queue after a reset that could not map one", async () => {
    const rig = await Rig.up();
    failCalls("bus_dmamap_load");
    await rig.reset();
    expect(readMessages()).to.include("Failed to allocate admin queue mem");

    // This up fails for want of an admin queue, and so schedules the second reset.
    await rig.setUp(true);
    expect(rig.read("main_stats.reset_cnt")).to.equal(2);
    await rig.expectTraffic();
  });

  for (const format of FORMATS) {
    describe(format, () => {
      it("DEVIATION(failed-up-leak): stops the receive rings of a failed up before it starts them again", async () => {
        const rig = await Rig.boot({ format });
        await rig.load();
        rig.nic.setFault("admin-fail", { opcode: "CREATE_TX_QUEUE" });
        await rig.setUp(true);
        expect(rig.read("main_stats.reset_cnt")).to.equal(1);
        await rig.expectTraffic();
        await rig.machine.shutdown();
      });

      it("DEVIATION(buf-ring-leftovers): a resize frees the packets that were waiting", async () => {
        const rig = await Rig.up({ format });
        await rig.fillTxRing();
        expect(await rig.write("tx_ring_size", 2 * TX_RING)).to.equal(0);
        await rig.machine.shutdown();
      });

      it("DEVIATION(buf-ring-leftovers): no packet from before a reset goes out after it", async () => {
        const rig = await Rig.up({ format });
        await rig.fillTxRing();
        await rig.reset();
        await rig.expectTraffic();
      });
    });
  }

  describe("DEVIATION(gqi-tx-mbuf-leak): frees a packet that was in flight at a down", () => {
    async function downWithPacketInFlight() {
      const rig = await Rig.up({ format: "gqi-qpl" });
      rig.nic.setFault("tx-hold-completions");
      await rig.send(udp());
      await rig.setUp(false);
      return rig;
    }

    it("at the next up, without counting it", async () => {
      const rig = await downWithPacketInFlight();
      await rig.setUp(true);
      expect(rig.read("txq0.tx_packets")).to.equal(0);
      await rig.machine.shutdown();
    });

    it("or with its ring", async () => {
      const rig = await downWithPacketInFlight();
      expect(rig.nic.sent()).to.have.length(1);
      await rig.machine.shutdown();
    });
  });

  for (const format of DQO_FORMATS) {
    it(`DEVIATION(rx-partial-packet-leak): a down frees a frame that lacks its last buffer (${format})`, async () => {
      const rig = await Rig.up({ format });
      await rig.setMtu(8896);
      rig.nic.setFault("rx-completion-trickle", { delay: 1000 });
      rig.nic.inject(udp({ payload: 8000 }));
      await rig.machine.advance(0.0015);
      expect(rig.read("rxq0.rx_completed_desc")).to.be.within(1, 3);

      await rig.setUp(false);
      expect(rig.machine.received("gve0")).to.deep.equal([]);
      await rig.machine.shutdown();
    });
  }
});
