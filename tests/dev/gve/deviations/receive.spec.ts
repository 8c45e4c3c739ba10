import { expect } from "chai";
import { gve_rx_desc } from "../../../../dev/gve/gve_desc";
import { GVE_RX_NUM_QPL_PAGES_DQO } from "../../../../dev/gve/gve_dqo";
import { readMessages } from "../../../../sys/kern/msgbuf";
import { offsetof } from "../../../../sys/libkern/struct";
import { udp } from "../../../support/frames";
import { FORMATS } from "../../../support/machine";
import { failCalls, Rig, RX_RING } from "./rig";

/** Too long to be copied. */
const LARGE = udp({ payload: 1000 });

async function expectDescriptorError(rig: Rig) {
  await rig.machine.settle();
  expect(rig.machine.received("gve0")).to.deep.equal([]);
  expect([rig.read("rxq0.rx_dropped_pkt_desc_err"), rig.read("rxq0.rx_dropped_pkt")]).to.deep.equal([1, 1]);
  await rig.expectTraffic();
}

describe("gve receive", () => {
  for (const format of FORMATS) {
    it(`DEVIATION(rx-length-unchecked): drops a frame said to be longer than its buffer (${format})`, async () => {
      const rig = await Rig.up({ format });
      rig.nic.setFault("rx-bad-length");
      rig.nic.inject(LARGE);
      await expectDescriptorError(rig);
    });
  }

  it("DEVIATION(rx-length-unchecked): drops a GQI frame said to be shorter than its padding", async () => {
    const rig = await Rig.up({ format: "gqi-qpl" });
    rig.nic.inject(LARGE);
    rig.forge(rig.priv.rx[0].desc_ring_mem.bus_addr + offsetof(gve_rx_desc, "len"), 1);
    await expectDescriptorError(rig);
  });

  describe("DEVIATION(gqi-rx-double-free): frees once a frame that never ends, and that was dropped", () => {
    const causes = {
      desc_err: (rig: Rig) => rig.nic.setFault("rx-error", { buffer: 2 }),
      mbuf_alloc_fail: () => failCalls("m_get"),
    };
    for (const [cause, stage] of Object.entries(causes)) {
      it(`for ${cause}`, async () => {
        const rig = await Rig.up({ format: "gqi-qpl" });
        await rig.setMtu(8896);
        rig.nic.setFault("rx-half-frame");
        stage(rig);
        await rig.receive(udp({ payload: 8000 }));
        expect(rig.read(`rxq0.rx_dropped_pkt_${cause}`)).to.equal(1);
        expect(readMessages()).to.include("with incomplete packet");
        await rig.expectTraffic();
      });
    }
  });

  describe("DEVIATION(qpl-rx-overpost): when it has no mbuf to wrap a buffer in", () => {
    it("posts one buffer for the one that it dropped", async () => {
      const rig = await Rig.up({ format: "dqo-qpl" });
      failCalls("m_gethdr");
      await rig.receive(LARGE);
      expect(rig.read("rxq0.rx_dropped_pkt_mbuf_alloc_fail")).to.equal(1);
      expect(rig.read("rxq0.num_desc_posted") - rig.read("rxq0.rx_completed_desc")).to.equal(RX_RING - 1);
    });

    it("loses no page", async () => {
      const rig = await Rig.up({ format: "dqo-qpl" });
      const count = 2 * GVE_RX_NUM_QPL_PAGES_DQO;
      failCalls("m_gethdr", { count });
      for (let i = 0; i < count; i++) await rig.receive(LARGE);
      expect(rig.read("rxq0.rx_dropped_pkt_mbuf_alloc_fail")).to.equal(count);
      expect(rig.read("rxq0.num_desc_posted") - count).to.equal(RX_RING - 1);
      await rig.receive(LARGE);
      expect(rig.read("rxq0.rx_frag_flip_cnt")).to.equal(1);
    });
  });

  it("DEVIATION(rx-map-assert-order): counts a cluster that cannot be mapped, and goes on", async () => {
    const rig = await Rig.up({ format: "dqo-rda" });
    failCalls("bus_dmamap_load_mbuf_sg");
    await rig.receive(LARGE);
    expect(rig.read("rxq0.rx_mbuf_dmamap_err")).to.equal(1);
    expect(rig.machine.received("gve0")).to.deep.equal([LARGE]);
  });
});
