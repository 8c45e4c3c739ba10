/**
 * What went wrong with receive in real gVNIC drivers. A commit is in GoogleCloudPlatform's
 * compute-virtual-ethernet-freebsd or compute-virtual-ethernet-linux, or in DPDK/dpdk.
 */

import { expect } from "chai";
import { chainToBytes } from "../../../../sys/kern/mbufBytes";
import { liveObjects } from "../../../../sys/libkern/ledger";
import { chain, distinct, expectFrames, noise, payloadOf, segments, sized, times } from "../packets";
import { DQO_FORMATS, FORMATS, inEach, JUMBO_MTU, liveMbufs, RING, running } from "../vm";

const JUMBO = { ifconfig: `mtu ${JUMBO_MTU}` };

// FreeBSD's 84525ed75018.
describe("five full-size jumbo segments of one TCP flow", () => {
  const MSS = JUMBO_MTU - 40;
  const frames = segments(5 * MSS, MSS);

  it("are merged in GQI, though only each one's first descriptor says TCP, and not after ifconfig -lro", async () => {
    const vm = await running("gqi-qpl", { ...JUMBO, faults: { "rx-flags-once": {} } });
    const packets = await vm.receive(...frames);
    expect(packets.length).to.be.below(5);
    expectFrames([payloadOf(packets)], [noise(5 * MSS)]);
    vm.expectLeaves("rxq0", { rx_packets: 5 });

    await vm.sh("ifconfig gve0 -lro");
    await vm.expectReceives(...frames);
    vm.expectLeaves("rxq0", { rx_packets: 10 });
  });

  it("are not merged in software while IP forwarding is on", async () => {
    const vm = await running("gqi-qpl", JUMBO);
    await vm.sh("sysctl net.inet.ip.forwarding=1");
    await vm.expectReceives(...frames);
  });

  inEach(DQO_FORMATS, (format) => {
    it("are merged by the device even while IP forwarding is on, until ifconfig -lro", async () => {
      const vm = await running(format, JUMBO);
      await vm.sh("sysctl net.inet.ip.forwarding=1");
      expect((await vm.receive(...frames)).length).to.be.below(5);
      await vm.sh("ifconfig gve0 -lro");
      await vm.expectReceives(...frames);
    });

    it("are not merged at all with forwarding on and hw.gve.disable_hw_lro", async () => {
      const vm = await running(format, { ...JUMBO, tunables: ["disable_hw_lro"] });
      await vm.sh("sysctl net.inet.ip.forwarding=1");
      await vm.expectReceives(...frames);
    });
  });
});

// FreeBSD's 0fb93a1272eb.
describe("a GQI ring's worth of frames that the stack holds across a down and an up", () => {
  it("never change, make new frames come by copy, and each free their page after an unload", async () => {
    const vm = await running("gqi-qpl");
    const first = distinct(RING, 1000);
    vm.holding = true;
    await vm.receive(...first);
    vm.holding = false;

    await vm.sh("ifconfig gve0 down; ifconfig gve0 up");
    await vm.expectReceives(...distinct(2 * RING, 1000, RING));
    vm.expectLeaves("rxq0", { rx_frag_flip_cnt: RING, rx_frag_copy_cnt: 2 * RING });

    await vm.sh("kldunload if_gve");
    expectFrames(vm.held.map(chainToBytes), first);
    while (vm.held.length > 0) {
      expect(liveObjects().page).to.equal(vm.held.length);
      vm.release(0, 1);
    }
  });
});

// DPDK's 31d2149719b7 and 52e58f2ab666, and Linux's ee6a4e039bf6.
describe("receive, when things go wrong,", () => {
  const ALLOCATORS = ["m_get", "m_gethdr", "m_get2", "m_getcl", "m_getjcl"];

  inEach(FORMATS, (format) => {
    it("outlasts three rings' worth of frames with no mbuf to be had, and counts each one", async () => {
      const vm = await running(format, JUMBO);
      for (const call of ALLOCATORS) await vm.fail(call);
      const delivered = await vm.receive(...times(3 * RING, (i) => sized([100, 1500, 8000][i % 3], i)));
      expect(vm.nic.counters.rx.frames).to.equal(3 * RING);
      vm.expectLeaves("rxq0", { rx_packets: delivered.length, rx_dropped_pkt: 3 * RING - delivered.length });
      expect(vm.leaf("rxq0.num_desc_posted") - vm.leaf("rxq0.rx_completed_desc")).to.be.at.least(128);

      for (const call of ALLOCATORS) await vm.mend(call);
      await vm.expectReceives(sized(8000));
      expect(vm.resets).to.equal(0);
    });

    it("drops and frees all of a jumbo frame whose third buffer is bad, and delivers the next", async () => {
      const vm = await running(format, { ...JUMBO, faults: { "rx-error": { buffer: 3 } } });
      const mbufs = liveMbufs();
      expectFrames(await vm.receive(sized(8910), sized(8910, 1)), [sized(8910, 1)]);
      vm.expectLeaves("rxq0", { rx_dropped_pkt: 1, rx_dropped_pkt_desc_err: 1 });
      expect(liveMbufs()).to.equal(mbufs);
    });
  });
});

// DPDK's 1aed73b23ac0 and 5fd289ff3a00.
describe("a device that completes out of order, and keeps one packet back for seconds,", () => {
  inEach(DQO_FORMATS, (format) => {
    it("mixes up no frame, has each freed by its own completion, and holds up no other", async () => {
      const faults = { "rx-reorder-buffers": {}, "tx-late-completion": { delay: 4_000_000 }, "tx-reorder": {} };
      const vm = await running(format, { ...JUMBO, faults });
      const frames = times(3 * RING, (i) => sized([100, 1500, 5000][i % 3], i));
      await vm.expectReceives(...frames);

      const freed = [];
      frames.forEach((frame, i) => vm.transmit(Object.assign(chain(frame), { onFree: () => freed.push(i) })));
      await vm.machine.advance(1);
      expectFrames(vm.takeWire(), frames);
      expect(freed)
        .to.have.length(frames.length - 1)
        .and.not.include(0);
      expect(freed).not.to.deep.equal(freed.toSorted((a, b) => a - b));

      await vm.machine.advance(60);
      expect(freed.slice(frames.length - 1)).to.deep.equal([0]);
      expect([vm.log(), vm.resets]).to.deep.equal(["", 0]);
    });
  });
});
