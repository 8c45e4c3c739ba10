import { expect } from "chai";
import { isClean } from "../../../share/replay/result";
import { formatSummary } from "../../../share/replay/summary";
import { chainFromBytes, chainToBytes } from "../../../sys/kern/mbufBytes";
import { m_freem } from "../../../sys/kern/mbuf";
import { CSUM_DATA_VALID } from "../../../sys/kern/mbufFlags";
import { arrayOf } from "../../../sys/libkern/cIdioms";
import { fillChecksums } from "../../../sys/netinet/frameChecksums";
import { parseFrame } from "../../../sys/netinet/frameLayout";
import { TH_ACK, TH_FIN } from "../../../sys/netinet/tcp";
import { tcp, udp } from "../../support/frames";
import { flipped, replayFrames } from "./support";

const oneFlow = arrayOf(5, (i) => udp({ ipId: i, payload: 100 }));
const segment = (i, fields = {}) => tcp({ seq: 1000 * i, payload: 1000, ...fields });

/** Replays one way, and hands the verifier what `tamper` makes of each frame that comes out, numbered from 1. */
async function tampered(direction, frames, tamper, options = {}) {
  let count = 0;
  const onPort = (port) => {
    const { farEnd, ifp } = port;
    const { if_input } = ifp;
    port.farEnd = (bytes, offset, length) => {
      for (const frame of tamper(bytes.slice(offset, offset + length), ++count)) farEnd(frame, 0, frame.length);
    };
    ifp.if_input = (_, m) => {
      for (const frame of tamper(chainToBytes(m), ++count)) if_input(ifp, chainFromBytes(frame));
      m_freem(m);
    };
  };
  const settings = { formats: ["gqi-qpl"], directions: [direction], queues: 1, onPort, ...options };
  const [run] = (await replayFrames(frames, settings)).runs;
  expect(run.delivered + run.mismatched).to.equal(frames.length);
  return { mismatched: run.mismatched, ...run.firstMismatch };
}

const only = (number, change) => (frame, count) => (count === number ? change(frame) : [frame]);

/** Puts a frame after the one that follows it. */
function delay(number) {
  let held;
  return (frame, count) => (count === number ? ((held = frame), []) : count === number + 1 ? [frame, held] : [frame]);
}

function withChecksums(frame) {
  fillChecksums(parseFrame(frame));
  return frame;
}

