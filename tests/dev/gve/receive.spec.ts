import { expect } from "chai";
import { chainToBytes } from "../../../sys/kern/mbufBytes";
import { liveObjects } from "../../../sys/libkern/ledger";
import { distinct, expectFrames, sized, sum } from "./packets";
import { DQO_FORMATS, FORMATS, inEach, JUMBO_MTU, liveMbufs, QPL_FORMATS, RING, running } from "./vm";

const JUMBO = { ifconfig: `mtu ${JUMBO_MTU}` };

describe("receive", () => {
  inEach(FORMATS, (format) => {
    const lends = format !== "dqo-rda";
    // GQI puts two bytes before a frame, to align its IP header.
    const firstBuffer = format === "gqi-qpl" ? 2046 : 2048;

    it("copies a frame of up to 256 bytes, and passes a longer one up where it lies", async () => {
      const vm = await running(format);
      await vm.expectReceives(sized(42).subarray(0, 14), sized(60), sized(256));
      vm.expectLeaves("rxq0", { rx_copybreak_cnt: 3, rx_frag_flip_cnt: 0 });
      await vm.expectReceives(sized(257), sized(1514));
      vm.expectLeaves("rxq0", { rx_copybreak_cnt: 3, rx_frag_flip_cnt: lends ? 2 : 0, rx_frag_copy_cnt: 0 });
      vm.expectLeaves("rxq0", { rx_packets: 5, rx_bytes: 14 + 60 + 256 + 257 + 1514, rx_completed_desc: 5 });
    });

    it("joins the buffers of a jumbo frame into one chain, and does not copy a short last one", async () => {
      const vm = await running(format, JUMBO);
      const frames = [firstBuffer, firstBuffer + 1, JUMBO_MTU + 14].map((length) => sized(length));
      const packets = await vm.receive(...frames);
      expectFrames(packets, frames);
      expect(packets.map(({ pieces }) => pieces)).to.deep.equal([
        [firstBuffer],
        [firstBuffer, 1],
        [firstBuffer, 2048, 2048, 2048, JUMBO_MTU + 14 - firstBuffer - 3 * 2048],
      ]);
      for (const { len, pieces } of packets) expect(len).to.equal(sum(pieces));
      vm.expectLeaves("rxq0", { rx_packets: 3, rx_completed_desc: 8, rx_copybreak_cnt: 0 });
    });

    it("posts a buffer for each that it takes, lap after lap", async () => {
      const vm = await running(format, JUMBO);
      const posted = format === "gqi-qpl" ? RING : RING - 1;
      vm.expectLeaves("rxq0", { num_desc_posted: posted });
      await vm.expectReceives(...distinct(RING + 1, 100), ...distinct(RING + 1, 300), ...distinct(100, 5000));
      vm.expectLeaves("rxq0", { rx_completed_desc: 2 * RING + 302, num_desc_posted: posted + 2 * RING + 302 });
    });

    it("gives up the CPU after its budget, and comes back for the rest with no new interrupt", async () => {
      const vm = await running(format);
      const batches = vm.watchBatches();
      await vm.expectReceives(...distinct(100, 60), ...distinct(100, 300));
      expect(batches).to.deep.equal(format === "gqi-qpl" ? [128, 72] : [64, 64, 64, 8]);
    });

    it("never changes a packet that the stack holds", async () => {
      const vm = await running(format, JUMBO);
      const kept = [sized(60), sized(1000), sized(7000)];
      vm.holding = true;
      await vm.receive(...kept);
      vm.holding = false;
      await vm.expectReceives(...distinct(2 * RING + 10, 400, 1));
      expectFrames(vm.held.map(chainToBytes), kept);
      vm.release();
    });

    for (const buffer of [1, 2, 3]) {
      it(`drops the whole of a frame whose buffer ${buffer} of 3 has the error flag`, async () => {
        const vm = await running(format, JUMBO);
        const mbufs = liveMbufs();
        vm.nic.setFault("rx-error", { buffer });
        expectFrames(await vm.receive(sized(5000), sized(5000, 1), sized(60)), [sized(5000, 1), sized(60)]);
        vm.expectLeaves("rxq0", { rx_packets: 2, rx_bytes: 5060, rx_dropped_pkt: 1, rx_dropped_pkt_desc_err: 1 });
        expect(liveMbufs()).to.equal(mbufs);
      });
    }

    it("drops a small frame that it has no mbuf to copy into", async () => {
      const vm = await running(format);
      await vm.fail("m_get2", { count: 1 });
      expectFrames(await vm.receive(sized(60), sized(61)), [sized(61)]);
      const rx_dropped_pkt_mbuf_alloc_fail = format === "gqi-qpl" ? 1 : 0;
      vm.expectLeaves("rxq0", { rx_dropped_pkt: 1, rx_dropped_pkt_mbuf_alloc_fail, rx_copybreak_cnt: 1 });
    });
  });

  inEach(QPL_FORMATS, (format) => {
    for (const call of ["m_gethdr", "m_get"]) {
      it(`drops a jumbo frame, and frees what it had of it, when ${call} fails`, async () => {
        const vm = await running(format, JUMBO);
        await vm.fail(call, { count: 1 });
        expectFrames(await vm.receive(sized(7000), sized(7000, 1)), [sized(7000, 1)]);
        vm.expectLeaves("rxq0", { rx_dropped_pkt: 1, rx_dropped_pkt_mbuf_alloc_fail: 1, rx_dropped_pkt_desc_err: 0 });
        expect(liveMbufs()).to.equal(0);
      });
    }

    it("lets a packet outlive the driver, and frees its page with it", async () => {
      const vm = await running(format);
      vm.holding = true;
      await vm.receive(sized(1000));
      await vm.sh("kldunload if_gve");
      expect(liveObjects()).to.include({ page: 1, mbuf: 1 });
      expectFrames(vm.held.map(chainToBytes), [sized(1000)]);
      vm.release();
      expect(liveObjects()).not.to.have.property("page");
    });
  });

  inEach(DQO_FORMATS, (format) => {
    it("tells the device of new buffers 32 at a time", async () => {
      const vm = await running(format);
      const doorbells = vm.watch("doorbell");
      await vm.receive(...distinct(70, 300));
      expect(doorbells.filter(({ target }) => target === "rxq0").map(({ value }) => value)).to.deep.equal([0, 32, 64]);
    });

    it("resets the device for the first buffer id that is out of range", async () => {
      const vm = await running(format, { ifconfig: "-lro" });
      vm.nic.inject(sized(300));
      const completion = vm.priv.rx[0].dqo.compl_ring.at(0);
      completion.buf_id = format === "dqo-rda" ? RING : completion.buf_id | (2 << 11);
      expect(await vm.receive()).to.be.empty;
      expect(vm.log()).to.include(format === "dqo-rda" ? `Invalid rx buf id ${RING}` : "with buf_frag_num 2");
      expect(vm.resets).to.equal(1);
    });

    it("puts a frame together from buffers that complete one at a time", async () => {
      const vm = await running(format, { ...JUMBO, faults: { "rx-completion-trickle": {} } });
      await vm.expectReceives(sized(8000), sized(60), sized(4100));
    });

    for (const [fault, message] of [
      // In QPL every id names a page, so it is the part of the page that is out of range.
      [
        "rx-bad-buffer-id",
        format === "dqo-rda" ? /Invalid rx buf id 65535 on rxq 0/ : /buf_frag_num 31 .*issuing reset/,
      ],
      ["rx-unposted-buffer-id", /Spurious compl(etion)? for buf id 0 on rxq 0.*, issuing reset/],
    ] as const) {
      it(`drops the frame and resets the device after ${fault}`, async () => {
        const vm = await running(format);
        vm.nic.setFault(fault);
        expect(await vm.receive(sized(300))).to.be.empty;
        expect(vm.log()).to.match(message);
        expect([vm.resets, vm.leaf("rxq0.rx_dropped_pkt")]).to.deep.equal([1, 1]);
        await vm.expectPing();
      });
    }
  });
});

