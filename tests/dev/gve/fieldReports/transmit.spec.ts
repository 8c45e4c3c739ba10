/**
 * What went wrong with transmit in real gVNIC drivers. A commit is in GoogleCloudPlatform's
 * compute-virtual-ethernet-freebsd or compute-virtual-ethernet-linux, in DPDK/dpdk, or in ipxe/ipxe.
 */

import { expect } from "chai";
import { EXT_NET_DRV, m_freem, m_gethdr, MEXTADD, MT_DATA } from "../../../../sys/kern/mbuf";
import { M_NOWAIT } from "../../../../sys/kern/malloc";
import { chainToBytes } from "../../../../sys/kern/mbufBytes";
import { scheduler } from "../../../../sys/kern/scheduler";
import { bpfListen } from "../../../../sys/net/bpf";
import { IFCOUNTER_OQDROPS } from "../../../../sys/net/if";
import { if_getcounter } from "../../../../sys/net/ifnet";
import { writeMemory } from "../../../../sys/vm/access";
import { Zone } from "../../../../sys/vm/zone";
import { arp, ping, tcp, udp } from "../../../support/frames";
import {
  chain,
  distinct,
  expectFrames,
  lastFragment,
  noise,
  offloaded,
  segments,
  shape,
  sized,
  times,
  tso,
} from "../packets";
import { BUF_RING, FORMATS, inEach, liveMbufs, running, type Vm } from "../vm";

// FreeBSD bug 281560, and FreeBSD's caba0028d3c2.
describe("a transmit ring and its buf_ring that are both full", () => {
  inEach(FORMATS, (format) => {
    it("take no CPU, refuse the excess, and drain unprompted when the device goes on", async () => {
      const vm = await running(format, { faults: { "tx-hold-completions": {} } });
      const mbufs = liveMbufs();
      const frames = distinct(BUF_RING + 200, 60);
      const errors = frames.map((frame) => vm.transmit(frame));
      const accepted = errors.indexOf("ENOBUFS");
      expect(accepted).to.be.above(BUF_RING);
      expect(new Set(errors.slice(accepted))).to.deep.equal(new Set(["ENOBUFS"]));
      expect(liveMbufs() - mbufs).to.equal(accepted);
      vm.expectLeaves("txq0", { tx_dropped_pkt_nospace_bufring: frames.length - accepted });

      const delays = () =>
        ["device", "descring", "compring"].map((why) => vm.leaf(`txq0.tx_delayed_pkt_nospace_${why}`));
      // This returns only if the scheduler goes idle.
      await vm.settle();
      const whenIdle = delays();
      await vm.machine.advance(4);
      expect(delays()).to.deep.equal(whenIdle).and.not.deep.equal([0, 0, 0]);

      vm.nic.clearFault();
      expectFrames(await vm.send(), frames.slice(0, accepted));
      expect(if_getcounter(vm.ifp, IFCOUNTER_OQDROPS)).to.equal(frames.length - accepted);
    });
  });
});

