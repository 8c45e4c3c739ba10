import { expect } from "chai";
import fc from "fast-check";
import { chainToBytes } from "../../../sys/kern/mbufBytes";
import { arp, ping, tcp, udp } from "../../support/frames";
import { chain, expectFrames, noise, offloaded, segments, shape, sum, tso } from "./packets";
import { FORMATS, inEach, JUMBO_MTU, liveMbufs, running } from "./vm";

const between = (min: number, max: number) => fc.integer({ min, max });

/** Sizes gather where the driver changes its mind: at the copybreak, and at the ends of buffers. */
const size = fc.oneof(between(0, 300), between(1950, 2060), between(0, 8800));

const frames = fc.record({
  build: fc.constantFrom(udp, tcp, ping, arp, ({ payload }) => Uint8Array.of(...arp().fill(0x88, 12), ...payload)),
  ipv6: fc.boolean(),
  size,
  salt: between(0, 9000),
});

/** The lengths of a chain's first mbufs, which may be empty or split a header, and that of the rest. */
const shapes = fc.record({ head: fc.array(between(0, 70), { maxLength: 14 }), piece: between(300, 4096) });

const packets = fc.record({
  frame: frames,
  cut: shapes,
  offload: fc.constantFrom("none", "checksum", "tso"),
  flowid: fc.option(between(0, 0x7fffffff), { nil: undefined }),
});

function frameOf({ build, ipv6, size, salt }) {
  return build({ ipv6, payload: noise(size, salt) });
}

function lengthsOf(total: number, { head, piece }) {
  return shape(total, piece, ...head.filter((_, i) => sum(head.slice(0, i + 1)) <= total));
}

/** A packet for the driver, and what it must become on the wire. */
function packetOf({ frame: fields, cut, offload, flowid }) {
  if (offload === "tso") {
    const [length, mss, headers] = [1500 + fields.size, 200 + (fields.salt % 1200), { ipv6: fields.ipv6 }];
    return { m: tso(length, mss, headers, (total) => lengthsOf(total, cut)), wire: segments(length, mss, headers) };
  }
  const frame = frameOf(fields);
  const make = offload === "checksum" && [tcp, udp].includes(fields.build) ? offloaded : chain;
  return { m: make(frame, { lengths: lengthsOf(frame.length, cut), ...(flowid && { flowid }) }), wire: [frame] };
}

const AWKWARD = {
  gqi: { "ack-forgets-pending": {}, "event-at-ack": {}, "tx-late-read": { chance: 0.3 }, "rx-flags-once": {} },
  dqo: {
    "tx-reorder": {},
    "tx-late-read": { chance: 0.3 },
    "rx-reorder-buffers": {},
    "completion-coalesce": {},
    "rx-completion-trickle": { chance: 0.2 },
  },
};

describe("random traffic", () => {
  inEach(FORMATS, (format) => {
    [
      ["a prompt device", {}],
      ["a device that runs beside the driver", { races: 0.5, faults: { "tx-immediate": { chance: 0.3 } } }],
      ["a device that is late and out of order", { races: 0.2, faults: AWKWARD[format.slice(0, 3)] }],
    ].forEach(([device, setting], seed) => {
      // One machine takes all the cases in turn, so that they meet its rings in many states. So they are not shrunk.
      const start = () => running(format, { ...setting, seed, ifconfig: `-lro mtu ${JUMBO_MTU}` });
      const bursts = (arbitrary) =>
        fc.sample(fc.array(arbitrary, { maxLength: 60, size: "max" }), { seed, numRuns: 12 });

      it(`reaches the stack whole and in order from ${device}, and stays so while it is held`, async () => {
        const vm = await start();
        const kept = [];
        for (const [turn, burst] of bursts(frames).entries()) {
          const sent = burst.map(frameOf);
          vm.holding = turn % 3 === 0;
          await vm.expectReceives(...sent);
          if (vm.holding) kept.push(...sent);
        }
        expectFrames(vm.held.map(chainToBytes), kept);
        vm.release();
        expect([vm.log(), vm.leaf("rxq0.rx_dropped_pkt")]).to.deep.equal(["", 0]);
      });

      it(`leaves whole and in order through ${device}, in chains of any shape, and is all freed`, async () => {
        const vm = await start();
        const mbufs = liveMbufs();
        let count = 0;
        for (const burst of bursts(packets)) {
          const made = burst.map(packetOf);
          await vm.machine.board.run("sender", () => made.forEach(({ m }) => vm.transmit(m)));
          expectFrames(
            await vm.send(),
            made.flatMap(({ wire }) => wire),
          );
          count += made.length;
        }
        expect([vm.log(), vm.leaf("txq0.tx_packets"), liveMbufs()]).to.deep.equal(["", count, mbufs]);
      });
    });
  });
});
