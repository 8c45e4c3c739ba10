import { expect } from "chai";
import { buildSync } from "esbuild";
import fc from "fast-check";
import { join } from "node:path";
import { readWholeCapture } from "../../../share/capture/reader";
import { replay, replayBytes } from "../../../share/replay/replay";
import { isClean } from "../../../share/replay/result";
import { sampleCapture } from "../../../share/replay/sample";
import { arrayOf } from "../../../sys/libkern/cIdioms";
import { TH_ACK, TH_CWR, TH_ECE, TH_FIN, TH_PUSH, TH_RST, TH_SYN, TH_URG } from "../../../sys/netinet/tcp";
import { arp, ping, tcp, udp } from "../../support/frames";
import { rejection } from "../../support/kernel";
import { flipped, pcapOf, replayFrames } from "./support";

/** Every run is clean, and has these fields. */
function expectRuns(result, rx, tx = rx) {
  expect(result.problems).to.deep.equal([]);
  for (const run of result.runs) {
    const fields = { firstMismatch: null, mismatched: 0, ...(run.direction === "rx" ? rx : tx) };
    expect(run, `${run.format} ${run.direction}`).to.deep.include(fields);
  }
}

const ofLength = (length) => new Uint8Array(length).fill(0x66);
const stream = (count, payload, fields = {}) => arrayOf(count, (i) => tcp({ seq: i * payload, payload, ...fields }));