describe("replay's verifier", () => {
  it("finds the byte that the device corrupts, in every format", async () => {
    const onPort = (port) => port.device.faults.set("rx-corrupt", { skip: 2 });
    const result = await replayFrames(oneFlow, { directions: ["rx"], onPort });
    for (const run of result.runs) {
      expect(run).to.deep.include({ delivered: 4, firstMismatch: { frame: 3, kind: "changed", offset: 141 } });
    }
    expect(isClean(result)).to.equal(false);
    expect(formatSummary(result)).to.include("dqo-rda rx: 1 mismatched; first, frame 3 was changed at offset 141");
  });

  it("gives no excuse to a frame that the driver drops for an error", async () => {
    const onPort = (port) => port.device.faults.set("rx-error", { skip: 1 });
    for (const run of (await replayFrames(oneFlow, { directions: ["rx"], onPort })).runs) {
      expect(run).to.deep.include({
        delivered: 4,
        dropped: {},
        firstMismatch: { frame: 2, kind: "lost", offset: null },
      });
      expect(run.driver.drops).to.equal(1);
    }
  });

  it("does not call a frame oversize when it was lost for another reason", async () => {
    const frames = [udp({ payload: 2000 }), udp()];
    const { runs } = await replayFrames(frames, { mtu: 1500, onPort: (port) => port.device.setLink(false) });
    for (const run of runs) expect(run).to.deep.include({ mismatched: 2, dropped: {} });
  });

  it("does not call a frame vlan unless the driver counted it", async () => {
    const onPort = ({ ifp }) => (ifp.if_transmit = (_, m) => (m_freem(m), 0));
    const { runs } = await replayFrames([udp({ vlan: 1 })], { directions: ["tx"], onPort });
    for (const run of runs) expect(run).to.deep.include({ mismatched: 1, dropped: {} });
  });

  it("reports a leak at shutdown", async () => {
    const result = await replayFrames(oneFlow, { formats: ["dqo-rda"], onPort: () => chainFromBytes(udp()) });
    expect(isClean(result)).to.equal(false);
    expect(formatSummary(result)).to.match(/leak: .*mbuf/);
  });

  it("finds a bad checksum that is marked good", async () => {
    const onPort = ({ ifp }) => {
      const { if_input } = ifp;
      ifp.if_input = (_, m) => ((m.m_pkthdr.csum_flags |= CSUM_DATA_VALID), if_input(ifp, m));
    };
    const frames = [segment(0), flipped(segment(1), 100), flipped(segment(2), 24)];
    const options = { formats: ["dqo-qpl"], directions: ["rx"] };
    expect(isClean(await replayFrames(frames, options))).to.equal(true);
    const [run] = (await replayFrames(frames, { ...options, onPort })).runs;
    expect(run).to.deep.include({ mismatched: 2, firstMismatch: { frame: 2, kind: "marked-good", offset: null } });
  });

  for (const direction of ["rx", "tx"]) {
    const cases = [
      ["a changed address", only(2, (frame) => [flipped(frame, 29)]), "changed", 29],
      ["a shortened frame", only(2, (frame) => [frame.subarray(0, 141)]), "changed", 141],
      ["a lengthened frame", only(2, (frame) => [Uint8Array.of(...frame, 0)]), "changed", 142],
      ["a repeated frame", only(2, (frame) => [frame, frame]), "repeated", null],
      ["a lost frame", only(2, () => []), "lost", null],
      ["a reordered flow", delay(2), "reordered", null],
    ];
    for (const [title, tamper, kind, offset] of cases) {
      it(`finds ${title} on ${direction}`, async () => {
        expect(await tampered(direction, oneFlow, tamper)).to.deep.equal({ mismatched: 1, frame: 2, kind, offset });
      });
    }
  }

  it("lets different flows pass each other", async () => {
    const frames = arrayOf(3, (srcPort) => udp({ srcPort }));
    expect(await tampered("tx", frames, delay(1))).to.deep.equal({ mismatched: 0 });
  });

  it("on receive, lets a frame pass only those of its flow that RSS may steer otherwise", async () => {
    const routed = flipped(tcp({ ipv6: true, extensions: [43] }), 59, 1);
    const atomicFragment = tcp({ ipv6: true, extensions: [44] });
    expect(await tampered("rx", [routed, atomicFragment], delay(1))).to.deep.equal({ mismatched: 0 });
    expect(await tampered("rx", [routed, flipped(routed, 66)], delay(1))).to.include({ kind: "reordered" });
  });

  it("counts identical frames", async () => {
    const frames = Array(4).fill(udp({ payload: 10 }));
    expect(
      await tampered(
        "tx",
        frames,
        only(2, () => []),
      ),
    ).to.include({ mismatched: 1, kind: "lost" });
    expect(
      await tampered(
        "tx",
        frames,
        only(2, (f) => [f, f]),
      ),
    ).to.include({ mismatched: 1, kind: "repeated" });
    expect(
      await tampered(
        "tx",
        frames,
        only(2, (f) => [flipped(f, 50)]),
      ),
    ).to.include({ mismatched: 1, frame: 2 });
  });

  describe("on TSO", () => {
    const frames = Array(2).fill(tcp({ payload: 5000, flags: TH_ACK | TH_FIN }));
    const cases = [
      ["changed data under a right checksum", only(2, (f) => [withChecksums(flipped(f, 700))]), "changed", 700],
      ["a wrong TCP checksum", only(2, (f) => [flipped(f, 51)]), "changed", 50],
      ["a wrong IP checksum", only(2, (f) => [flipped(f, 24)]), "changed", 24],
      ["an early FIN", only(2, (f) => [withChecksums(flipped(f, 47, TH_FIN))]), "changed", 47],
      ["a missing FIN", only(4, (f) => [withChecksums(flipped(f, 47, TH_FIN))]), "changed", 47],
      ["a lost segment", only(2, () => []), "lost", null],
      ["a repeated segment", only(2, (f) => [f, f]), "repeated", null],
    ];
    for (const [title, tamper, kind, offset] of cases) {
      it(`finds ${title}`, async () => {
        const found = await tampered("tx", frames, tamper, { offload: true, mtu: 1500 });
        expect(found).to.deep.equal({ mismatched: 1, frame: 1, kind, offset });
      });
    }

    it("finds a checksum that the device left unwritten", async () => {
      const unfinished = flipped(udp({ payload: 9 }), 40);
      expect(await tampered("tx", [unfinished], () => [unfinished], { offload: true })).to.include({ offset: 40 });
    });
  });

  describe("on LRO", () => {
    const offload = { offload: true };
    const frames = arrayOf(3, segment);

    it("finds changed data under a right checksum, and a wrong checksum", async () => {
      const changeData = (frame) => [withChecksums(flipped(frame, 2500))];
      expect(await tampered("rx", frames, changeData, offload)).to.include({ frame: 1, offset: 2500 });
      expect(await tampered("rx", frames, (f) => [flipped(f, 50)], offload)).to.include({ frame: 1, offset: 50 });
    });

    const first = segment(0, { payload: "ab" });
    const joined = tcp({ seq: 0, payload: "abcd" });
    const joinAll = (packet) => (_, count) => (count === 1 ? [packet] : []);
    const second = (fields = {}) => tcp({ seq: 2, payload: "cd", ...fields });

    it("accepts a right merge", async () => {
      expect(await tampered("rx", [first, second()], joinAll(joined), offload)).to.deep.equal({ mismatched: 0 });
    });

    for (const [title, next] of [
      ["over a gap", second({ seq: 3 })],
      ["that hides a FIN", second({ flags: TH_ACK | TH_FIN })],
      ["that hides an ECN mark", second({ tos: 3 })],
      ["that hides a newer ACK", second({ ack: 9 })],
      ["that hides a bad checksum", flipped(second(), 50)],
    ]) {
      it(`refuses a merge ${title}`, async () => {
        expect(await tampered("rx", [first, next], joinAll(joined), offload)).to.include({ mismatched: 2 });
      });
    }

    it("finds a duplicate ACK that vanished", async () => {
      const duplicate = tcp({ seq: 2 });
      expect(await tampered("rx", [first, duplicate], joinAll(first), offload)).to.include({ frame: 2, kind: "lost" });
    });
  });
});