// https://reviews.freebsd.org/D50385, and Linux's 7780ae5df91a.
describe("a transmit queue that stalls", () => {
  const KICK = "gve0: Found 1 timed out packet(s) on txq0, kicking it for completions\n";
  const reset = (seconds: number) =>
    `gve0: Found 1 timed out packet(s) on txq0 with its last kick ${seconds} sec ago which is less than the cooldown ` +
    "period 160. Resetting device\ngve0: Scheduling reset task!\n";

  /** Returns the console, as of the first check that finds the frame over five whole seconds old. */
  async function stall(vm: Vm, fault: "tx-lose-interrupt" | "tx-lose-completion") {
    vm.nic.setFault(fault);
    await vm.expectSends(sized(100));
    await vm.machine.advance(9.9);
    expect(vm.log()).to.equal("");
    await vm.machine.advance(0.1);
    return vm.log();
  }

  inEach(FORMATS, (format) => {
    it("is kicked, and not reset, when an interrupt was lost", async () => {
      const vm = await running(format);
      const mbufs = liveMbufs();
      expect(await stall(vm, "tx-lose-interrupt")).to.equal(KICK);
      expect([vm.leaf("txq0.tx_timeout"), liveMbufs(), vm.resets]).to.deep.equal([1, mbufs, 0]);
    });

    it("is kicked, and reset at the next check, when a completion was lost", async () => {
      const vm = await running(format);
      expect(await stall(vm, "tx-lose-completion")).to.equal(KICK);
      await vm.machine.advance(5);
      expect(vm.log()).to.include(reset(5));
      expect(vm.resets).to.equal(1);
      await vm.expectPing();
    });

    it("is reset with no kick when a second interrupt is lost a minute after the first", async () => {
      const vm = await running(format);
      await stall(vm, "tx-lose-interrupt");
      await vm.machine.advance(50);
      expect(await stall(vm, "tx-lose-interrupt"))
        .to.include(reset(60))
        .and.not.include(KICK);
      expect(vm.resets).to.equal(1);
    });

    it("is only kicked when the second is lost 200 seconds after the first", async () => {
      const vm = await running(format);
      await stall(vm, "tx-lose-interrupt");
      await vm.machine.advance(190);
      expect([await stall(vm, "tx-lose-interrupt"), vm.resets]).to.deep.equal([KICK, 0]);
    });
  });
});

// FreeBSD's 8ed5ad4713c6. The shim panics at any touch of a freed mbuf.
describe("BPF, with several senders and a device that completes inside the doorbell write,", () => {
  const SENDERS = 4;
  const FRAMES = 40;

  inEach(FORMATS, (format) => {
    it("sees each frame once, intact, before the device does, whatever the order of threads", async () => {
      const vm = await running(format, { races: 1, faults: { "tx-immediate": {} } });
      const seen = [];
      bpfListen(vm.ifp, (frame) => seen.push({ bytes: frame, onWire: vm.nic.counters.tx.frames }));

      for (let seed = 0; seed < 20; seed++) {
        scheduler.random.reseed(seed);
        const frames = times(SENDERS * FRAMES, (i) => udp({ srcPort: i, payload: noise(18, seed) }));
        for (let sender = 0; sender < SENDERS; sender++) {
          scheduler.spawn(`sender ${sender}`, async () => {
            for (let flowid = sender; flowid < frames.length; flowid += SENDERS) {
              vm.transmit(chain(frames[flowid], { flowid }));
              if (scheduler.random.chance(0.2)) await scheduler.sleepFor("sender", 1000);
            }
          });
        }
        const wire = await vm.send();
        const round = seen.splice(0);
        expectFrames(round, wire);
        expectFrames(wire.toSorted(Buffer.compare), frames.toSorted(Buffer.compare));
        expect(round.filter(({ onWire }, i) => onWire > seed * frames.length + i)).to.be.empty;
      }
    });
  });
});

