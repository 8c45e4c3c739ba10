import { expect } from "chai";
import { Gvnic } from "../../../dev/gvnic/gvnic";
import { parseFormat, parseProfile, resolveConfig } from "../../../dev/gvnic/profiles";
import { formatTraceEvent } from "../../../dev/gvnic/trace";
import { udp } from "../../support/frames";
import { FakeHost } from "./fakeHost";
import { range } from "./packets";
import { FAILED_PRECONDITION, forbidViolations, PASSED, Rig, UNIMPLEMENTED, up, upDqo, upGqi } from "./rig";

describe("gvnic control path", () => {
  forbidViolations();

  describe("profiles", () => {
    const offers = [
      ["gqi-qpl", 0, 4, [3, 6, 8]],
      ["dqo-rda", 1, 4, [4, 6, 8]],
      ["dqo-qpl", 1, 4, [3, 7, 6, 8]],
      ["gqi-rda", 0, 4, [2, 6, 8]],
      ["legacy", 0, 1, [3]],
      ["full", 1, 16, [2, 3, 4, 7, 6, 8, 0xa, 0xe]],
      ["tiny", 0, 2, [3, 8]],
    ] as const;
    for (const [profile, revision, queues, ids] of offers) {
      it(`${profile} has its revision, queues, vectors and options`, () => {
        const rig = new Rig("gqi-qpl", { profile, format: undefined });
        expect(rig.nic.description).to.deep.include({ vendor: 0x1ae0, device: 0x42, revision });
        expect([rig.read(0x08), rig.read(0x0c), rig.nic.description.msix.vectors]).to.deep.equal([
          queues,
          queues,
          2 * queues + 1,
        ]);
        const { reply, options, end } = rig.start().describe();
        expect([...options.keys()]).to.deep.equal(ids);
        expect(reply.readUInt16BE(32)).to.equal(end);
      });
    }

    it("describes every field, over a buffer that was not cleared", () => {
      const { reply, end } = new Rig("dqo-rda", { profile: "dqo-rda", index: 1, rxRingSize: 2048 }).start().describe();
      const expected = [
        "0000000000008800 0001 0400 0800 0004 07f0 0008 0040 0800 42010a800003 0003 005c 000000000000",
        "0004 0008 00000000 00000005 0400 0800",
        "0006 000c 00000000 00000005 1000 1000 0200 0100",
        "0008 0008 00000000 00000005 22c0 0000",
      ];
      expect(reply.toString("hex", 0, end)).to.equal(expected.join("").replaceAll(" ", ""));
    });

    it("takes either spelling of a name, and refuses a bad setting by name", () => {
      expect([parseFormat("DQO_RDA"), parseProfile("Tiny")]).to.deep.equal(["dqo-rda", "tiny"]);
      expect(() => parseFormat("dqo")).to.throw(RangeError, 'unknown format "dqo"');
      expect(() => parseProfile("constructor")).to.throw(RangeError, "unknown profile");
      const bad = {
        queues: 0,
        mtu: 9217,
        txRingSize: 300,
        rxRingSize: 32,
        mac: "42:01",
        counters: 7,
        defaultQueues: 5,
        maxRingSize: 512,
      };
      for (const [name, value] of Object.entries(bad)) {
        expect(() => new Gvnic(new FakeHost(), { [name]: value })).to.throw(RangeError, `${name} must be`);
      }
      expect(resolveConfig({ profile: "legacy", mtu: 8896 }).offersJumboFrames).to.equal(true);
    });
  });

  describe("registers and the admin queue", () => {
    it("is in reset until a queue starts, and again after its release", () => {
      const rig = new Rig();
      expect(rig.read(0x00)).to.equal(0x14);
      rig.start().describe();
      expect([rig.read(0x00), rig.read(0x10), rig.read(0x18)]).to.deep.equal([0x04, rig.adminRing / 4096, 1]);
      rig.write(0x10, 0);
      expect([rig.read(0x00), rig.read(0x10), rig.read(0x18)]).to.deep.equal([0x14, 0, 0]);
    });

    it("starts from a base address from revision 1 on", () => {
      for (const revision of [0, 1]) {
        const rig = new Rig("gqi-qpl", { revision });
        rig.nic.writeBar(0, 0x28, 2, 0x0010);
        rig.write(0x20, rig.adminRing / 2 ** 32);
        rig.write(0x24, rig.adminRing);
        rig.write(0x04, 1);
        expect(rig.read(0x10)).to.equal((revision * rig.adminRing) / 4096);
        if (revision === 0) continue;
        rig.write(0x04, 1);
        rig.describe();
        rig.write(0x04, 2);
        expect(rig.read(0x00)).to.equal(0x14);
      }
    });

    it("runs a batch in order, past a command that fails, and across 2^32", () => {
      const rig = new Rig().start();
      rig.nic.fastForward("adminq", (rig.posted = 2 ** 32 - 2));
      const slots = [
        rig.post(0x0b, { 8: [4, 1], 16: [8, 99] }),
        rig.post(0xff),
        rig.post(0x0b, { 8: [4, 1], 16: [8, 1500] }),
      ];
      rig.write(0x14, rig.posted);
      expect(slots.map((slot) => slot.readUInt32BE(4))).to.deep.equal([PASSED, UNIMPLEMENTED, PASSED]);
      expect([rig.read(0x18), rig.nic.inspect().mtu]).to.deep.equal([1, 1500]);
    });

    it("records what the driver says of itself, unless it is a legacy device", () => {
      const rig = new Rig().start();
      for (const byte of Buffer.from("GVE-1.3.4\n")) rig.nic.writeBar(0, 0x1f, 1, byte);
      rig.host.at(rig.scratch).set([3, 1, 3, 4, 0, 0, 0, 15]);
      rig.host.at(rig.scratch).fill(0x0d, 23, 24).write("FreeBSD", 48);
      expect(rig.command(0x0f, { 8: [8, 304], 16: [8, rig.scratch] })).to.equal(PASSED);
      expect(rig.nic.inspect()).to.deep.include({
        driverVersion: "GVE-1.3.4",
        driver: { osType: 3, osVersion: "15.0.0", osTexts: ["FreeBSD", ""], version: "1.3.4", capabilities: 0x0d },
      });
      expect(new Rig("gqi-qpl", { profile: "legacy" }).start().command(0x0f)).to.equal(UNIMPLEMENTED);
    });

    it("reports its link speed and its DMA width", () => {
      const rig = new Rig().start();
      rig.command(0x0d, { 8: [8, rig.scratch] });
      expect([rig.host.at(rig.scratch).readBigUInt64BE(), rig.nic.readBar(0, 0x1e, 1)]).to.deep.equal([32000n, 64]);
    });
  });

  describe("queues", () => {
    it("hands out doorbells and zeroed counters, and touches nothing between the blocks' words", () => {
      const rig = new Rig();
      rig.host.at(rig.blockWords).fill(0xee);
      rig.host.at(rig.counters).fill(0xee);
      const [tx, rx] = [rig.configured().tx(1), rig.rx(1)];
      expect([tx.word, rx.word]).to.deep.equal([257, 513]);
      expect(rig.host.at(rig.counters).toString("hex", 0, 16)).to.equal("eeeeeeee0000000000000000eeeeeeee");
      expect(rig.host.at(rig.blockWords).toString("hex", 60, 72)).to.equal("eeeeeeee00000002eeeeeeee");
    });

    it("takes what Linux 6.1 and FreeBSD leave unsaid", () => {
      const gqi = new Rig().configured();
      expect(gqi.register(1, [gqi.scratch], { 24: [8, 0] })).to.equal(PASSED);
      expect(gqi.tx(0, { 48: [2, 0] }).status).to.equal(PASSED);
      expect(gqi.rx(0, { changes: { 52: [2, 0], 54: [2, 0] } }).status).to.equal(PASSED);
      expect(new Rig("dqo-rda").configured().tx(0, { 32: [4, 0] }).status).to.equal(PASSED);
      const qpl = new Rig("dqo-qpl").configured();
      qpl.tx(0, { 32: [4, 0xffffffff] }).send(udp());
      expect(qpl.wire).to.deep.equal([udp()]);
    });

    it("abandons a destroyed queue's work, and ignores its doorbells", () => {
      const { rig, host, tx, wire } = upGqi();
      tx.post(udp());
      tx.ring();
      expect([rig.command(0x07), rig.command(0x08)]).to.deep.equal([PASSED, PASSED]);
      tx.flush();
      rig.blockDoorbell(0, 0);
      expect([wire, host.interrupts]).to.deep.equal([[], []]);
      expect([rig.command(0x04, { 8: [4, 100] }), rig.command(0x04, { 8: [4, 101] }), rig.command(0x09)]).to.deep.equal(
        [1, 1, 1],
      );
    });

    it("forgets everything but the link at a reset, and then works again", () => {
      const { rig, nic, tx } = up("dqo-qpl");
      rig.command(0x0b, { 8: [4, 1], 16: [8, 1500] });
      nic.requestReset();
      expect(rig.read(0x00)).to.equal(0x06);
      nic.reset();
      tx.send(udp());
      expect(nic.inspect()).to.deep.include({ format: null, status: 0x14, mtu: 8896, queues: [], pageLists: [] });
      expect(nic.receive(udp())).to.equal("no-queue");
      rig.configured().tx().send(udp());
      expect(rig.wire).to.have.length(1);
    });

    it("keeps the last entries of the statistics report current", () => {
      const { rig, nic, host } = up("gqi-qpl", {}, { empty: true });
      const report = host.allocate(4096);
      const entries = () =>
        range(9).map((i) => [0, 4, 12].map((at) => host.at(report + 8 + 16 * i).readUInt32BE(at)).join());
      rig.command(0x0c, { 8: [8, 8 + 16 * 9], 16: [8, report] });
      for (const frame of [udp(), udp(), udp({ payload: 9000 })]) nic.receive(frame);
      const first = ["65,0,3", "66,0,2", "67,0,1", "68,0,0"];
      expect(entries()).to.deep.equal([...Array(5).fill("0,0,0"), ...first]);
      rig.rx(1);
      expect(entries()).to.deep.equal(["0,0,0", ...first, "65,1,0", "66,1,0", "67,1,0", "68,1,0"]);
      rig.command(0x08, { 8: [4, 1] });
      expect(rig.command(0x0c)).to.equal(PASSED);
      nic.receive(udp());
      expect(entries()).to.deep.equal([...Array(5).fill("0,0,0"), ...first]);
    });
  });

  describe("interrupts", () => {
    it("sends the management vector for a change, and only once configured", () => {
      const rig = new Rig().start();
      rig.nic.setLink(false);
      expect([rig.read(0x00), rig.host.interrupts]).to.deep.equal([0, []]);
      rig.configure();
      rig.nic.setLink(true);
      rig.nic.setLink(true);
      rig.nic.requestStats();
      expect([rig.read(0x00), rig.read(0x00), rig.host.interrupts]).to.deep.equal([0x0c, 0x04, [4, 4]]);
    });

    it("puts the management vector first when blocks start at 1", () => {
      const rig = new Rig().start();
      rig.configure({ 36: [4, 1] });
      rig.tx().send(udp());
      rig.nic.requestReset();
      expect(rig.host.interrupts).to.deep.equal([1, 0]);
    });

    it("GQI: starts armed, masks itself, keeps an event for the ACK, and repeats one at the unmask", () => {
      const { rig, nic, host, rx } = upGqi();
      nic.receive(udp());
      nic.receive(udp());
      rig.blockDoorbell(rx.block, 0x40000000);
      expect(host.interrupts).to.deep.equal([2]);
      rig.arm(rx.block);
      expect([host.interrupts, rx.counter.readUInt32BE()]).to.deep.equal([[2, 2], 2]);
      rig.blockDoorbell(rx.block, 0);
      rig.arm(rx.block);
      expect(host.interrupts).to.deep.equal([2, 2, 2]);
    });

    it("DQO: starts masked, and interrupts on arming if an event came meanwhile", () => {
      const { rig, nic, host, rx } = upDqo();
      nic.receive(udp());
      expect(host.interrupts).to.deep.equal([]);
      rig.blockDoorbell(rx.block, 0x141);
      nic.receive(udp());
      rig.blockDoorbell(rx.block, 0x1b);
      expect(host.interrupts).to.deep.equal([2]);
      nic.receive(udp());
      expect(host.interrupts).to.deep.equal([2, 2]);
    });
  });

  describe("observation", () => {
    it("traces each step as a line, until the listener leaves", () => {
      const { rig, nic, tx } = upGqi();
      const lines: string[] = [];
      const stop = nic.onTrace((event) =>
        lines.push(
          formatTraceEvent(event)
            .replace(/ at 0x2\w+/, "")
            .replace(/ +/g, " "),
        ),
      );
      tx.send(udp());
      nic.receive(new Uint8Array(3));
      expect(rig.command(0x07, { 8: [4, 1] })).to.equal(FAILED_PRECONDITION);
      stop();
      tx.send(udp());
      rig.expectViolation("V9", "txq1", "no such queue");
      expect(lines.map((line) => line.replace("0.000000 ", ""))).to.deep.equal([
        "doorbell txq0 1 (word 256)",
        "dma txq0 read descriptors, 16 bytes",
        "dma txq0 read a buffer, 42 bytes",
        "frame txq0 42 bytes",
        "dma txq0 write the counter, 4 bytes",
        "interrupt block0, vector 0",
        "drop rx 3 bytes: runt",
        "register write ADMINQ_DOORBELL 0x6",
        "dma adminq read a command, 64 bytes",
        "violation V9 txq1: DESTROY_TX_QUEUE: no such queue",
        "admin DESTROY_TX_QUEUE id=1: FAILED_PRECONDITION",
        "dma adminq write a command's status, 4 bytes",
      ]);
    });

    it("shows who owns each slot of a ring, and what it holds", () => {
      const gqi = upGqi();
      gqi.nic.receive(udp());
      const { queues, adminQueue, pageLists } = gqi.nic.inspect();
      const [descriptors] = queues[1].rings;
      expect(descriptors).to.include({ address: gqi.rx.filledRing, size: 64, head: 1, tail: 64, sequence: 2 });
      expect([descriptors.owner(0), descriptors.owner(1), descriptors.decode(64)]).to.deep.equal([
        "driver",
        "device",
        null,
      ]);
      expect(Object.fromEntries(descriptors.decode(0) ?? [])).to.include({ len: 44, flags: "IPV4|UDP", sequence: 1 });
      expect(Object.fromEntries(adminQueue?.decode(1) ?? [])).to.include({
        opcode: "REGISTER_PAGE_LIST",
        status: "PASSED",
        id: 100,
      });
      expect(pageLists.map(({ pages }) => pages.length)).to.deep.equal([64, 32]);

      const dqo = upDqo();
      dqo.tx.post(udp(), { tag: 9 });
      dqo.tx.ring();
      const [ring, completions] = dqo.nic.inspect().queues[0].rings;
      expect([ring.owner(1), ring.owner(2), completions.generation]).to.deep.equal(["device", "driver", 1]);
      expect(Object.fromEntries(ring.decode(1) ?? [])).to.include({ kind: "DATA", compl_tag: 9, buf_size: 42 });
    });
  });
});
