import { expect } from "chai";
import fc from "fast-check";
import { QUEUE_FORMATS } from "../../../dev/gvnic/profiles";
import { sumBytes } from "../../../sys/libkern/checksum";
import { arp, ping, tcp, udp } from "../../support/frames";
import { holds } from "../../support/property";
import { asFragment, counting, range, spoiled } from "./packets";
import { forbidViolations, PASSED, up, upDqo, upGqi } from "./rig";

describe("gvnic receive", () => {
  forbidViolations();

  for (const format of QUEUE_FORMATS) {
    describe(format, () => {
      for (const atomicDma of [false, true]) {
        it(`delivers frames of any length, lap after lap (atomicDma ${atomicDma})`, () => {
          const { nic, rx } = up(format, { atomicDma });
          const length = fc.oneof(
            fc.integer({ min: 14, max: 8910 }),
            fc.constantFrom(2046, 2047, 2048, 2049, 4094, 4096),
          );
          holds(
            fc.array(length, { minLength: 1, maxLength: 8 }),
            (lengths) => {
              for (const each of lengths) expect(nic.receive(counting(each + 5), 3, each)).to.equal(null);
              const same = rx.frames().map((frame, i) => Buffer.compare(frame, counting(lengths[i] + 3).subarray(3)));
              expect(same).to.deep.equal(lengths.map(() => 0));
            },
            40,
          );
          expect(rx.head).to.be.above(3 * rx.size);
        });
      }

      it("never calls a frame good once any byte under a checksum has changed", () => {
        const { nic, rx } = up(format);
        const isGood = (frame: Uint8Array) => {
          nic.receive(frame);
          const [entry] = rx.entries();
          rx.refill();
          expect([Buffer.compare(entry.data, frame), entry.error]).to.deep.equal([0, false]);
          return entry.good;
        };
        for (const frame of [
          tcp({ payload: 5 }),
          udp({ payload: 5 }),
          tcp({ ipv6: true }),
          udp({ ipv6: true, payload: 1 }),
        ]) {
          expect(isGood(frame)).to.equal(true);
          for (let i = frame[12] === 0x86 ? 22 : 14; i < frame.length; i++)
            expect(isGood(spoiled(frame, i)), `byte ${i}`).to.equal(false);
        }
        expect(isGood(udp().fill(0, 40, 42))).to.equal(true);
        expect(isGood(udp({ ipv6: true }).fill(0, 60, 62))).to.equal(false);
        expect(isGood(udp({ vlan: 1 }))).to.equal(false);
        expect(isGood(tcp({ ipv6: true, extensions: [43] }).with(57, 1))).to.equal(false);
      });

      it("drops by reason, and takes no buffer for a frame that does not fit", () => {
        const { rig, nic, rx } = up(format);
        rig.command(0x0b, { 8: [4, 1], 16: [8, 8000] });
        const answers = [
          counting(13),
          counting(8015),
          udp({ vlan: 1, padTo: 8019 }),
          udp({ vlan: 1, padTo: 8018 }),
          udp(),
        ];
        expect(answers.map((frame) => nic.receive(frame))).to.deep.equal(["runt", "oversize", "oversize", null, null]);
        while (nic.wouldDrop(counting(8000)) === null) nic.receive(counting(8000));
        expect([nic.receive(counting(8000)), nic.receive(udp())]).to.deep.equal(["no-buffers", null]);
        nic.setLink(false);
        expect(nic.receive(udp())).to.equal("link-down");
        expect(nic.counters.rx.drops).to.include({ runt: 1, oversize: 2, "no-buffers": 1, "link-down": 1 });
        expect(rx.frames()).to.have.length(nic.counters.rx.frames);
        expect(() => nic.receive(udp(), 1, 42)).to.throw(RangeError);
      });

      it("counts no drop for an offered frame that must wait, and does for one that can never come in", () => {
        const { nic, rx } = up(format, {}, { empty: true });
        expect([nic.offer(udp()), nic.offer(counting(13))]).to.deep.equal(["no-buffers", "runt"]);
        expect(nic.counters.rx.drops).to.include({ "no-buffers": 0, runt: 1 });
        rx.refill();
        expect(nic.offer(udp())).to.equal(null);
        expect(rx.frames()).to.deep.equal([udp()]);
      });

      it("lets no frame, however long, spill over the card's memory", () => {
        const { nic, rx } = up(format);
        expect(nic.receive(udp({ padTo: 2 ** 21 }).fill(0xff, 100))).to.equal("oversize");
        nic.receive(udp());
        expect(rx.frames()).to.deep.equal([udp()]);
      });

      it("tells a waiting wire, once, that buffers were posted", () => {
        const { nic, host, rx } = up(format, {}, { empty: true });
        const answers: unknown[] = [];
        nic.onRoom = () => answers.push(nic.receive(udp()));
        expect(nic.wouldDrop(udp())).to.equal("no-buffers");
        rx.refill();
        expect(answers).to.deep.equal([]);
        host.run();
        expect(rx.frames()).to.deep.equal([udp()]);
        host.run();
        expect(answers).to.deep.equal([null]);
      });
    });
  }

  describe("GQI", () => {
    it("gives the type, and the true sum of good TCP and UDP only", () => {
      const { nic, rx } = upGqi();
      const summed = [tcp({ payload: 1 }), udp({ ipv6: true, payload: 7 }), udp({ payload: 1, padTo: 60 }).fill(9, 43)];
      for (const frame of [...summed, ping(), asFragment(udp()), arp()]) nic.receive(frame);
      const sums = summed.map((frame) => sumBytes(frame, 14, frame.length - 14));
      const entries = rx.entries();
      expect(entries.map(({ flags }) => flags)).to.deep.equal([0x280, 0x500, 0x480, 0x80, 0xc0, 0]);
      expect(entries.map(({ sum }) => sum)).to.deep.equal([...sums, 0, 0, 0]);
    });

    it("shows a frame all at once, by a write of one byte", () => {
      const { nic, host, rx } = upGqi();
      const sightings: number[][] = [];
      host.afterWrite = (_address, length) => {
        const seen = rx.entries().length;
        if (seen > 0) sightings.push([seen, length]);
      };
      nic.receive(counting(8000));
      expect(sightings).to.deep.equal([[4, 1]]);
    });

    it("counts across 2^32", () => {
      const { nic, host, rx } = upGqi();
      expect(() => nic.fastForward("rxq0", 5)).to.throw(RangeError, "whole laps");
      nic.fastForward("rxq0", (rx.head = 2 ** 32 - 64));
      for (let ipId = 0; ipId < 100; ipId++) {
        nic.receive(udp({ ipId }));
        expect(rx.frames()).to.deep.equal([udp({ ipId })]);
      }
      host.run();
      expect(rx.counter.readUInt32BE()).to.equal(36);
    });
  });

  describe("DQO", () => {
    it("gives packet types that its map explains", () => {
      const { rig, nic, host, rx } = upDqo();
      rig.command(0x0e, { 8: [8, 2048], 16: [8, rig.scratch] });
      for (const frame of [arp(), tcp(), udp({ ipv6: true }), ping(), ping({ ipv6: true }), asFragment(udp())])
        nic.receive(frame);
      const types = rx.entries().map(({ ptype, good }) => [...host.at(rig.scratch + 2 * ptype, 2), good].join());
      expect(types).to.deep.equal(["1,0,false", "2,2,true", "3,3,true", "2,4,true", "3,4,true", "2,0,true"]);
    });

    it("says which checksum is bad, ICMP's included", () => {
      const { nic, rx } = upDqo();
      for (const frame of [spoiled(tcp(), 24), spoiled(ping(), -1), spoiled(ping({ ipv6: true }), 30)])
        nic.receive(frame);
      expect(rx.entries().map(({ raw }) => raw[8])).to.deep.equal([0x1b, 0x2b, 0x2b]);
    });

    it("has a completion whole in memory before its generation changes", () => {
      const { nic, host, rx } = upDqo();
      const states: Buffer[] = [];
      host.afterWrite = () => states.push(Buffer.from(host.at(rx.filledRing, 32)));
      nic.receive(udp());
      const [before, after] = states.slice(-2);
      expect([after[5], [...before]]).to.deep.equal([0x40, [...after].with(5, 0)]);
    });

    it("splits TCP and UDP headers off when it offers that", () => {
      const { nic, rx } = upDqo({ profile: "full", queues: 1 }, { headerSplit: true });
      const frames = [tcp({ payload: 2048 }), udp(), ping()];
      for (const frame of frames) nic.receive(frame);
      const entries = rx.entries();
      expect(entries.map(({ headerLength, length }) => [headerLength, length])).to.deep.equal([
        [54, 2048],
        [42, 0],
        [0, 98],
      ]);
      expect(entries.map(({ data }) => data)).to.deep.equal(frames);
    });
  });

  describe("RSS", () => {
    it("steers an oversize frame by its ports, however far in they lie", () => {
      const { rig, nic } = upDqo({ queues: 3 });
      rig.rx(1);
      rig.rx(2);
      const queues: unknown[] = [];
      nic.onTrace((event) => (event.kind === "drop" || event.kind === "frame") && queues.push(event.queue));
      const longOptions = range(5).flatMap((i) => [i < 4 ? 60 : 17, 255, ...Array(2046).fill(0)]);
      for (const srcPort of range(8)) {
        const short = udp({ ipv6: true, srcPort });
        const long = Buffer.from([...short.subarray(0, 54), ...longOptions, ...short.subarray(54)]);
        long.writeUInt16BE(long.length - 54, 18);
        long[20] = 60;
        expect([nic.receive(long), nic.receive(short)]).to.deep.equal(["oversize", null]);
        expect(queues.at(-2)).to.equal(queues.at(-1));
      }
      expect(new Set(queues).size).to.be.above(1);
    });

    const published = [
      ["66.9.149.187", 2794, "161.142.100.80", 1766, 0x323e8fc2, 0x51ccc178],
      ["199.92.111.2", 14230, "65.69.140.83", 4739, 0xd718262a, 0xc626b0ea],
      ["24.19.198.95", 12898, "12.22.207.184", 38024, 0xd2d0a5de, 0x5c2b394a],
      ["3ffe:2501:200:1fff::7", 2794, "3ffe:2501:200:3::1", 1766, 0x2cc18cd5, 0x40207d3d],
      ["3ffe:501:8::260:97ff:fe40:efab", 14230, "ff02::1", 4739, 0x0f0c461c, 0xdde51bbf],
    ] as const;

    for (const format of ["gqi-qpl", "dqo-rda"] as const) {
      it(`${format}: gives Microsoft's verification values, and steers by them`, () => {
        const { rig, nic, rx } = up(format, { queues: 3 });
        const queues = [rx, rig.rx(1), rig.rx(2)];
        for (const [src, srcPort, dst, dstPort, plain, withPorts] of published) {
          const flow = { src, srcPort, dst, dstPort };
          for (const [frame, hash] of [
            [tcp(flow), withPorts],
            [udp(flow), withPorts],
            [ping(flow), plain],
          ] as const) {
            nic.receive(frame);
            expect(queues[(hash % 128) % 3].entries().map((entry) => entry.hash)).to.deep.equal([hash]);
          }
        }
      });
    }

    it("takes a key, a table and hash types, and gives them back", () => {
      const { rig, nic, host } = upDqo();
      const second = rig.rx(1);
      const [key, table, reply] = range(3).map(() => host.allocate(4096));
      // With this key the hash is the source address, its bits reversed.
      host.at(key).set([0, 0, 0, 1]);
      for (let i = 0; i < 128; i++) host.at(table).writeUInt32BE(1, 4 * i);
      expect(rig.command(0x0a, { 8: [2, 0x02], 10: [1, 1], 12: [2, 40], 16: [8, key] })).to.equal(PASSED);
      expect(rig.command(0x0a, { 14: [2, 128], 24: [8, table] })).to.equal(PASSED);
      nic.receive(udp({ src: "192.0.0.0" }));
      expect(second.entries()[0].hash).to.equal(3);
      rig.command(0x12, { 8: [8, 4096], 16: [8, reply] });
      expect(host.at(reply, 560)).to.deep.equal(
        Buffer.concat([Buffer.from("0000023000020100", "hex"), host.at(key, 40), host.at(table, 512)]),
      );
      rig.command(0x08, { 8: [4, 1] });
      expect(nic.receive(udp())).to.equal(null);
    });
  });

  describe("RSC", () => {
    const stream = counting(60_000);
    const segment = (from: number, length: number, fields = {}) =>
      tcp({ seq: from, payload: stream.slice(from, from + length), ...fields });

    function burst(frames: Uint8Array[], rsc = true) {
      const { nic, host, rx } = upDqo({}, { rsc });
      for (const frame of frames) expect(nic.receive(frame)).to.equal(null);
      host.run();
      expect(nic.counters.rx.frames).to.equal(frames.length);
      return { nic, rx };
    }

    for (const ipv6 of [false, true]) {
      it(`merges a burst into the frame that a stack would have built (IPv${ipv6 ? 6 : 4})`, () => {
        const { nic, rx } = burst([
          segment(0, 501, { ipv6 }),
          segment(501, 501, { ipv6 }),
          segment(1002, 501, { ipv6, flags: 0x18 }),
        ]);
        const [merged, ...rest] = rx.entries();
        expect([merged.data, merged.segmentLength, merged.good, rest]).to.deep.equal([
          segment(0, 1503, { ipv6, flags: 0x18 }),
          501,
          true,
          [],
        ]);
        expect(nic.counters.rx).to.include({ rscFrames: 1, rscMerges: 2 });
      });
    }

    it("keeps flows apart, leaves out padding, and stops at a shorter segment", () => {
      const other = { srcPort: 9 };
      const { rx } = burst([
        segment(0, 2, { padTo: 60 }),
        segment(0, 9, other),
        segment(2, 1, { padTo: 60 }),
        segment(9, 9, other),
        segment(3, 1),
      ]);
      expect(rx.frames()).to.have.deep.members([segment(0, 3), segment(0, 18, other), segment(3, 1)]);
    });

    it("leaves alone, and in order, what may not be merged", () => {
      const changes = [
        { ack: 2 },
        { window: 1 },
        { tos: 4 },
        { ttl: 3 },
        { flags: 0x11 },
        { timestamps: [1, 1] },
        { ipOptions: [1] },
      ];
      const seconds = [
        segment(11, 10),
        segment(10, 11),
        segment(10, 0),
        spoiled(segment(10, 10), -1),
        asFragment(segment(10, 10)),
      ];
      for (const second of [...seconds, ...changes.map((change) => segment(10, 10, change))]) {
        expect(burst([segment(0, 10), second]).rx.frames()).to.deep.equal([segment(0, 10), second]);
      }
      expect(burst([segment(0, 10), segment(10, 10)], false).rx.frames()).to.have.length(2);
    });

    it("takes at most 19 buffers for a frame, and never accepts more than it has buffers for", () => {
      const { nic, host, rx } = upDqo({}, { rsc: true });
      let accepted = 0;
      while (nic.receive(tcp({ seq: 1400 * accepted, payload: 1400 })) === null) accepted++;
      host.run();
      const payloads = rx.frames().map(({ length }) => (length - 54) / 1400);
      expect(payloads).to.deep.equal([27, 27, accepted - 54]);
    });

    it("counts a merge as dropped when its queue goes", () => {
      const { rig, nic, host, rx } = upDqo({}, { rsc: true });
      nic.receive(segment(0, 10));
      nic.receive(segment(10, 10));
      rig.command(0x08);
      host.run();
      expect([rx.entries(), nic.counters.rx.drops["no-queue"]]).to.deep.equal([[], 2]);
    });
  });
});
