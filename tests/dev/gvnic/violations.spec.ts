import { expect } from "chai";
import { udp } from "../../support/frames";
import { UNMAPPED } from "./fakeHost";
import { counting, range, tsoPacket } from "./packets";
import {
  ALREADY_EXISTS,
  FAILED_PRECONDITION,
  type Fields,
  forbidViolations,
  INVALID_ARGUMENT,
  Rig,
  up,
  upDqo,
  upGqi,
} from "./rig";
import type { TxOptions } from "./rigTx";

type Spoil = (descriptors: Buffer[]) => unknown;
type Packet = readonly [Uint8Array, TxOptions];

describe("gvnic violations", () => {
  forbidViolations();

  describe("a bad register or doorbell write is ignored", () => {
    const runAt = (rig: Rig, low: number, length: number) => {
      rig.write(0x24, low);
      rig.write(0x28, length << 16);
      rig.write(0x04, 1);
    };
    const cases: [string, string | null, string, (rig: Rig) => unknown][] = [
      ["V1", null, "MAX_TX_QUEUES, which cannot be written", (rig) => rig.write(0x08, 1)],
      ["V1", null, "ADMINQ_PFN, which is 4 bytes wide", (rig) => rig.nic.writeBar(0, 0x10, 2, 1)],
      ["V1", null, "1-byte read of register DEVICE_STATUS", (rig) => rig.nic.readBar(0, 0, 1)],
      ["V1", null, "word 256 was never handed out", (rig) => rig.doorbell(256, 1)],
      ["V1", null, "whole words", (rig) => rig.configured().nic.writeBar(2, 4, 2, 0)],
      ["V2", "adminq", "no admin queue", (rig) => rig.write(0x14, 1)],
      ["V2", "adminq", "0 goes back from 1", (rig) => rig.configured().write(0x14, 0)],
      ["V2", "adminq", "65 is more than 64 beyond", (rig) => rig.start().write(0x14, 65)],
      ["V3", "adminq", "is not released", (rig) => rig.start().write(0x10, 5)],
      ["V3", "adminq", "4096 bytes at 0x1040", (rig) => runAt(rig, 0x1040, 4096)],
      ["V3", "adminq", "64 bytes at 0x1000", (rig) => runAt(rig, 0x1000, 64)],
    ];
    for (const [rule, queue, text, act] of cases) {
      it(`${rule}: ${text}`, () => {
        const rig = new Rig("gqi-qpl", { revision: 1 });
        act(rig);
        rig.expectViolation(rule, queue, text);
        expect(rig.read(0x10)).to.be.oneOf([0, rig.adminRing / 4096]);
        expect(rig.read(0x18)).to.equal(rig.posted);
      });
    }
  });

  describe("a bad command gets a status", () => {
    const [INVALID, UNREADY] = [INVALID_ARGUMENT, FAILED_PRECONDITION];
    const tx = (changes: Fields) => (rig: Rig) => rig.configured().tx(0, changes).status;
    const rx = (changes: Fields) => (rig: Rig) => rig.configured().rx(0, { changes }).status;
    const after = (prepare: (rig: Rig) => unknown, act: (rig: Rig) => number) => (rig: Rig) => {
      prepare(rig);
      return act(rig);
    };
    const cases: [string, string, string, number, (rig: Rig) => number][] = [
      ["V4", "adminq", "version 2", INVALID, (rig) => rig.command(0x01, { 16: [4, 2] })],
      ["V4", "adminq", "a buffer of 40 bytes", INVALID, (rig) => rig.command(0x01, { 16: [4, 1], 20: [4, 40] })],
      ["V4", "adminq", "where 2048 are needed", INVALID, (rig) => rig.command(0x0e, { 8: [8, 2047] })],
      ["V5", "adminq", "already configured", UNREADY, (rig) => rig.configured().configure()],
      ["V5", "adminq", "REGISTER_PAGE_LIST: not configured", UNREADY, (rig) => rig.register(1, [rig.scratch])],
      ["V5", "txq0", "CREATE_TX_QUEUE: not configured", UNREADY, (rig) => rig.command(0x05)],
      ["V5", "adminq", "RESOURCES: not configured", UNREADY, (rig) => rig.command(0x09)],
      ["V6", "adminq", "dqo-rda is not among gqi-qpl", INVALID, (rig) => rig.configure({ 40: [1, 3] })],
      ["V6", "adminq", "5 blocks", INVALID, (rig) => rig.configure({ 28: [4, 5] })],
      [
        "V7",
        "txq0",
        "3 counters",
        UNREADY,
        after(
          (rig) => rig.configure({ 24: [4, 3] }),
          (rig) => rig.tx().status,
        ),
      ],
      ["V8", "adminq", "no pages", INVALID, (rig) => rig.configured().register(1, [])],
      [
        "V8",
        "adminq",
        "page 1 of list 1 is unaligned",
        INVALID,
        (rig) => rig.configured().register(1, [rig.scratch, rig.scratch + 64]),
      ],
      [
        "V8",
        "adminq",
        "pages of 8192",
        INVALID,
        (rig) => rig.configured().register(1, [rig.scratch], { 24: [8, 8192] }),
      ],
      [
        "V8",
        "adminq",
        "already registered",
        ALREADY_EXISTS,
        (rig) => rig.register(rig.configured().pool(1).id, [rig.scratch]),
      ],
      ["V8", "adminq", "only 17408 more", 0xfffffffc, (rig) => rig.configured().register(1, [], { 12: [4, 17409] })],
      ["V9", "rxq0", "no such queue", UNREADY, (rig) => rig.configured().command(0x08)],
      ["V9", "adminq", "no list 0", UNREADY, (rig) => rig.configured().command(0x04)],
      ["V9", "txq0", "exists", ALREADY_EXISTS, after(tx({}), (rig) => rig.tx().status)],
      ["V10", "txq2", "queue 2", INVALID, tx({ 8: [4, 2] })],
      ["V10", "txq0", "block 4", INVALID, tx({ 36: [4, 4] })],
      ["V10", "txq0", "512 entries, not 256", INVALID, tx({ 48: [2, 512] })],
      ["V10", "txq0", "not aligned", INVALID, tx({ 24: [8, 32] })],
      ["V10", "txq0", "unknown page list 4294967295", INVALID, tx({ 32: [4, 0xffffffff] })],
      ["V10", "rxq0", "buffers of 1024 bytes", INVALID, rx({ 54: [2, 1024] })],
      ["V11", "adminq", "txq0 uses list 100", UNREADY, after(tx({}), (rig) => rig.command(0x04, { 8: [4, 100] }))],
      ["V11", "adminq", "txq0, page list 100", UNREADY, after(tx({}), (rig) => rig.command(0x09))],
      ["V12", "adminq", "unknown parameter 2", INVALID, (rig) => rig.command(0x0b, { 8: [4, 2] })],
      ["V12", "adminq", "MTU 45", INVALID, (rig) => rig.command(0x0b, { 8: [4, 1], 16: [8, 45] })],
      ["V12", "adminq", "MTU 8897", INVALID, (rig) => rig.command(0x0b, { 8: [4, 1], 16: [8, 8897] })],
      ["V12", "adminq", "a key of 52", INVALID, (rig) => rig.command(0x0a, { 12: [2, 52] })],
      ["V12", "adminq", "a table of 64", INVALID, (rig) => rig.command(0x0a, { 14: [2, 64] })],
      [
        "V26",
        "adminq",
        "the link speed, 8 bytes at 0x10000000000",
        INVALID,
        (rig) => rig.command(0x0d, { 8: [8, UNMAPPED] }),
      ],
    ];
    for (const [rule, queue, text, status, act] of cases) {
      it(`${rule}: ${text}`, () => {
        const rig = new Rig().start();
        expect(act(rig)).to.equal(status);
        rig.expectViolation(rule, queue, text);
      });
    }

    it("V10: a resizable ring keeps to its limits, and DQO's buffers to theirs", () => {
      const rig = new Rig("dqo-rda", { profile: "dqo-rda" }).configured();
      for (const size of [0, 128, 768, 8192]) {
        expect(rig.tx(0, { 50: [2, size] }).status).to.equal(INVALID);
        rig.expectViolation("V10", "txq0", `completion ring of ${size} entries, not a power of two from 256 to 4096`);
      }
      expect(rig.rx(0, { changes: { 54: [2, 2000] } }).status).to.equal(INVALID);
      rig.expectViolation("V10", "rxq0", "multiple of 128");
    });
  });

  const plain: Packet = [udp({ payload: 100 }), { cuts: [42, 60], checksum: [34, 6] }];
  const gqiTso = tsoPacket(false, 500, { payload: 1000 });
  const dqoTso = tsoPacket(true, 500, { payload: 1000 });
  const cutTso = (cuts: number[]): Packet => [dqoTso[0], { ...dqoTso[1], cuts }];
  const none: Spoil = () => {};

  describe("a bad packet is dropped, but completed", () => {
    const cases: [string, Parameters<typeof up>[0], string, Packet, Spoil][] = [
      ["V15", "gqi-qpl", "len 141, but segments of 142", plain, ([first]) => first[5]--],
      ["V15", "gqi-qpl", "a checksum at 206", plain, ([first]) => (first[2] = 100)],
      ["V16", "gqi-qpl", "no segment descriptor", [udp(), {}], ([first]) => (first[0] = 0x11)],
      ["V16", "gqi-qpl", "MSS of 0", gqiTso, ([, second]) => second.writeUInt16BE(0, 4)],
      ["V16", "gqi-qpl", "without L4CSUM", gqiTso, ([first]) => (first[0] = 0x10)],
      ["V16", "gqi-qpl", "not TCP", plain, ([first]) => (first[0] = 0x11)],
      ["V16", "gqi-qpl", "first segment of 60", [gqiTso[0], { tso: { ...gqiTso[1].tso, headers: 60 } }], none],
      ["V16", "gqi-qpl", "claims IPv6", gqiTso, ([, second]) => (second[0] |= 2)],
      ["V19", "dqo-rda", "empty data descriptor at slot 2", plain, (all) => all[2].writeUInt16LE(0, 14)],
      ["V19", "dqo-rda", "on 2 of its 3", plain, (all) => (all[1][8] &= ~0x40)],
      ["V19", "dqo-rda", "11 data descriptors", [udp(), { cuts: range(11) }], none],
      ["V19", "dqo-rda", "for segment 1", cutTso([54, ...range(10).map((i) => 554 + i)]), none],
      ["V21", "dqo-rda", "bit 15", [udp(), { tag: 0x8001 }], none],
      ["V22", "dqo-rda", "MSS 87", dqoTso, ([context]) => context.writeUInt16LE(87, 4)],
      ["V22", "dqo-rda", "tso_total_len 1001", dqoTso, ([context]) => context[0]++],
      ["V22", "dqo-rda", "header_len 55, but 54", dqoTso, ([context]) => [context[0]--, context[6]++]],
      ["V22", "dqo-rda", "tso bit", dqoTso, ([context]) => (context[8] = 0x05)],
      ["V22", "dqo-rda", "checksum seed", gqiTso, none],
      [
        "V25",
        "gqi-qpl",
        "offset 262140 are outside page list 100",
        plain,
        ([first]) => first.writeUInt32BE(262140, 12),
      ],
      ["V25", "dqo-qpl", "outside page list 100", plain, (all) => all[1].writeBigUInt64LE(2n ** 33n)],
    ];
    for (const [rule, format, text, packet, spoil] of cases) {
      it(`${rule}: ${text}`, () => {
        const { rig, nic, tx, wire } = up(format);
        spoil(tx.post(...packet));
        tx.send(udp());
        rig.expectViolation(rule, "txq0", text);
        expect([wire, tx.completed(), nic.counters.tx.drops.violation]).to.deep.equal([[udp()], 2, 1]);
      });
    }

    it("V19 counts a buffer with both headers and payload once", () => {
      const { tx, wire } = upDqo();
      tx.send(...cutTso([...range(9).map((i) => 100 + i), 554, ...range(8).map((i) => 600 + i)]));
      expect(wire).to.have.length(2);
    });

    it("V21: a tag is in flight until the driver can see its completion", () => {
      const { rig, nic, tx } = upDqo();
      tx.send(udp(), { tag: 5 });
      nic.faults.set("tx-hold-completions");
      tx.send(udp(), { tag: 5 });
      tx.send(udp(), { tag: 5 });
      rig.expectViolation("V21", "txq0", "slot 4 has the tag 5, which is still in flight");
    });

    it("V21: more packets in flight than completion slots", () => {
      const rig = new Rig("dqo-rda", { profile: "dqo-rda" }).configured();
      const tx = rig.tx(0, { 50: [2, 256] });
      for (let i = 0; i < 257; i++) tx.post(udp());
      tx.flush();
      rig.expectViolation("V21", "txq0", "256 completion slots");
    });

    it("V22: with checks off, a wrong seed shows as a wrong checksum", () => {
      const { tx, wire } = upDqo({ checks: false });
      tx.send(...dqoTso);
      tx.send(...gqiTso);
      expect(range(554).filter((i) => wire[0][i] !== wire[2][i])).to.deep.equal([50, 51]);
    });

    it("V25: a receive buffer outside the list comes back with the error flag", () => {
      const { rig, nic, rx } = upDqo({ format: "dqo-qpl" }, { empty: true });
      rx.post(8)[0].writeBigUInt64LE(BigInt(rig.scratch), 8);
      rx.ring();
      expect([nic.receive(udp()), nic.receive(udp())]).to.deep.equal(["bad-buffer", null]);
      expect(rx.entries().map(({ error }) => error)).to.deep.equal([true, false]);
      rig.expectViolation("V25", "rxq0", "outside page list 101");
    });
  });

  describe("a ring that cannot be parsed stops", () => {
    type Setting = ReturnType<typeof up>;
    const packet =
      (spoil: Spoil) =>
      ({ tx }: Setting) =>
        spoil(tx.post(...plain));
    const ring =
      (value: number) =>
      ({ rig, tx }: Setting) =>
        rig.doorbell(tx.word, value);
    const ringInside = ({ rig, tx }: Setting) => rig.doorbell(tx.word, tx.tail + tx.post(...plain).length - 1);
    const cases: [string, Parameters<typeof up>[0], string, (setting: Setting) => unknown][] = [
      ["V13", "gqi-qpl", "0 goes back from 1", ring(0)],
      ["V13", "gqi-qpl", "258 is more than 256 beyond the 1 finished", ring(258)],
      ["V14", "gqi-qpl", "starts with SEG", packet(([first]) => (first[0] = 0x20))],
      ["V14", "gqi-qpl", "has MTD at slot 3", packet((all) => (all[2][0] = 0x30))],
      ["V14", "gqi-qpl", "desc_cnt 0", packet(([first]) => (first[3] = 0))],
      ["V14", "gqi-qpl", "rang after 3", packet(([first]) => (first[3] = 4))],
      ["V14", "gqi-qpl", "rang after 2", ringInside],
      ["V17", "dqo-rda", "256 is beyond a ring of 256", ring(256)],
      [
        "V17",
        "dqo-rda",
        "doorbell 2 overruns slot 2",
        ({ rig, tx }) => [200, 2].forEach((index) => rig.doorbell(tx.word, index)),
      ],
      ["V18", "dqo-rda", "unknown dtype 0x1", packet(([first]) => (first[8] = 1))],
      ["V18", "dqo-rda", "context after its data", packet((all) => (all[2][8] = 4))],
      ["V18", "dqo-rda", "after 4 descriptors", packet((all) => (all[3][8] &= ~0x20))],
      ["V18", "dqo-rda", "after 3 descriptors", ringInside],
      [
        "V26",
        "gqi-rda",
        "cannot read a buffer, 42 bytes at 0x10000000000",
        packet(([first]) => first.writeBigUInt64BE(BigInt(UNMAPPED), 8)),
      ],
    ];
    for (const [rule, format, text, act] of cases) {
      it(`${rule}: ${text}`, () => {
        const setting = up(format);
        const { rig, nic, tx, wire } = setting;
        tx.send(counting(60));
        act(setting);
        tx.flush();
        tx.send(udp());
        rig.expectViolation(rule, "txq0", text);
        expect([wire.length, tx.completed(), nic.inspect().queues[0].stopped]).to.deep.equal([1, 1, true]);
      });
    }

    it("V13: a GQI receive ring posted beyond its size", () => {
      const { rig, nic, rx } = upGqi();
      rig.doorbell(rx.word, 65);
      rig.expectViolation("V13", "rxq0", "65 is more than 64");
      expect(nic.receive(udp())).to.equal("queue-stopped");
    });

    it("V23: a buffer id that the device holds", () => {
      const { rig, nic, rx } = upDqo({}, { empty: true });
      rx.post(8)[3].writeUInt16LE(0x8000);
      rx.ring();
      rig.expectViolation("V23", "rxq0", "slot 3 posts buffer 32768");
      expect(nic.receive(udp())).to.equal("queue-stopped");
    });

    it("V23: a full ring of buffers", () => {
      const { rig, rx } = upDqo();
      rx.post(8);
      rx.ring();
      rig.expectViolation("V23", "rxq0", "64 buffers out, where the rings allow 63");
    });

    it("V26: a receive buffer that is not mapped", () => {
      const { rig, nic, rx } = upDqo({}, { empty: true });
      rx.post(8)[0].writeBigUInt64LE(BigInt(UNMAPPED), 8);
      rx.ring();
      expect([nic.receive(udp()), rx.entries()]).to.deep.equal(["queue-stopped", []]);
      rig.expectViolation("V26", "rxq0", "cannot write a buffer");
    });
  });

  describe("some rules cost the driver nothing", () => {
    it("V20: report_event too soon, or off a packet's end", () => {
      const { rig, tx, wire } = upDqo();
      for (let i = 0; i < 32; i++) tx.send(udp(), { report: [0, 16, 31].includes(i) });
      rig.expectViolation("V20", "txq0", "only 30 descriptors");
      tx.post(...plain)[1][8] |= 0x80;
      tx.flush();
      rig.expectViolation("V20", "txq0", "ends no packet");
      expect([wire.length, tx.pairs().filter(([type]) => type === 4).length]).to.deep.equal([33, 4]);
    });

    it("V24: fewer than 8 buffers, which a listener hears of too", () => {
      const { rig, nic, rx } = upDqo({}, { empty: true });
      const heard: string[] = [];
      nic.onViolation(({ rule }) => heard.push(rule));
      rx.post(7);
      rx.ring();
      rig.expectViolation("V24", "rxq0", "only 7");
      expect([heard, nic.receive(udp())]).to.deep.equal([["V24"], null]);
    });
  });
});