// DPDK's be8f0eb81f98, ee06313a50a8 and 671d15dad5f4, and https://github.com/google/gvisor/issues/9816.
describe("a TSO packet in DQO RDA", () => {
  const contiguous = new Zone("contiguous test buffer", 5 * 4096);

  function inOneBuffer(packet) {
    const bytes = chainToBytes(packet);
    const [m, address] = [m_gethdr(M_NOWAIT, MT_DATA), contiguous.allocate()];
    MEXTADD(m, address, bytes.length, () => contiguous.free(address), null, null, 0, EXT_NET_DRV);
    writeMemory(address, bytes, 0, bytes.length);
    m.m_len = bytes.length;
    Object.assign(m.m_pkthdr, packet.m_pkthdr);
    m_freem(packet);
    return m;
  }

  for (const [title, length, make, tx_mbuf_collapse] of [
    ["in 30 small mbufs", 5946, () => tso(5946, 1400, {}, (total) => shape(total, 200)), 1],
    ["with an empty mbuf", 5000, () => tso(5000, 1400, {}, (total) => shape(total, 2048, 54, 0)), 0],
    ["in one buffer of 20000 bytes", 19_946, () => inOneBuffer(tso(19_946, 1400)), 0],
  ] as const) {
    it(`${title} is segmented, from descriptors of 1 to 16383 bytes`, async () => {
      const vm = await running("dqo-rda");
      expectFrames(await vm.send(make()), segments(length, 1400));
      const sizes = vm.descriptors().flatMap(({ buf_size }) => buf_size ?? []);
      expect(sizes).not.to.be.empty;
      for (const size of sizes) expect(size).to.be.within(1, 16383);
      vm.expectLeaves("txq0", { tx_mbuf_collapse });
      await vm.expectPing();
    });
  }

  it("of 60000 bytes in 2 KiB clusters is dropped and counted, and does not block the queue", async () => {
    const vm = await running("dqo-rda");
    expect(await vm.send(tso(60_000, 1400, {}, (total) => shape(total, 2048)))).to.be.empty;
    expect(if_getcounter(vm.ifp, IFCOUNTER_OQDROPS)).to.equal(1);
    await vm.expectPing();
  });

  it("of 60000 bytes is cut by the stack to the limits that the driver advertises", async () => {
    const vm = await running("dqo-rda");
    vm.machine.transmit("gve0", tcp({ payload: noise(60_000) }), { offload: true, mss: 1400 });
    expectFrames(await vm.send(), segments(60_000, 1400));
  });
});

// iPXE's 0d1ddfe42c55 and d2e1e591ab95.
describe("ten frames that are in flight when the interface goes down", () => {
  async function downWithFramesInFlight(format) {
    const vm = await running(format, { faults: { "tx-hold-completions": {} } });
    const freed: number[] = [];
    await vm.send(...times(10, (i) => Object.assign(chain(sized(100, i)), { onFree: () => freed.push(i) })));
    expect(freed).to.be.empty;
    await vm.sh("ifconfig gve0 down");
    vm.nic.clearFault();
    return { vm, freed };
  }

  // The shim panics at a second free.
  inEach(FORMATS, (format) => {
    it("are freed once it is up again, and never time out", async () => {
      const { vm, freed } = await downWithFramesInFlight(format);
      await vm.sh("ifconfig gve0 up");
      await vm.expectPing();
      await vm.machine.advance(60);
      expect(freed).to.have.members(times(10, (i) => i));
      expect([vm.leaf("txq0.tx_timeout"), vm.resets]).to.deep.equal([0, 0]);
    });

    it("are freed by an unload", async () => {
      const { vm, freed } = await downWithFramesInFlight(format);
      await vm.sh("kldunload if_gve");
      await vm.machine.advance(60);
      expect(freed).to.have.members(times(10, (i) => i));
    });
  });
});

// Linux's 283f4dcca995.
describe("a packet's first GQI descriptor", () => {
  it("holds just its headers, or 182 bytes, never more than the frame, and never straddles the FIFO's end", async () => {
    const vm = await running("gqi-qpl");
    const FIFO = 64 * 1024;
    const withOptions = tcp({ timestamps: [1, 2], payload: 700 });
    const cases = [
      [withOptions, 66, (frame) => offloaded(frame, { lengths: [14, 20, 32, 700] })],
      [udp({ payload: 300 }), 42, offloaded],
      [arp({ reply: true }), 42, chain],
      [ping({ payload: 1000 }), 182, chain],
      [lastFragment(1), 35, chain],
    ] as const;

    let [laps, previous] = [0, 0];
    for (let i = 0; laps < 6; i++) {
      const [frame, seg_len, make] = cases[i % cases.length];
      const from = vm.ring("txq0").tail;
      expectFrames(await vm.send(make(frame)), [frame]);
      const [first] = vm.descriptors(from);
      expect(first).to.include({ seg_len });
      expect(Number(first.seg_addr) + seg_len).to.be.at.most(FIFO);
      if (Number(first.seg_addr) < previous) laps++;
      previous = Number(first.seg_addr);
    }
  });
});