describe("GQI receive", () => {
  it("flips to a page's other half only while the stack holds neither", async () => {
    const vm = await running("gqi-qpl");
    vm.holding = true;
    await vm.expectReceives(...distinct(RING, 300));
    await vm.expectReceives(...distinct(RING, 300, 1000));
    vm.expectLeaves("rxq0", { rx_frag_flip_cnt: RING, rx_frag_copy_cnt: RING });

    vm.release(0, 10);
    await vm.expectReceives(...distinct(RING, 300, 2000));
    vm.expectLeaves("rxq0", { rx_frag_flip_cnt: RING + 10, rx_frag_copy_cnt: 2 * RING - 10 });
    expectFrames(vm.held.slice(0, RING - 10).map(chainToBytes), distinct(RING - 10, 300, 10));
    vm.release();
  });

  it("copies each buffer of a jumbo frame whose page is held, and drops a frame if it gets no cluster", async () => {
    const vm = await running("gqi-qpl", JUMBO);
    vm.holding = true;
    await vm.receive(...distinct(RING, 300));
    await vm.fail("m_getcl", { skip: 1, count: 1 });
    expectFrames(await vm.receive(sized(5000), sized(5000, 1)), [sized(5000, 1)]);
    vm.expectLeaves("rxq0", { rx_frag_copy_cnt: 4, rx_dropped_pkt_mbuf_alloc_fail: 1 });
    vm.release();
  });

  it("goes over its budget to finish a frame", async () => {
    const vm = await running("gqi-qpl", JUMBO);
    const batches = vm.watchBatches();
    await vm.expectReceives(...distinct(127, 60), sized(5000), sized(60));
    expect([batches, vm.resets]).to.deep.equal([[128, 1], 0]);
  });

  it("resets the device if a frame stops half way", async () => {
    const vm = await running("gqi-qpl", JUMBO);
    vm.nic.setFault("rx-half-frame");
    expect(await vm.receive(sized(8000))).to.be.empty;
    expect(vm.log()).to.include("Unexpected seq number 0 with incomplete packet, expected 3, scheduling reset");
    expect([vm.resets, liveMbufs()]).to.deep.equal([1, 0]);
    await vm.expectPing();
  });

  it("finds frames that came while its interrupt was masked, even if the device forgets them", async () => {
    const vm = await running("gqi-qpl", { faults: { "ack-forgets-pending": {} } });
    await vm.expectReceives(...distinct(200, 60));
  });
});

