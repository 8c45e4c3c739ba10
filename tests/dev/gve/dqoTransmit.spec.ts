import { expect } from "chai";
import { m_adj } from "../../../sys/kern/mbufChain";
import { EINVAL } from "../../../sys/libkern/errno";
import { tcp } from "../../support/frames";
import { chain, distinct, expectFrames, offloaded, segments, shape, sized, times, tso } from "./packets";
import { DQO_FORMATS, inEach, liveMbufs, RING, running } from "./vm";

const TAGS = RING - RING / 32;

describe("DQO transmit", () => {
  inEach(DQO_FORMATS, (format) => {
    it("folds the flow's hash into 15 bits that are 0 only for no hash", async () => {
      const vm = await running(format);
      await vm.send(...[0, 0x1234abcd, 0x12349234].map((flowid) => chain(sized(100), { flowid })));
      const contexts = vm.descriptors().filter(({ kind }) => kind === "GENERAL_CONTEXT");
      expect(contexts.map(({ path_hash }) => path_hash)).to.deep.equal([0, 0x39f9, 0x7fff]);
    });

    it("describes a TSO packet with a context of its own, and then its data", async () => {
      const vm = await running(format);
      await vm.send(tso(3000, 1000, { timestamps: [1, 2] }, (total) => shape(total, 2048)));
      const [context, general, ...data] = vm.descriptors();
      expect(context).to.include({ kind: "TSO_CONTEXT", header_len: 66, tso_total_len: 3000, mss: 1000 });
      expect(general.kind).to.equal("GENERAL_CONTEXT");
      expect(data.map(({ buf_size, end_of_packet }) => [buf_size, Number(end_of_packet)])).to.deep.equal([
        [2048, 0],
        [1018, 1],
      ]);
      vm.expectLeaves("txq0", { tx_posted_desc: 4 });
    });

    it("asks for a descriptor completion once in 32 descriptors, and no more often", async () => {
      const vm = await running(format);
      await vm.send(...distinct(60, 100));
      const asking = vm.descriptors().flatMap(({ report_event }, slot) => (Number(report_event) ? [slot] : []));
      expect(asking).to.deep.equal([33, 65, 97]);
    });

    it("leaves one slot of the ring empty, and reuses none until the device says that it has fetched it", async () => {
      const vm = await running(format, { faults: { "tx-lose-descriptor-completion": {} } });
      const threeSlots = () => chain(sized(3000), { lengths: [2048, 952] });
      expect(await vm.send(...times(RING, threeSlots))).to.have.length((RING - 1) / 3);
      vm.expectLeaves("txq0", { tx_posted_desc: RING - 1, tx_delayed_pkt_nospace_compring: 0 });
    });

    it("makes a packet wait that has room for only some of its descriptors", async () => {
      const vm = await running(format, { faults: { "tx-fetch-delay": {} } });
      const frames = distinct(126, 100);
      // Three slots are left.
      for (const packet of [...frames, tso(3000, 1000, {}, (total) => shape(total, 2048))]) vm.transmit(packet);
      vm.expectLeaves("txq0", { tx_posted_desc: RING - 4, tx_delayed_pkt_nospace_descring: 2 });
      expectFrames(await vm.send(), [...frames, ...segments(3000, 1000)]);
    });

    it("has no more packets in flight than its completion ring can answer", async () => {
      const vm = await running(format);
      vm.nic.setFault("tx-late-completion", { count: TAGS });
      const frames = distinct(TAGS + 5, 100);
      for (const frame of frames) vm.transmit(frame);
      await vm.machine.advance(0.1);
      expectFrames(vm.takeWire(), frames.slice(0, TAGS));
      expect(vm.leaf("txq0.tx_delayed_pkt_nospace_compring")).to.be.above(0);
      expectFrames(await vm.send(), frames.slice(TAGS));
    });

    it("drops a TSO packet whose headers it cannot pull together, and sends the next", async () => {
      const vm = await running(format);
      const mbufs = liveMbufs();
      for (const [ipv6, first] of [
        [false, 13],
        [false, 33],
        [false, 53],
        [true, 53],
        [true, 73],
      ] as const) {
        await vm.fail("m_pullup", { count: 1 });
        const packet = tso(3000, 1000, { ipv6 }, (total) => shape(total, 2048, first));
        expectFrames(await vm.send(packet, sized(100)), [sized(100)]);
      }
      vm.expectLeaves("txq0", { tx_delayed_pkt_tsoerr: 5, tx_tso_packets: 0, tx_packets: 5 });
      expect(liveMbufs()).to.equal(mbufs);
    });

    it("pulls nothing up when the first mbuf holds just the headers", async () => {
      const vm = await running(format);
      await vm.fail("m_pullup");
      expectFrames(await vm.send(tso(3000, 1000, {}, (total) => shape(total, 2048, 54))), segments(3000, 1000));
    });

    it("drops a TSO packet that ends within its IPv6 extension headers", async () => {
      const vm = await running(format);
      const whole = offloaded(tcp({ ipv6: true, extensions: [60] }), { tso_segsz: 1000, lengths: [55, 27] });
      m_adj(whole, -27);
      expect(await vm.send(whole)).to.be.empty;
      vm.expectLeaves("txq0", { tx_delayed_pkt_tsoerr: 1 });
    });

    for (const [fault, message] of [
      ["tx-bad-tag", /^gve0: Invalid TX completion tag: \d+\n$/],
      ["tx-stale-tag", /^gve0: No pending data completion: 0\n$/],
      ["tx-unknown-completion", /^$/],
    ] as const) {
      it(`frees nothing for the extra completion of ${fault}, and goes on`, async () => {
        const vm = await running(format, { faults: { [fault]: {} } });
        await vm.expectSends(sized(100));
        await vm.expectSends(sized(200));
        expect(vm.log()).to.match(message);
        vm.expectLeaves("txq0", { tx_bytes: 300, tx_completed_desc: 3 });
      });
    }
  });

  it("gives up the CPU after 1024 completions, and comes back for the rest with no new interrupt", async () => {
    const vm = await running("dqo-rda", { nic: { txRingSize: 4096 } });
    const reaped = [];
    vm.device.onTrace(({ target }) => target === "block0" && reaped.push(vm.leaf("txq0.tx_packets")));
    await vm.send(...Array(1100).fill(sized(60)));
    expect([reaped, vm.nic.counters.interrupts]).to.deep.equal([[1100], 1]);
  });
});

