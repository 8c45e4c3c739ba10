import { expect } from "chai";
import { type FaultName, FAULTS } from "../../../dev/gvnic/faultCatalogue";
import type { QueueFormat } from "../../../dev/gvnic/profiles";
import { tcp, udp } from "../../support/frames";
import { counting, range, spoiled } from "./packets";
import { forbidViolations, PASSED, Rig, UNIMPLEMENTED, up, upDqo, upGqi } from "./rig";

const BOTH = ["gqi-qpl", "dqo-rda"] as const;
const inBoth = (test: (format: QueueFormat, name: FaultName) => void) => (name: FaultName) =>
  BOTH.forEach((format) => test(format, name));

function withFault<T extends { nic: Rig["nic"] }>(setting: T, name: string, params = {}) {
  setting.nic.faults.set(name, params);
  return setting;
}

const described = (name: FaultName, params = {}) =>
  withFault(new Rig("gqi-qpl", { profile: "gqi-qpl" }), name, params)
    .start()
    .describe();
const setMtu = (rig: Rig, mtu = 1500) => rig.command(0x0b, { 8: [4, 1], 16: [8, mtu] });

/** The type makes a new fault need a test. */
const TESTS: Record<FaultName, (name: FaultName) => void> = {
  "admin-slow"(name) {
    const rig = withFault(new Rig().start(), name, { delay: 500 });
    setMtu(rig);
    setMtu(rig);
    const counts = [499, 1, 499, 1].map((wait) => (rig.host.run(wait), rig.read(0x18)));
    expect(counts).to.deep.equal([0, 1, 1, 2]);
  },
  "release-slow"(name) {
    const { rig, nic, host } = withFault(upGqi(), name);
    rig.write(0x10, 0);
    expect([rig.read(0x10) > 0, nic.receive(udp())]).to.deep.equal([true, null]);
    host.run();
    expect([rig.read(0x10), nic.receive(udp())]).to.deep.equal([0, "no-queue"]);
  },
  "tx-fetch-delay": inBoth((format, name) => {
    const { host, tx, wire } = withFault(up(format), name);
    tx.send(udp());
    host.run(999);
    tx.send(udp());
    expect(wire).to.have.length(0);
    host.run(1);
    expect(tx.completed()).to.equal(2);
  }),
  "tx-late-read"(name) {
    const { host, tx, wire } = withFault(upDqo(), name);
    const descriptors = tx.post(udp(), { report: true });
    tx.flush();
    expect(tx.pairs()).to.deep.equal([[4, 2]]);
    for (const descriptor of descriptors) descriptor.fill(0xff);
    tx.pool.at(0, 42).set(udp({ ipId: 1 }));
    tx.send(udp({ ipId: 2 }));
    host.run();
    expect([wire, tx.completed()]).to.deep.equal([[udp({ ipId: 1 }), udp({ ipId: 2 })], 2]);
  },
  "tx-completion-delay": inBoth((format, name) => {
    const { host, tx, wire } = withFault(up(format), name);
    tx.send(udp());
    tx.send(udp());
    expect([wire.length, tx.completed()]).to.deep.equal([2, 0]);
    host.run(1000);
    expect(tx.completed()).to.equal(2);
  }),
  "tx-immediate": inBoth((format, name) => {
    const { rig, host, tx } = withFault(up(format), name);
    rig.arm(0);
    tx.post(udp());
    tx.ring();
    expect([tx.completed(), host.interrupts]).to.deep.equal([1, [0]]);
  }),
  "interrupt-delay"(name) {
    const { rig, nic, host, tx } = withFault(upGqi(), name);
    tx.send(udp());
    nic.receive(udp());
    rig.command(0x07);
    expect(host.interrupts).to.deep.equal([]);
    host.run();
    expect(host.interrupts).to.deep.equal([2]);
  },
  "ack-forgets-pending"(name) {
    const { rig, host, tx } = withFault(upGqi(), name);
    tx.send(udp());
    tx.send(udp());
    rig.arm(0);
    expect(host.interrupts).to.deep.equal([0]);
  },
  "event-at-ack"(name) {
    for (const [side, interrupts] of [
      ["before", 1],
      ["after", 2],
    ] as const) {
      const { rig, nic, host, rx } = withFault(withFault(upGqi(), name, { side }), "ack-forgets-pending");
      nic.receive(udp());
      nic.receive(udp());
      expect(rx.frames()).to.have.length(1);
      rig.arm(rx.block);
      expect([rx.frames(), host.interrupts.length, rx.counter.readUInt32BE()]).to.deep.equal([[udp()], interrupts, 2]);
    }
  },
  "spurious-interrupt"(name) {
    const rig = new Rig().configured();
    withFault(rig, name).host.run();
    rig.tx(1);
    withFault(rig, name).host.run();
    expect(rig.host.interrupts).to.deep.equal([1]);
  },
  "spurious-management-interrupt"(name) {
    const rig = new Rig().configured();
    withFault(rig, name).host.run();
    rig.tx();
    withFault(rig, name, { count: 2 }).host.run();
    expect([rig.host.interrupts, rig.read(0x00)]).to.deep.equal([[4, 4], 0x04]);
  },
  "tx-reorder"(name) {
    const { host, tx } = withFault(upDqo(), name);
    for (let i = 0; i < 100; i++) tx.post(udp(), { report: i % 16 === 15 });
    tx.flush();
    host.run();
    const values = (wanted: number) => tx.pairs().flatMap(([type, value]) => (type === wanted ? [value] : []));
    expect(values(2)).to.have.members(range(100)).but.not.ordered.members(range(100));
    expect(values(4)).to.deep.equal([32, 64, 96, 128, 160, 192]);
  },
  "tx-late-completion"(name) {
    const { host, tx } = withFault(upDqo(), name, { skip: 1 });
    for (let i = 0; i < 3; i++) tx.send(udp());
    host.run();
    expect(tx.pairs().map(([, tag]) => tag)).to.deep.equal([0, 2, 1]);
  },
  "rx-reorder-buffers"(name) {
    const { nic, rx } = withFault(upDqo(), name);
    for (let i = 0; i < 10; i++) nic.receive(counting(4000));
    const entries = rx.entries();
    expect(entries.map(({ id }) => id - 0x8000)).to.not.deep.equal(range(20));
    expect(
      Buffer.concat(entries.map(({ data }) => data)).equals(Buffer.concat(range(10).map(() => counting(4000)))),
    ).to.equal(true);
  },
  "completion-coalesce"(name) {
    const { rig, nic, rx } = withFault(upDqo(), name);
    const seen = range(5).map(() => (nic.receive(udp()), rx.entries().length));
    rig.arm(rx.block);
    expect([...seen, rx.entries().length]).to.deep.equal([0, 0, 0, 4, 0, 1]);
  },
  "rx-completion-trickle"(name) {
    const { nic, host, rx } = withFault(upDqo(), name);
    nic.receive(counting(6000));
    expect([0, 10, 10, 10, 10].map((wait) => (host.run(wait), rx.entries().length))).to.deep.equal([0, 1, 1, 1, 0]);
  },
  "tx-miss"(name) {
    for (const [capabilities, miss] of [
      [0x0d, [1, 6]],
      [0x7b, [2, 0x8006]],
    ] as const) {
      const rig = withFault(new Rig("dqo-rda").configured(), name, { alternate: "yes" });
      rig.host.at(rig.scratch)[23] = capabilities;
      rig.command(0x0f, { 8: [8, 304], 16: [8, rig.scratch] });
      const tx = rig.tx();
      tx.send(udp(), { tag: 6 });
      rig.host.run();
      expect("pairs" in tx && tx.pairs()).to.deep.equal([miss, [3, 6]]);
    }
  },
  "rx-no-checksum": inBoth((format, name) => {
    const { nic, rx } = withFault(up(format), name, { count: 1 });
    nic.receive(tcp());
    nic.receive(tcp());
    expect(rx.entries().map(({ good }) => good)).to.deep.equal([false, true]);
  }),
  "rx-flags-once": inBoth((format, name) => {
    const { rig, nic, rx } = withFault(up(format), name);
    nic.receive(tcp({ payload: 5000 }));
    expect(rx.entries().map(({ good, hash }) => good || hash !== 0)).to.deep.equal([!rig.dqo, false, rig.dqo]);
  }),
  "rsc-random"(name) {
    const { nic, host, rx } = withFault(upDqo({}, { rsc: true }), name);
    for (let i = 0; i < 40; i++) nic.receive(tcp({ seq: i, payload: Uint8Array.of(i) }));
    host.run();
    const frames = rx.frames();
    expect(frames.length).to.be.within(5, 35);
    expect(frames.flatMap((frame) => [...frame.subarray(54)])).to.deep.equal(range(40));
  },
  "tx-stall"(name) {
    const { host, tx, wire } = withFault(upGqi(), name);
    for (let i = 0; i < 223; i++) tx.send(udp());
    expect(wire).to.have.length(0);
    tx.send(udp());
    tx.send(udp());
    expect(wire).to.have.length(224);
    host.run();
    expect(wire).to.have.length(225);
  },
  "rx-drop-bad-checksum": inBoth((format, name) => {
    const { nic } = withFault(up(format), name);
    expect([nic.receive(spoiled(tcp(), -1)), nic.receive(tcp())]).to.deep.equal(["bad-checksum", null]);
  }),
  "unknown-option": (name) => expect([...described(name).options.keys()]).to.deep.equal([3, 6, 8, 0x7e57]),
  "ring-limits-no-minima": (name) => expect(described(name).options.get(6)?.body).to.have.length(8),
  "no-verify-driver": (name) => expect(withFault(new Rig().start(), name).command(0x0f)).to.equal(UNIMPLEMENTED),
  "shuffle-numbering"(name) {
    const rig = withFault(new Rig("gqi-qpl", { counters: 32 }), name).configured();
    const numbers = range(6).map(() => {
      const tx = rig.tx();
      tx.send(udp());
      rig.arm(0);
      const { counter } = rig.nic.inspect().queues[0];
      expect([tx.completed(), rig.command(0x07)]).to.deep.equal([1, PASSED]);
      return [tx.word, counter];
    });
    expect(new Set(numbers.map(([word]) => word)).size).to.equal(6);
    expect(Math.max(...numbers.map(([, counter]) => counter))).to.be.within(4, 31);
  },
  "shuffle-ptypes"(name) {
    const { rig, nic, host, rx } = withFault(upDqo(), name);
    rig.command(0x0e, { 8: [8, 2048], 16: [8, rig.scratch] });
    nic.receive(tcp());
    const [{ ptype }] = rx.entries();
    expect([ptype === 22, ...host.at(rig.scratch + 2 * ptype, 2)]).to.deep.equal([false, 2, 2]);
  },
  "admin-fail"(name) {
    const rig = withFault(new Rig().start(), name, {
      opcode: "set-driver-parameter",
      skip: "1",
      status: "UNAVAILABLE",
    });
    expect([setMtu(rig, 100), rig.configure(), setMtu(rig, 200)]).to.deep.equal([PASSED, PASSED, 0xfffffffd]);
    expect([rig.nic.inspect().mtu, setMtu(rig)]).to.deep.equal([100, PASSED]);
  },
  "admin-no-status"(name) {
    const rig = withFault(new Rig().start(), name, { count: "always" });
    expect([setMtu(rig), setMtu(rig), rig.read(0x18)]).to.deep.equal([0, 0, 2]);
  },
  "admin-hang"(name) {
    const rig = withFault(new Rig().start(), name, { count: 2 });
    setMtu(rig);
    rig.host.run();
    expect(rig.read(0x18)).to.equal(0);
    rig.write(0x10, 0);
    setMtu(rig.start());
    setMtu(rig);
    rig.nic.faults.clear();
    rig.host.run();
    expect(rig.read(0x18)).to.equal(2);
  },
  "admin-left-running"(name) {
    const rig = withFault(new Rig(), name).start();
    expect([setMtu(rig), rig.read(0x18)]).to.deep.equal([0, 0]);
    rig.write(0x10, 0);
    expect(setMtu(rig.start())).to.equal(PASSED);
  },
  "release-hang"(name) {
    const rig = withFault(new Rig().start(), name);
    rig.write(0x10, 0);
    rig.host.run();
    expect(rig.read(0x10)).to.not.equal(0);
    rig.nic.faults.clear(name);
    rig.host.run();
    expect(rig.read(0x10)).to.equal(0);
  },
  "reset-request"(name) {
    const { rig, nic, host } = withFault(upGqi(), name);
    host.run();
    expect([rig.read(0x00), [...host.interrupts], nic.receive(udp())]).to.deep.equal([0x06, [4], null]);
  },
  "reset-dead"(name) {
    const { rig, nic, host } = withFault(upGqi(), name);
    host.run();
    expect([rig.read(0x00), rig.read(0x10), host.interrupts, nic.receive(udp()), setMtu(rig)]).to.deep.equal([
      0x16,
      0,
      [4],
      "no-queue",
      0,
    ]);
    rig.write(0x10, 0);
    expect(rig.configured().read(0x00)).to.equal(0x04);
  },
  "link-flap"(name) {
    const { nic, host } = withFault(upGqi(), name, { count: 3, delay: 10, interval: 5 });
    expect([0, 10, 5].map((wait) => (host.run(wait), nic.linkUp))).to.deep.equal([false, true, false]);
    nic.faults.clear();
    host.run();
    expect([nic.linkUp, host.interrupts.length]).to.deep.equal([true, 4]);
  },
  "tx-lose-interrupt": inBoth((format, name) => {
    const { rig, host, tx } = withFault(up(format), name);
    rig.arm(0);
    tx.send(udp());
    expect([tx.completed(), host.interrupts]).to.deep.equal([1, []]);
    tx.send(udp());
    expect(host.interrupts).to.deep.equal([0]);
  }),
  "tx-lose-completion": inBoth((format, name) => {
    const { rig, nic, host, tx, wire } = withFault(up(format), name, { skip: 1 });
    for (let i = 0; i < 3; i++) tx.post(udp());
    tx.flush();
    expect([wire.length, tx.completed()]).to.deep.equal([3, rig.dqo ? 2 : 1]);
    nic.faults.clear();
    host.run();
    expect(tx.completed()).to.equal(rig.dqo ? 2 : 3);
  }),
  "tx-hold-completions": inBoth((format, name) => {
    const { rig, nic, host, tx, wire } = withFault(up(format), name, { queue: 0 });
    const other = rig.tx(1);
    for (const queue of [tx, other, tx]) queue.send(udp());
    host.run();
    expect([wire.length, tx.completed(), other.completed()]).to.deep.equal([3, 0, 1]);
    nic.faults.clear();
    host.run();
    expect(tx.completed()).to.equal(2);
  }),
  "tx-miss-no-reinjection": (name) =>
    expect(completionsUnder(name)).to.deep.equal([
      [4, 2],
      [1, 6],
    ]),
  "tx-lose-descriptor-completion": (name) => expect(completionsUnder(name)).to.deep.equal([[2, 6]]),
  "tx-bad-tag": (name) =>
    expect(completionsUnder(name)).to.deep.equal([
      [4, 2],
      [2, 0x7fff],
      [2, 6],
    ]),
  "tx-stale-tag": (name) =>
    expect(completionsUnder(name)).to.deep.equal([
      [4, 2],
      [2, 6],
      [2, 6],
    ]),
  "tx-unknown-completion": (name) =>
    expect(completionsUnder(name)).to.deep.equal([
      [4, 2],
      [7, 6],
      [2, 6],
    ]),
  "rx-bad-buffer-id": (name) => expect(idsUnder(name)).to.deep.equal([0xffff, 0x8001]),
  "rx-unposted-buffer-id": (name) => expect(idsUnder(name)).to.deep.equal([0, 0x8001]),
  "rx-error": inBoth((format, name) => {
    const { nic, rx } = withFault(up(format), name, { buffer: 3 });
    for (const length of [60, 8000, 5000]) nic.receive(counting(length));
    withFault({ nic }, name).nic.receive(counting(3000));
    expect(
      rx
        .entries()
        .map(({ error }) => Number(error))
        .join(""),
    ).to.equal("0" + "0010" + "000" + "11");
  }),
  "rx-half-frame"(name) {
    const { nic, rx } = withFault(upGqi(), name);
    for (const length of [60, 8000, 60]) nic.receive(counting(length));
    expect(rx.entries().map(({ last }) => last)).to.deep.equal([true, false, false]);
  },
  "rx-skip-sequence"(name) {
    const { nic, host, rx } = withFault(upGqi(), name);
    nic.receive(udp());
    expect([rx.entries(), host.at(rx.filledRing)[63] & 7]).to.deep.equal([[], 2]);
  },
  "rx-bad-length": inBoth((format, name) => {
    const { nic, rx } = withFault(up(format), name);
    nic.receive(udp());
    expect(rx.entries()[0].length).to.equal(2049);
  }),
  "tx-counter-overrun"(name) {
    const { tx } = withFault(upGqi(), name);
    tx.send(udp());
    expect(tx.counter.readUInt32BE()).to.equal(2);
  },
  "describe-option-overrun"(name) {
    const { reply, end } = described(name);
    expect(reply.readUInt16BE(32)).to.be.below(end);
  },
  "describe-short-option": (name) =>
    expect([...described(name).options.values()].map(({ body }) => body.length)).to.deep.equal([0, 12, 8]),
  "describe-required-mask"(name) {
    expect([...described(name, { option: 8 }).options.values()].map(({ required }) => required !== 0)).to.deep.equal([
      false,
      false,
      true,
    ]);
  },
  "describe-no-format": (name) => expect([...described(name).options.keys()]).to.deep.equal([6, 8]),
  "too-few-pages": (name) => expect(described(name, { pages: 9 }).reply.readBigUInt64BE()).to.equal(9n),
  "too-few-vectors"(name) {
    const rig = withFault(new Rig(), name);
    expect(rig.read(0x08) + rig.read(0x0c) + 1).to.be.above(rig.nic.description.msix.vectors);
  },
  "rx-corrupt": inBoth((format, name) => {
    const { nic, rx } = withFault(up(format), name);
    nic.receive(tcp({ payload: 4 }));
    expect(rx.entries()[0]).to.deep.include({ good: true, data: spoiled(tcp({ payload: 4 }), -1) });
  }),
  "write-after-destroy"(name) {
    const { rig, host, rx } = withFault(upGqi(), name);
    rig.command(0x08);
    expect(host.at(rx.filledRing)[0]).to.equal(0);
    host.run();
    expect(host.at(rx.filledRing)[0]).to.equal(0xff);
  },
};