describe("DQO RDA receive", () => {
  for (const [call, counter] of [
    ["m_getjcl", "rx_mbuf_mclget_null"],
    ["bus_dmamap_load_mbuf_sg", "rx_mbuf_dmamap_err"],
  ]) {
    it(`runs its ring down to 128 buffers while ${call} fails, and then drops frames to keep them`, async () => {
      const vm = await running("dqo-rda");
      await vm.fail(call);
      const frames = distinct(130, 300);
      expectFrames(await vm.receive(...frames), frames.slice(0, 126));
      vm.expectLeaves("rxq0", { rx_dropped_pkt: 4, rx_dropped_pkt_mbuf_alloc_fail: 4, num_desc_posted: RING - 1 + 4 });
      // Each frame tries once, and so does each of the task's three turns.
      vm.expectLeaves("rxq0", { [counter]: 133 });

      await vm.mend(call);
      await vm.expectReceives(sized(300));
      expect(vm.leaf("rxq0.num_desc_posted") - vm.leaf("rxq0.rx_completed_desc")).to.equal(RING - 1);
    });
  }
});

describe("DQO QPL receive", () => {
  const BUFFERS = 2 * 2048;
  /** So many can be lent before no more than 128 are left with the device. */
  const LENDABLE = BUFFERS - 129;

  async function withNearlyEveryPageHeld() {
    const vm = await running("dqo-qpl", JUMBO);
    vm.holding = true;
    await vm.receive(...Array(LENDABLE).fill(sized(300)));
    vm.holding = false;
    vm.expectLeaves("rxq0", { rx_frag_flip_cnt: LENDABLE, rx_frag_copy_cnt: 0 });
    return vm;
  }

  it("copies once the stack holds nearly every page, and lends again when it lets go", async () => {
    const vm = await withNearlyEveryPageHeld();
    await vm.expectReceives(...distinct(RING, 300, 1), sized(5000));
    vm.expectLeaves("rxq0", { rx_frag_flip_cnt: LENDABLE, rx_frag_copy_cnt: RING + 3 });
    await vm.fail("m_getjcl", { skip: 1, count: 1 });
    expect(await vm.receive(sized(5000))).to.be.empty;
    vm.expectLeaves("rxq0", { rx_dropped_pkt: 1, rx_dropped_pkt_buf_post_fail: 1, rx_dropped_pkt_mbuf_alloc_fail: 0 });

    vm.release();
    await vm.expectReceives(...distinct(10, 300));
    vm.expectLeaves("rxq0", { rx_frag_flip_cnt: LENDABLE + 10 });
    expect(vm.leaf("rxq0.num_desc_posted") - vm.leaf("rxq0.rx_completed_desc")).to.equal(RING - 1);
  });

  it("looks past one page that is still held for free ones, but not past two", async () => {
    const vm = await withNearlyEveryPageHeld();
    vm.release(4);
    await vm.expectReceives(sized(300, 1));
    vm.expectLeaves("rxq0", { rx_frag_copy_cnt: 1 });

    vm.release(2);
    await vm.expectReceives(...distinct(RING, 300, 2));
    vm.expectLeaves("rxq0", { rx_frag_copy_cnt: 1 });
    expectFrames(vm.held.map(chainToBytes), [sized(300), sized(300)]);
    vm.release();
  });

  it("keeps a page that the stack holds away from the device after a down and an up", async () => {
    const vm = await running("dqo-qpl");
    vm.holding = true;
    await vm.receive(...distinct(3, 300));
    vm.holding = false;
    await vm.sh("ifconfig gve0 down up");
    await vm.expectReceives(...distinct(10, 300, 3));
    expectFrames(vm.held.map(chainToBytes), distinct(3, 300));
    vm.release();
  });
});
