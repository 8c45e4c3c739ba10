import { expect } from "chai";
import fc from "fast-check";
import { QUEUE_FORMATS } from "../../../dev/gvnic/profiles";
import { ping, tcp, udp } from "../../support/frames";
import { holds } from "../../support/property";
import { asFragment, counting, range, seeded, tsoPacket } from "./packets";
import { forbidViolations, up, upDqo, upGqi } from "./rig";

describe("gvnic transmit", () => {
  forbidViolations();

  for (const format of QUEUE_FORMATS) {
    describe(format, () => {
      for (const atomicDma of [false, true]) {
        it(`sends and completes frames of any shape, lap after lap (atomicDma ${atomicDma})`, () => {
          const { tx, wire } = up(format, { atomicDma });
          const shape = fc.tuple(fc.integer({ min: 17, max: 8914 }), fc.integer({ min: 1, max: 200 }), fc.boolean());
          let sent = 0;
          holds(
            fc.array(shape, { minLength: 1, maxLength: 8 }),
            (batch) => {
              for (const [length, cut, metadata] of batch) tx.post(counting(length), { cuts: [cut], metadata });
              tx.flush();
              const frames = wire.splice(0);
              expect(frames.map((frame, i) => Buffer.compare(frame, counting(batch[i][0])))).to.deep.equal(
                batch.map(() => 0),
              );
              expect(tx.completed()).to.equal((sent += batch.length));
            },
            130,
          );
          expect(sent).to.be.above(2 * tx.size);
        });
      }

      it("does nothing inside the doorbell write", () => {
        const { tx, wire } = up(format);
        tx.post(udp());
        tx.ring();
        expect([wire, tx.completed()]).to.deep.equal([[], 0]);
      });

      it("fills in checksums when asked, and only then", () => {
        const { tx, wire } = up(format);
        const cases = [
          [tcp({ payload: 101 }), 14, 34, 16],
          [udp({ payload: 3, ipOptions: [1, 1, 1, 1] }), 14, 38, 6],
          [tcp({ payload: 9, vlan: 5 }), 18, 38, 16],
          [udp({ payload: 50, ipv6: true, extensions: [0, 60] }), 14, 70, 6],
        ] as const;
        for (const [frame, l3, l4, field] of cases) {
          const bare = seeded(frame, l4, field, { l3 });
          tx.send(bare, { checksum: [l4, field] });
          tx.send(bare);
          expect(wire.splice(0)).to.deep.equal([frame, bare]);
        }
      });

      it("sends a UDP checksum of 0 as 0xffff", () => {
        const { tx, wire } = up(format);
        const frame = udp({ payload: udp({ payload: new Uint8Array(2) }).slice(40, 42) });
        tx.send(seeded(frame, 34, 6), { checksum: [34, 6] });
        expect([wire[0][40], wire[0][41]]).to.deep.equal([0xff, 0xff]);
      });

      it("cuts a TSO packet into the frames that a stack would have built", () => {
        const { rig, nic, tx, wire } = up(format);
        const [FIN, PSH, ACK, CWR] = [0x01, 0x08, 0x10, 0x80];
        holds(
          fc.tuple(fc.boolean(), fc.integer({ min: 88, max: 8000 }), fc.integer({ min: 1, max: 20000 })),
          ([ipv6, mss, total]) => {
            const payload = counting(total);
            const common = { ipv6, timestamps: [1, 2] as const };
            const [seq, ipId] = [2 ** 32 - 3000, 0xfffe];
            tx.send(...tsoPacket(rig.dqo, mss, { ...common, seq, ipId, payload, flags: FIN | PSH | ACK | CWR }));
            const expected = range(Math.ceil(total / mss)).map((i) => {
              const flags = ACK | (i === 0 ? CWR : 0) | ((i + 1) * mss >= total ? FIN | PSH : 0);
              return tcp({
                ...common,
                flags,
                seq: seq + i * mss,
                ipId: ipId + i,
                payload: payload.slice(i * mss, (i + 1) * mss),
              });
            });
            expect(wire.splice(0).map((frame, i) => Buffer.compare(frame, expected[i]))).to.deep.equal(
              expected.map(() => 0),
            );
          },
          20,
        );
        expect(nic.counters.tx).to.include({ tsoPackets: 20, tsoSegments: nic.counters.tx.frames });
      });

      it("drops what the wire cannot carry, and still completes it", () => {
        const { rig, nic, tx, wire } = up(format);
        tx.send(counting(rig.dqo ? 16 : 13));
        tx.send(counting(8896 + 19));
        nic.setLink(false);
        tx.send(udp());
        expect([wire, tx.completed()]).to.deep.equal([[], 3]);
        expect({ ...nic.counters.tx.drops }).to.deep.equal({ runt: 1, oversize: 1, "link-down": 1, violation: 0 });
      });

      it("can be wired to itself", () => {
        const { rig, nic, tx, rx } = up(format);
        nic.sink = (bytes, offset, length) => nic.receive(bytes, offset, length);
        tx.post(udp());
        tx.send(...tsoPacket(rig.dqo, 1000, { payload: new Uint8Array(1500) }));
        const segments = [
          tcp({ payload: new Uint8Array(1000) }),
          tcp({ payload: new Uint8Array(500), seq: 1001, ipId: 1 }),
        ];
        expect([rx.frames(), tx.completed()]).to.deep.equal([[udp(), ...segments], 2]);
      });
    });
  }

  it("GQI: counts across 2^32, with every slot in use", () => {
    const { nic, tx, wire } = upGqi();
    nic.fastForward("txq0", (tx.tail = 2 ** 32 - 101));
    for (let i = 0; i < 128; i++) tx.post(udp({ ipId: i }), { cuts: [20] });
    tx.flush();
    expect(wire).to.deep.equal(range(128).map((ipId) => udp({ ipId })));
    expect(tx.counter.readUInt32BE()).to.equal(155);
  });

  it("DQO: sends a descriptor completion only for report_event", () => {
    const { rig, tx } = upDqo();
    tx.send(udp(), { tag: 7 });
    tx.send(udp(), { tag: 8, report: true });
    expect(tx.pairs()).to.deep.equal([
      [2, 7],
      [4, 4],
      [2, 8],
    ]);
    expect(() => rig.nic.fastForward("txq0", 1)).to.throw(RangeError, "DQO");
  });

  it("DQO: takes a TSO packet above 64 KiB, whose IP length is 0", () => {
    const { tx, wire } = upDqo();
    tx.send(...tsoPacket(true, 8000, { ipv6: true, payload: new Uint8Array(200_000) }));
    expect(wire).to.have.length(25);
    expect(Buffer.compare(wire[24], tcp({ ipv6: true, seq: 192_001, payload: new Uint8Array(8000) }))).to.equal(0);
  });

  it("DQO: sends what is not whole TCP or UDP as it is, though asked for a checksum", () => {
    const { tx, wire } = upDqo();
    const frames = [ping(), asFragment(udp({ payload: 8 })), counting(60)];
    for (const frame of frames) tx.send(frame, { checksum: [34, 6] });
    expect(wire).to.deep.equal(frames);
  });
});