describe("replay", () => {
  it("runs every format both ways, and counts what cannot be carried under its reason", async () => {
    const result = await replayBytes(sampleCapture());
    expect(result).to.include({ frames: 43, mtu: 8896, offload: false });
    expect(result.runs.map((run) => `${run.format} ${run.direction}`).join()).to.equal(
      "gqi-qpl rx,gqi-qpl tx,dqo-rda rx,dqo-rda tx,dqo-qpl rx,dqo-qpl tx",
    );
    expectRuns(
      result,
      { delivered: 42, dropped: { oversize: 1 }, merged: 0 },
      { delivered: 41, dropped: { oversize: 1, vlan: 1 }, segmented: 0 },
    );
    expect(result.runs[0].driver.copied).to.be.above(0);
    expect(result.runs[0].driver.flipped).to.be.above(0);
    expect(result.runs[1].driver.drops).to.equal(1);
  });

  it("takes a capture with no frames", async () => {
    expectRuns(await replayFrames([]), { frames: 0, delivered: 0, dropped: {} });
  });

  it("waits for room when one flow of identical jumbo frames fills the rings", async () => {
    expectRuns(await replayFrames(Array(700).fill(udp({ payload: 8868 }))), { delivered: 700 });
  });

  it("keeps each flow in order over many queues", async () => {
    const frames = arrayOf(1100, (i) => udp({ srcPort: i % 97, ipId: i, payload: i }));
    expectRuns(await replayFrames(frames, { queues: 16, formats: ["dqo-rda"] }), { delivered: 1100 });
  });

  it("counts runts as each device does", async () => {
    const { runs } = await replayFrames([0, 1, 13, 14, 16, 17].map(ofLength));
    expect(runs.map(({ dropped }) => dropped)).to.deep.equal([3, 3, 3, 5, 3, 5].map((runt) => ({ runt })));
    expect(runs.map(({ delivered }) => delivered)).to.deep.equal([3, 3, 3, 1, 3, 1]);
  });

  it("counts frames of any length beyond the MTU as oversize, and carries on", async () => {
    const lengths = [1519, 20480, 20481, 41000, 65535, 65536, 262144, 2 ** 20];
    const records = lengths
      .flatMap((length) => [ofLength(length), ofLength(1514)])
      .map((frame, i) => ({ frame, number: i + 1 }));
    for (const offload of [false, true]) {
      expectRuns(await replay([records], { mtu: 1500, queues: 1, offload }), {
        delivered: 8,
        dropped: { oversize: 8 },
      });
    }
  });

  it("sends frames cut by the snap length as captured, and counts them", async () => {
    const frames = arrayOf(40, (i) => tcp({ srcPort: 7, ipId: i, payload: i % 2 === 0 ? 1000 : 0 }));
    const result = await replayBytes(pcapOf(frames, 96), { offload: true, queues: 4, formats: ["gqi-qpl"] });
    expect(result.truncated).to.equal(20);
    expectRuns(result, { delivered: 40 });
  });

  it("lets neither the host nor the gateway answer", async () => {
    const toGateway = { src: "10.128.0.2", dst: "10.128.0.1" };
    const counters = [];
    const onPort = (port) => counters.push(port.device.counters);
    expectRuns(await replayFrames([arp(), ping(), arp(toGateway), ping(toGateway)], { onPort }), { delivered: 4 });
    expect(counters.map(({ rx, tx }) => [rx.frames, tx.frames])).to.deep.equal(Array(3).fill([4, 4]));
  });

  it("works at an MTU that DQO refuses with hardware LRO, and says so if that matters", async () => {
    const frames = stream(4, 7960);
    const plain = await replayFrames(frames, { mtu: 8000 });
    expectRuns(plain, { delivered: 4 });
    expect(plain.warnings).to.deep.equal([]);
    const offloaded = await replayFrames(frames, { mtu: 8000, offload: true });
    expectRuns(offloaded, { merged: 4 }, { delivered: 4 });
    expect(offloaded.warnings.join()).to.match(/MTU 8000 .*hw\.gve\.disable_hw_lro=1/);
  });

  it("refuses a format that the driver lacks, and an MTU that the stack does", async () => {
    expect(await rejection(replayFrames([], { formats: ["gqi-rda"] }))).to.be.instanceOf(RangeError);
    expect(await rejection(replayFrames([], { mtu: 71 }))).to.be.instanceOf(RangeError);
  });

  it("gives the same result however the records are batched", async () => {
    const { records } = await readWholeCapture(pcapOf(stream(600, 100)));
    const options = { offload: true, queues: 1, directions: ["rx"] };
    const batches = records.map((record) => [record]);
    expect(await replay(batches, options)).to.deep.equal(await replay([records], options));
  });

  it("writes what came out, one interface a run, with the capture's times and lengths", async () => {
    const chunks = [];
    const frames = [udp({ payload: 500 }), udp({ vlan: 5 })];
    await replayBytes(pcapOf(frames, 100), { formats: ["dqo-qpl"], queues: 1, out: (chunk) => chunks.push(chunk) });
    const { records } = await readWholeCapture(Buffer.concat(chunks));
    expect(records.map((r) => [r.interface.name, r.seconds, [...r.frame], r.originalLength])).to.deep.equal([
      ["dqo-qpl rx", 0, [...frames[0].subarray(0, 100)], 542],
      ["dqo-qpl rx", 1, [...frames[1]], 46],
      ["dqo-qpl tx", 0, [...frames[0].subarray(0, 100)], 542],
    ]);
  });

  it("bundles for a browser", () => {
    const entryPoints = [join(__dirname, "../../../share/replay/replay.ts")];
    const { outputFiles } = buildSync({ entryPoints, bundle: true, platform: "browser", write: false });
    expect(outputFiles[0].text)
      .to.include("replayBytes")
      .and.not.match(/\bBuffer\.|\bprocess\.[a-z]/);
  });

  describe("with offload", () => {
    it("merges a stream on receive", async () => {
      const frames = [...stream(30, 1000), ...stream(30, 999, { ipv6: true })];
      expectRuns(await replayFrames(frames, { offload: true }), { delivered: 60, merged: 60 }, { delivered: 60 });
    });

    it("segments long TCP frames on transmit, whatever their headers", async () => {
      const frames = [
        tcp({ payload: 5000, flags: TH_ACK | TH_CWR | TH_PUSH | TH_FIN }),
        tcp({ payload: 200_000, seq: 2 ** 32 - 70_000 }),
        tcp({ payload: 100_000, ipv6: true }),
        tcp({ payload: 5000, ipOptions: [1, 1, 1, 1] }),
        tcp({ payload: 5000, ipv6: true, extensions: [60] }),
        tcp({ payload: 5000, flags: TH_ACK | TH_URG }),
        tcp({ payload: 5000, flags: TH_SYN }),
        udp({ payload: 5000 }),
      ];
      expectRuns(
        await replayFrames([...frames, ...frames], { offload: true, mtu: 1500 }),
        { dropped: { oversize: 16 } },
        { delivered: 12, segmented: 12, dropped: { oversize: 4 } },
      );
    });

    it("cuts the longest frame to the smallest MSS, and no smaller", async () => {
      const frames = [tcp({ payload: 260_000 }), tcp({ payload: 260_000, flags: TH_ACK | TH_URG })];
      const options = { offload: true, directions: ["tx"] };
      expectRuns(await replayFrames(frames, { ...options, mtu: 128 }), { segmented: 2 });
      expectRuns(await replayFrames(frames, { ...options, mtu: 72 }), { dropped: { oversize: 2 } });
    });

    it("carries streams with gaps, overlaps, bare ACKs, flags and damage", async () => {
      const flags = [TH_PUSH, TH_FIN, TH_RST, TH_SYN, TH_URG, TH_ECE, TH_CWR];
      const rarely = (arbitrary, usual) => fc.oneof({ arbitrary: fc.constant(usual), weight: 9 }, arbitrary);
      const step = fc.record({
        flow: rarely(fc.nat(3), 0),
        payload: fc.constantFrom(0, 0, 1, 333, 1000, 1000, 1000, 1000, 4000),
        jump: rarely(fc.integer({ min: -1000, max: 1000 }), 0),
        acked: fc.constantFrom(0, 0, 0, 1, -1),
        window: rarely(fc.nat(3), 2),
        flag: rarely(fc.constantFrom(...flags), 0),
        tos: rarely(fc.nat(3), 0),
        padTo: fc.constantFrom(0, 60),
        damageAt: rarely(fc.nat(90), -1),
        cutAt: rarely(fc.nat(200), Infinity),
      });
      const flows = arrayOf(4, () => ({ seq: 2 ** 32 - 5000, ack: 1000 }));
      const frames = fc.sample(step, { seed: 1, numRuns: 4000 }).map((s, i) => {
        const at = flows[s.flow];
        const seq = (at.seq + s.jump) >>> 0;
        Object.assign(at, { seq: seq + s.payload, ack: at.ack + s.acked });
        const timestamps = i % 1000 < 500 ? [i >> 3, 1] : undefined;
        const fields = { ...s, seq, ack: at.ack, flags: TH_ACK | s.flag, timestamps, srcPort: s.flow, ipv6: i > 2000 };
        return flipped(tcp(fields), s.damageAt, 1 << (i % 8)).subarray(0, s.cutAt);
      });
      const result = await replayFrames(frames, { offload: true, mtu: 1500, queues: 4 });
      expectRuns(result, { frames: 4000 });
      for (const { merged, segmented } of result.runs) expect(merged + segmented).to.be.above(200);
      expect(isClean(await replayFrames(frames, { queues: 4 }))).to.equal(true);
    });
  });
});