describe("DQO RDA transmit", () => {
  const inPieces = (count: number, length: number) =>
    chain(sized(count * length), { lengths: Array(count).fill(length) });

  it("maps a chain of up to ten mbufs as it is", async () => {
    const vm = await running("dqo-rda");
    expectFrames(await vm.send(inPieces(10, 100)), [sized(1000)]);
    vm.expectLeaves("txq0", { tx_posted_desc: 11, tx_mbuf_collapse: 0 });
  });

  it("collapses a longer one", async () => {
    const vm = await running("dqo-rda");
    expectFrames(await vm.send(inPieces(11, 100)), [sized(1100)]);
    vm.expectLeaves("txq0", { tx_mbuf_collapse: 1, tx_mbuf_defrag: 0, tx_mbuf_dmamap_err: 0 });
  });

  it("defragments one that will not collapse", async () => {
    const vm = await running("dqo-rda");
    const packet = tso(12_000, 1000, {}, (total) => shape(total, 1100));
    expectFrames(await vm.send(packet), segments(12_000, 1000));
    vm.expectLeaves("txq0", { tx_mbuf_collapse: 1, tx_mbuf_defrag: 1, tx_mbuf_defrag_err: 0 });
  });

  it("drops one that it has no memory to defragment", async () => {
    const vm = await running("dqo-rda");
    await vm.fail("m_collapse");
    await vm.fail("m_defrag");
    expectFrames(await vm.send(inPieces(11, 100), sized(100)), [sized(100)]);
    vm.expectLeaves("txq0", { tx_mbuf_defrag_err: 1, tx_mbuf_dmamap_err: 1, tx_mbuf_dmamap_enomem_err: 0 });
  });

  it("keeps a packet that it has no memory to map, for the next transmit", async () => {
    const vm = await running("dqo-rda");
    await vm.fail("bus_dmamap_load_mbuf_sg", { count: 1 });
    expect(await vm.send(sized(100))).to.be.empty;
    vm.expectLeaves("txq0", { tx_mbuf_dmamap_enomem_err: 1, tx_mbuf_dmamap_err: 1, tx_mbuf_collapse: 0 });
    expectFrames(await vm.send(sized(200)), [sized(100), sized(200)]);
  });

  it("drops a packet that can never be mapped", async () => {
    const vm = await running("dqo-rda");
    await vm.fail("bus_dmamap_load_mbuf_sg", { count: 1, error: EINVAL });
    expectFrames(await vm.send(sized(100), sized(200)), [sized(200)]);
    vm.expectLeaves("txq0", { tx_mbuf_dmamap_enomem_err: 0, tx_mbuf_dmamap_err: 1 });
  });
});

describe("DQO QPL transmit", () => {
  it("copies a chain of any shape into buffers of 2 KiB", async () => {
    const vm = await running("dqo-qpl");
    expectFrames(await vm.send(chain(sized(4097), { lengths: shape(4097, 100) }), sized(4096)), [
      sized(4097),
      sized(4096),
    ]);
    expect(vm.descriptors().flatMap(({ buf_size }) => buf_size ?? [])).to.deep.equal([2048, 2048, 1, 2048, 2048]);
    vm.expectLeaves("txq0", { tx_mbuf_collapse: 0 });
  });

  it("uses all 1024 buffers, and then waits for some to come back", async () => {
    const vm = await running("dqo-qpl", { nic: { txRingSize: 2048 }, faults: { "tx-late-read": {} } });
    const frames = distinct(520, 8000);
    for (const frame of frames) vm.transmit(frame);
    vm.expectLeaves("txq0", { tx_posted_desc: 256 * 5, tx_delayed_pkt_nospace_qpl_bufs: 2 });
    expectFrames(await vm.send(), frames);
  });
});