function completionsUnder(name: FaultName) {
  const { host, tx } = withFault(upDqo(), name);
  tx.send(udp(), { tag: 6, report: true });
  host.run();
  return tx.pairs();
}

function idsUnder(name: FaultName) {
  const { nic, rx } = withFault(upDqo(), name);
  nic.receive(udp());
  nic.receive(udp());
  return rx.entries().map(({ id }) => id);
}

describe("gvnic faults", () => {
  forbidViolations();

  for (const { id, name, summary } of FAULTS) it(`${id} ${name} ${summary}`, () => void TESTS[name](name));

  it("has F1 to F26", () => {
    expect([...new Set(FAULTS.map(({ id }) => id))]).to.deep.equal(range(26).map((i) => `F${i + 1}`));
  });

  it("refuses a bad name or value, and changes nothing", () => {
    const { faults } = new Rig().nic;
    expect(() => faults.set("toString")).to.throw(RangeError, 'unknown fault "toString"');
    expect(() => faults.set("F12")).to.throw(RangeError, "use admin-fail, admin-no-status");
    expect(() => faults.set("admin-fail", { queue: 1 })).to.throw(RangeError, 'no parameter "queue"');
    for (const count of [-1, 1.5, "", "often", NaN])
      expect(() => faults.set("admin-fail", { count })).to.throw("count must be");
    expect(() => faults.set("link-flap", { count: 0 })).to.throw("from 1 to");
    expect(faults.active()).to.deep.equal([]);
  });

  it("lists what is set, and remembers how often it fired", () => {
    const { nic } = withFault(upGqi(), "f22");
    nic.receive(udp());
    const params = { count: 1, skip: 0, chance: 1, queue: -1, buffer: 0 };
    expect(nic.faults.active()).to.deep.equal([{ id: "F22", name: "rx-error", params, fired: 1, spent: true }]);
    nic.faults.clear("rx-error");
    expect([nic.faults.active(), nic.faults.fired()]).to.deep.equal([[], { "rx-error": 1 }]);
  });

  it("lets the seed decide every chance", () => {
    const errors = (seed: number) => {
      const { nic, rx } = withFault(upGqi({ seed }), "rx-error", { count: 0, chance: 0.5 });
      for (let i = 0; i < 40; i++) nic.receive(udp());
      return rx.entries().map(({ error }) => error);
    };
    expect(errors(1)).to.deep.equal(errors(1)).and.not.deep.equal(errors(2));
  });

  for (const format of BOTH) {
    it(`${format}: loses nothing with every legal fault of the data path at once`, () => {
      const { rig, nic, host, tx, rx, wire } = up(format, {}, { rsc: true });
      for (const { name, legality, trigger } of FAULTS) {
        if (legality === "legal" && ["tx", "rx", "interrupt"].includes(trigger)) nic.faults.set(name, { chance: 0.3 });
      }
      const frames = range(12).map((ipId) => udp({ ipId, payload: 300 * ipId }));
      for (let round = 1; round <= 30; round++) {
        for (const frame of frames) {
          tx.send(frame);
          nic.receive(frame);
          host.run(300);
        }
        host.run();
        for (const block of [tx.block, rx.block]) rig.arm(block);
        expect(
          Buffer.concat([...wire.splice(0), ...rx.frames()]).equals(Buffer.concat([...frames, ...frames])),
        ).to.equal(true);
        expect(tx.completed()).to.equal(12 * round);
      }
    });
  }
});
