import { expect } from "chai";
import fc from "fast-check";
import { gzipSync } from "node:zlib";
import { gunzip } from "../../../share/bin/gunzip";
import { readCapture, readWholeCapture } from "../../../share/capture/reader";
import { CaptureError } from "../../../share/capture/record";
import { captureBuilder, chunked, hex, readChunks } from "../../support/captureBytes";
import { rejection } from "../../support/kernel";

const { pcapHeader, pcapPacket } = captureBuilder();
const payloads = fc.sample(fc.uint8Array({ minLength: 1000, maxLength: 1500 }), { seed: 4, numRuns: 200 });
const capture = (frames) => Buffer.concat([pcapHeader(), ...frames.map((frame) => pcapPacket(frame))]);
const plain = capture(payloads);
const zipped = gzipSync(plain);
const small = gzipSync(capture([hex("0102"), hex("030405")]));

const readers = { streamed: (bytes) => readChunks(...chunked(bytes, [1, 9000, 7])), whole: readWholeCapture };
for (const [how, read] of Object.entries(readers)) {
  describe(`a gzipped capture, ${how}`, () => {
    async function expectAllFrames(parts, warnings: string[] = []) {
      const result = await read(Buffer.concat(parts));
      expect(capture(result.records.map(({ frame }) => frame)).equals(plain)).to.equal(true);
      expect(result.warnings).to.deep.equal(warnings);
    }

    it("gives the plain file's frames", () => expectAllFrames([zipped]));

    it("may have several members", () =>
      expectAllFrames([gzipSync(""), ...chunked(plain, [3, 50_000]).map((part) => gzipSync(part))]));

    it("may be padded with zeros", () => expectAllFrames([zipped, Buffer.alloc(700)]));

    it("loses nothing to trailing garbage", () =>
      expectAllFrames([zipped, Buffer.from("garbage\n")], ["the bytes after the end of its gzip data are ignored"]));

    it("may have an extra field, a name and a comment", () =>
      expectAllFrames([hex("1f8b081c 00000000 0003 0200 0000 6100 6200"), zipped.subarray(10)]));

    it("gives its whole packets and a warning when cut off", async () => {
      const stored = gzipSync(plain, { level: 0 });
      const { records, warnings } = await read(stored.subarray(0, stored.indexOf(payloads[150]) + 500));
      expect(records).to.have.length(150);
      expect(warnings[0]).to.include("gzip data is cut off");
    });

    it("is refused when damaged", async () => {
      const error = await rejection(read(Buffer.from(zipped).fill(0xff, 10, 20)));
      expect(error).to.be.instanceOf(CaptureError);
      expect(error.message).to.include("damaged gzip data");
    });

    it("never passes for whole when cut at any byte", async () => {
      for (let cut = 0; cut < small.length; cut++) {
        await read(small.subarray(0, cut)).then(
          ({ warnings }) => expect(warnings).not.to.be.empty,
          (error) => expect(error).to.be.instanceOf(CaptureError),
        );
      }
    });

    it("never gives other frames in silence when a byte is changed", async () => {
      const clean = await read(small);
      for (let at = 0; at < small.length; at++) {
        await read(small.map((byte, i) => (i === at ? byte ^ 0x15 : byte))).then(
          (result) => result.warnings.length > 0 || expect(result).to.deep.equal(clean),
          (error) => expect(error).to.be.instanceOf(CaptureError),
        );
      }
    });
  });
}

describe("streaming gzip", () => {
  it("reads the same in chunks of any size", async () => {
    const twice = Buffer.concat([small, small]);
    for (let size = 1; size <= small.length + 1; size++) {
      const { frames, warnings } = await readChunks(...chunked(twice, [size]));
      expect({ frames, warnings }).to.deep.equal({ frames: ["0102", "030405", "0102", "030405"], warnings: [] });
    }
  });

  it("inflates no further than the reader has got", async () => {
    const packet = pcapPacket(Buffer.alloc(1008));
    const dense = gzipSync(Buffer.concat([pcapHeader(), Buffer.alloc(2 ** 24, packet)]));
    let taken = 0;
    function* source() {
      for (const chunk of chunked(dense, [1024])) {
        taken += chunk.length;
        yield chunk;
      }
    }
    const batches = readCapture(source(), gunzip, expect.fail);
    await batches.next();
    await new Promise((resolve) => setTimeout(resolve, 50));
    await batches.return();
    expect(taken).to.be.within(1, dense.length / 8);
  });
});
