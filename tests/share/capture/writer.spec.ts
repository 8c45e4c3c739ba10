import { expect } from "chai";
import fc from "fast-check";
import { spawnSync } from "node:child_process";
import { PcapngWriter, PcapWriter } from "../../../share/capture/writer";
import { readChunks } from "../../support/captureBytes";

const packets = (maxSeconds: number) =>
  fc.array(
    fc.record({
      frame: fc.oneof(
        fc.uint8Array(),
        fc.nat(100_000).map((length) => new Uint8Array(length).fill(length)),
      ),
      seconds: fc.nat(maxSeconds),
      nanoseconds: fc.nat(999_999_999),
      missing: fc.nat(2),
      id: fc.nat(1),
      flush: fc.boolean(),
    }),
  );
const time = { seconds: 1_700_000_000, nanoseconds: 123_456_789 };

function written(Writer, write, ...options) {
  const chunks: Uint8Array[] = [];
  const writer = new Writer((chunk) => chunks.push(chunk), ...options);
  write(writer);
  writer.flush();
  return chunks;
}

describe("the capture writers", () => {
  it("write pcapng that reads back with its names and nanoseconds", () => {
    const names = ["gqi-qpl rx", "ü"];
    const property = fc.asyncProperty(packets(18_000_000_000), async (packets) => {
      const chunks = written(PcapngWriter, (writer) => {
        for (const name of names) writer.addInterface(name);
        for (const packet of packets) {
          writer.write(packet.id, packet.frame, packet, packet.frame.length + packet.missing);
          if (packet.flush) writer.flush();
        }
      });
      const { records, warnings } = await readChunks(...chunks);
      expect([records.length, warnings]).to.deep.equal([packets.length, []]);
      packets.forEach(({ frame, seconds, nanoseconds, missing, id }, i) => {
        expect(Buffer.compare(records[i].frame, frame)).to.equal(0);
        expect(records[i]).to.include({ seconds, nanoseconds, originalLength: frame.length + missing });
        expect(records[i].interface.name).to.equal(names[id]);
      });
    });
    return fc.assert(property, { seed: 5, numRuns: 60 });
  });

  it("write pcap that reads back, cut to the snap length and to microseconds", () => {
    const property = fc.asyncProperty(packets(0xffffffff), fc.constantFrom(0, 5), async (packets, snap) => {
      const chunks = written(PcapWriter, (writer) => packets.forEach((p) => writer.write(p.frame, p)), snap);
      const { records } = await readChunks(...chunks);
      expect(records).to.have.length(packets.length);
      packets.forEach(({ frame, seconds, nanoseconds }, i) => {
        expect(Buffer.compare(records[i].frame, frame.subarray(0, snap || undefined))).to.equal(0);
        expect(records[i]).to.include({ seconds, originalLength: frame.length });
        expect(records[i].nanoseconds).to.equal(nanoseconds - (nanoseconds % 1000));
      });
    });
    return fc.assert(property, { seed: 6, numRuns: 60 });
  });

  it("batch many frames into one chunk", () => {
    const write = (writer) => Array.from({ length: 1000 }, () => writer.write(new Uint8Array(64), time));
    expect(written(PcapWriter, write)).to.have.length(1);
  });

  it("refuse an interface that was not added", () => {
    expect(() => new PcapngWriter(() => {}).write(0, new Uint8Array(1), time)).to.throw(RangeError);
  });

  it("write files that tshark reads, even with a frame beyond its limit", function () {
    if (spawnSync("sh", ["-c", "command -v tshark"]).status !== 0) {
      console.warn("skipped: tshark is not installed");
      this.skip();
    }
    const fields = "-e frame.interface_name -e frame.time_epoch -e frame.len -e frame.cap_len";
    const tshark = (chunks) =>
      spawnSync("sh", ["-c", `cat | tshark -n -r - -T fields ${fields}`], { input: Buffer.concat(chunks) }).stdout;
    const frame = new Uint8Array(300_001);
    const pcapng = written(PcapngWriter, (writer) => writer.write(writer.addInterface("rx"), frame, time));
    expect(String(tshark(pcapng))).to.equal("rx\t1700000000.123456789\t300001\t262144\n");
    const pcap = written(PcapWriter, (writer) => writer.write(frame, time));
    expect(String(tshark(pcap))).to.include("\t1700000000.123456000\t300001\t262144\n");
  });
});
