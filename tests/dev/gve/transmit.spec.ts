import { expect } from "chai";
import { CSUM_IP_TSO } from "../../../sys/kern/mbufFlags";
import { scheduler } from "../../../sys/kern/scheduler";
import { bpfListen } from "../../../sys/net/bpf";
import { arp, ping, tcp, udp } from "../../support/frames";
import { chain, distinct, expectFrames, noise, offloaded, payloadOf, segments, shape, sized, tso } from "./packets";
import { BUF_RING, FORMATS, inEach, JUMBO_MTU, liveMbufs, RING, running } from "./vm";

describe("transmit", () => {
  inEach(FORMATS, (format) => {
    it("puts any frame on the wire unchanged, a wrong checksum too", async () => {
      const vm = await running(format, { ifconfig: `mtu ${JUMBO_MTU}` });
      const frames = [arp(), ping(), tcp({ ipv6: true }), sized(100).fill(7, 40, 42), sized(2049), sized(8910)];
      await vm.expectSends(...frames);
      vm.expectLeaves("txq0", { tx_packets: 6, tx_tso_packets: 0, tx_bytes: Buffer.concat(frames).length });
    });

    it("rings the doorbell in the sender's own thread when nothing waits", async () => {
      const vm = await running(format);
      const doorbells = vm.watch("doorbell");
      vm.transmit(sized(100));
      expect(doorbells.map(({ target, value }) => [target, value])).to.deep.equal([["txq0", 2]]);
    });

    it("keeps a packet, uncounted, until the device has completed it", async () => {
      const vm = await running(format, { faults: { "tx-hold-completions": {} } });
      const mbufs = liveMbufs();
      await vm.expectSends(...distinct(3, 100));
      expect(liveMbufs() - mbufs).to.equal(3);
      vm.expectLeaves("txq0", { tx_packets: 0, tx_posted_desc: 6, tx_completed_desc: 0 });

      vm.nic.clearFault();
      await vm.settle();
      expect(liveMbufs()).to.equal(mbufs);
      // DQO counts completions, of which a packet has one.
      vm.expectLeaves("txq0", { tx_packets: 3, tx_completed_desc: format === "gqi-qpl" ? 6 : 3 });
    });

    it("makes packets wait while the ring is full, and then sends them in order", async () => {
      const vm = await running(format);
      await vm.expectSends(...distinct(2 * RING, 100));
      const delays = format === "gqi-qpl" ? "tx_delayed_pkt_nospace_device" : "tx_delayed_pkt_nospace_descring";
      expect(vm.leaf(`txq0.${delays}`)).to.be.above(0);
    });

    it("does not try again for each new packet while it waits for room", async () => {
      const vm = await running(format, { faults: { "tx-hold-completions": {} } });
      await vm.send(...Array(RING).fill(sized(100)));
      const before = await vm.sh("sysctl dev.gve.0.txq0");
      await vm.send(sized(100));
      expect(await vm.sh("sysctl dev.gve.0.txq0")).to.equal(before);
    });

    it("drops a VLAN-tagged frame, and counts it", async () => {
      const vm = await running(format);
      expect(vm.transmit(udp({ vlan: 5 }))).to.equal("ENODEV");
      await vm.expectSends(sized(100));
      vm.expectLeaves("txq0", { tx_dropped_pkt_vlan: 1, tx_packets: 1 });
    });

    it("picks the queue by the flow's hash, or else by the sender's CPU", async () => {
      const vm = await running(format, { nic: { queues: 2 } });
      await vm.send(...[4, 7, 0xffffffff].map((flowid) => chain(sized(100), { flowid })));
      expect([vm.leaf("txq0.tx_packets"), vm.leaf("txq1.tx_packets")]).to.deep.equal([1, 2]);

      await vm.machine.board.run("sender", () => {
        scheduler.curthread.cpu = 3;
        vm.transmit(sized(100));
      });
      await vm.settle();
      expect(vm.leaf("txq1.tx_packets")).to.equal(3);
    });

    it("finishes TCP and UDP checksums in the device, over IPv4 and IPv6, behind IP options too", async () => {
      const vm = await running(format);
      const frames = [tcp, udp].flatMap((build) =>
        [{}, { ipv6: true }, { ipOptions: [1, 1, 1, 1] }].flatMap((fields) =>
          [0, 333].map((payload) => build({ ...fields, payload })),
        ),
      );
      expectFrames(await vm.send(...frames.map((frame) => offloaded(frame))), frames);
    });

    for (const [title, fields] of Object.entries({
      IPv4: {},
      IPv6: { ipv6: true },
      "IPv4 with IP and TCP options": { ipOptions: [1, 1, 1, 1], timestamps: [1, 2] },
    } as const)) {
      it(`has the device cut a TSO packet over ${title} into segments`, async () => {
        const vm = await running(format);
        const packet = tso(30_000, 1400, fields);
        const tx_bytes = packet.m_pkthdr.len;
        expectFrames(await vm.send(packet), segments(30_000, 1400, fields));
        vm.expectLeaves("txq0", { tx_packets: 1, tx_tso_packets: 1, tx_bytes });
      });
    }

    it("takes the TSO flag alone to ask for checksums too", async () => {
      const vm = await running(format);
      const packet = tso(3000, 1000);
      packet.m_pkthdr.csum_flags = CSUM_IP_TSO;
      expectFrames(await vm.send(packet), segments(3000, 1000));
    });

    it("sends a TSO packet whose headers are spread over several mbufs", async () => {
      const vm = await running(format);
      for (const ipv6 of [false, true]) {
        const packet = tso(3000, 1000, { ipv6 }, (total) => shape(total, 2048, 6, 14, 20, 20));
        expectFrames(await vm.send(packet), segments(3000, 1000, { ipv6 }));
      }
    });

    it("can send the largest TSO packets that it lets the stack build", async () => {
      const vm = await running(format, { nic: { txRingSize: 512 } });
      const limits = format === "dqo-rda" ? [10, 16383] : [0, 0];
      const { if_hw_tsomax, if_hw_tsomaxsegcount, if_hw_tsomaxsegsize } = vm.ifp;
      expect([if_hw_tsomax, if_hw_tsomaxsegcount, if_hw_tsomaxsegsize]).to.deep.equal([65535, ...limits]);

      expect(vm.machine.transmit("gve0", tcp({ payload: noise(70_000) }), { offload: true })).to.equal(null);
      expectFrames([payloadOf(await vm.send())], [noise(70_000)]);
      vm.expectLeaves("txq0", { tx_tso_packets: 2, tx_mbuf_collapse: 0 });
    });

    it("shows BPF each frame that it sends, and none that it drops", async () => {
      const vm = await running(format);
      const seen = [];
      bpfListen(vm.ifp, (frame) => seen.push(frame));
      vm.transmit(udp({ vlan: 5 }));
      await vm.send(...distinct(RING, 100));
      expectFrames(seen, distinct(RING, 100));
    });
  });

  it("frees the packets that wait in every queue when the stack flushes the interface", async () => {
    const vm = await running("gqi-qpl", { nic: { queues: 2 }, faults: { "tx-hold-completions": {} } });
    const inFlight = await vm.send(...distinct(400, 100).map((frame, flowid) => chain(frame, { flowid })));
    expect(inFlight.length).to.be.below(400);
    vm.ifp.if_qflush(vm.ifp);
    expect(liveMbufs()).to.equal(inFlight.length);
    vm.nic.clearFault();
    expect(await vm.send()).to.be.empty;
  });

  it("wakes a queue that is not waiting for the device, when its buf_ring overflows", async () => {
    const vm = await running("dqo-rda");
    await vm.fail("bus_dmamap_load_mbuf_sg");
    await vm.send(...Array(BUF_RING - 1).fill(sized(60)));
    await vm.mend("bus_dmamap_load_mbuf_sg");
    expect(vm.transmit(sized(60))).to.equal("ENOBUFS");
    expect(await vm.send()).to.have.length(BUF_RING - 1);
  });
});
