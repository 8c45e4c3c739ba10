import { expect } from "chai";
import fc from "fast-check";
import { gzipSync } from "node:zlib";
import { gunzip } from "../../../share/bin/gunzip";
import { readCapture } from "../../../share/capture/reader";
import { CaptureError, MAX_FRAME_BYTES } from "../../../share/capture/record";
import { captureBuilder, chunked, hex, readChunks } from "../../support/captureBytes";
import { rejection } from "../../support/kernel";

const [le, be] = [captureBuilder(true), captureBuilder(false)];
const [A, B] = [hex("a1a2a3a4a5"), hex("b1b2b3b4b5b6b7b8")];
const [a, b] = [A.toString("hex"), B.toString("hex")];

async function refusal(...chunks) {
  const error = await rejection(readChunks(...chunks));
  expect(error).to.be.instanceOf(CaptureError);
  return error.message;
}

for (const [order, f] of Object.entries({ little: le, big: be })) {
  describe(`reading ${order}-endian pcap`, () => {
    for (const [kind, magic, extra, nanoseconds] of [
      ["microsecond", 0xa1b2c3d4, 0, 999_000],
      ["nanosecond", 0xa1b23c4d, 0, 999],
      ["modified", 0xa1b2cd34, 8, 999_000],
    ] as const) {
      it(`gives the frames, lengths and times of a ${kind} file`, async () => {
        const { records, frames, warnings } = await readChunks(
          f.pcapHeader({ magic }),
          f.pcapPacket(A, { seconds: 0xf0000000, fraction: 999, extra }),
          f.pcapPacket(B, { length: 90, extra }),
        );
        expect({ frames, warnings }).to.deep.equal({ frames: [a, b], warnings: [] });
        expect(records[0]).to.include({ number: 1, seconds: 0xf0000000, nanoseconds, truncated: false });
        expect(records[1]).to.include({ number: 2, originalLength: 90, truncated: true });
      });
    }

    it("sees past the FCS bits of the link type", async () => {
      expect((await readChunks(f.pcapHeader({ linkType: 0x24000001 }), f.pcapPacket(B))).frames).to.deep.equal([b]);
    });

    it("swaps the two lengths of a version 2.2 file", async () => {
      const { records } = await readChunks(f.pcapHeader({ minor: 2 }), f.u64(0), f.u32(90), f.u32(A.length), A);
      expect(records[0]).to.include({ originalLength: 90, truncated: true });
    });

    it("reads files joined with cat", async () => {
      const { frames, records } = await readChunks(le.pcapHeader(), le.pcapPacket(A), f.pcapHeader(), f.pcapPacket(B));
      expect(frames).to.deep.equal([a, b]);
      expect(records.map((record) => record.interface.index)).to.deep.equal([0, 1]);
    });
  });

  describe(`reading ${order}-endian pcapng`, () => {
    it("reads all three kinds of packet block, and skips other blocks and options", async () => {
      const { frames, records } = await readChunks(
        f.section(),
        f.iface({ snapLength: 5 }),
        f.block(0xbad, B),
        f.enhanced(A, { ticks: 1_500_000n }, f.option(1, B)),
        f.simple(A, 60),
        f.iface(),
        f.obsolete(B, 1),
      );
      expect(frames).to.deep.equal([a, a, b]);
      expect(records[0]).to.include({ seconds: 1, nanoseconds: 500_000_000 });
      expect(records[1]).to.include({ seconds: 0, originalLength: 60, truncated: true });
      expect(records[2].interface.index).to.equal(1);
    });

    it("gives each section its own byte order and interfaces", async () => {
      const { records } = await readChunks(
        ...[be.section(), be.iface({}, be.option(2, Buffer.from("em0\0"))), be.enhanced(A)],
        ...[f.section(), f.iface({ linkType: 101 }, f.option(2, Buffer.from("tün0"))), f.enhanced(B)],
      );
      expect(records.map((record) => record.interface)).to.deep.equal([
        { index: 0, name: "em0", linkType: 1 },
        { index: 1, name: "tün0", linkType: 101 },
      ]);
    });

    it("converts time exactly at any resolution and offset", () => {
      const resolutions = fc.oneof(fc.nat(19), fc.integer({ min: 0x80, max: 0x80 + 63 }));
      const property = fc.asyncProperty(
        resolutions,
        fc.bigInt(0n, 2n ** 64n - 1n),
        fc.integer(),
        async (n, t, offset) => {
          const rate = n & 0x80 ? 2n ** BigInt(n & 0x7f) : 10n ** BigInt(n);
          const ticks = t % (rate << 50n);
          const iface = f.iface({}, f.option(9, Buffer.of(n)), f.option(14, f.u64(offset)));
          expect((await readChunks(f.section(), iface, f.enhanced(A, { ticks }))).records[0]).to.include({
            seconds: Number(ticks / rate) + offset,
            nanoseconds: Number(((ticks % rate) * 10n ** 9n) / rate),
          });
        },
      );
      return fc.assert(property, { seed: 1, numRuns: 300 });
    });
  });
}

describe("a capture that cannot be read", () => {
  const start = Buffer.concat([le.section(), le.iface()]);
  const packetHead = (block, frame) => [le.u32(6), le.u32(block), Buffer.alloc(12), le.u32(frame), le.u32(frame)];
  const cases: [Uint8Array[], string][] = [
    [[], "it is empty"],
    [[Buffer.from("12:00:01 IP a > b\n")], "be text"],
    [[Buffer.from("<!DOCTYPE html>")], "web page"],
    [[Buffer.from("version https://git-lfs.github.com")], "Git LFS"],
    [[hex("504b0304 00")], "zip archive"],
    [[hex("28b52ffd 00")], "zstd"],
    [[hex("fd377a585a00")], "xz"],
    [[Buffer.from("snoop\0\0\0")], "snoop capture"],
    [[hex("fffe d400c300b200a100")], "PowerShell"],
    [[Buffer.from(le.pcapHeader().toString())], "sent as text"],
    [[gzipSync(Buffer.concat([Buffer.alloc(257, 65), Buffer.from("ustar")]))], "once inflated, not a pcap"],
    [[Buffer.alloc(257), Buffer.from("ustar")], "tar archive"],
    [[hex("010203")], "starts with 01 02 03"],
    [[le.pcapHeader({ major: 3 })], "pcap version 3.4"],
    [[le.section(2)], "pcapng version 2.0"],
    [[le.pcapHeader({ linkType: 127 })], "link type 127 (802.11 Wi-Fi with radiotap)"],
    [[start, le.iface({ linkType: 9 }), le.enhanced(A), le.enhanced(A, { id: 1 })], "frame 2: link type 9 (PPP)"],
    [[le.pcapHeader(), le.u64(0), le.u32(MAX_FRAME_BYTES + 1), le.u32(0)], "1048577 bytes, and the limit is 1048576"],
    [[start, le.u32(0xbad), le.u32(0xfffffff0)], "a block claims 4294967280 bytes, and the limit is"],
    [[start, le.u32(0xbad), le.u32(0)], "has only 0 bytes"],
    [[start, ...packetHead(2 ** 21, 2 ** 20 + 1)], "the limit is 1048576"],
    [[start, ...packetHead(36, 5)], "claims 5 bytes in a block of 36"],
    [[start, le.u32(0xbad), le.u32(12), le.u32(16)], "12 at its start and 16 at its end"],
    [[start, le.section(), le.enhanced(A)], "interface 0, which is not described"],
    [[start, le.iface({}, hex("0200 ff00"))], "option 2 of an interface overruns"],
    [[start, Buffer.alloc(20 * 2 ** 16, le.iface())], "more interfaces than the limit"],
    [[hex("0a0d0d0a"), Buffer.alloc(24)], "no byte-order magic"],
  ];
  for (const [chunks, cause] of cases) {
    it(`is refused with its cause: ${cause}`, async () => expect(await refusal(...chunks)).to.include(cause));
  }

  it("gives its good frames before the error, and then closes its source", async () => {
    const seen: (number | string)[] = [];
    function* source() {
      try {
        yield Buffer.concat([start, le.enhanced(A), le.enhanced(A, { id: 9 })]);
        seen.push("read on");
      } finally {
        seen.push("closed");
      }
    }
    const read = async () => {
      for await (const batch of readCapture(source(), gunzip, expect.fail)) seen.push(batch.length);
    };
    expect((await rejection(read())).message).to.include("after frame 1");
    expect(seen).to.deep.equal([1, "closed"]);
  });
});

describe("any capture", () => {
  const files = {
    pcap: [be.pcapHeader(), be.pcapPacket(A), be.pcapPacket(hex("")), be.pcapPacket(B)],
    "modified pcap": [le.pcapHeader({ magic: 0xa1b2cd34 }), ...[A, hex("")].map((p) => le.pcapPacket(p, { extra: 8 }))],
    pcapng: [
      ...[le.section(), le.iface({}, le.option(9, Buffer.of(9))), le.iface({ linkType: 127 }), le.enhanced(A)],
      ...[le.block(5, B), be.section(), be.iface({ linkType: 0 }), be.simple(B), be.obsolete(A)],
    ],
  };
  const sizes = fc.array(fc.integer({ min: 1, max: 70 }), { minLength: 1 });

  for (const [kind, parts] of Object.entries(files)) {
    const whole = Buffer.concat(parts);

    it(`reads the same however it is cut into chunks: ${kind}`, async () => {
      const expected = await readChunks(whole);
      expect(expected.frames[0]).to.equal(a);
      const property = fc.asyncProperty(sizes, async (sizes) => {
        expect(await readChunks(...chunked(whole, sizes))).to.deep.equal(expected);
      });
      await fc.assert(property, { seed: 2, numRuns: 50, examples: [[[1]]] });
    });

    it(`gives its whole packets and one warning wherever it is cut off: ${kind}`, async () => {
      for (let cut = 0; cut < parts[0].length; cut++) await refusal(whole.subarray(0, cut));
      for (let count = 1; count < parts.length; count++) {
        const clean = await readChunks(...parts.slice(0, count));
        expect(clean.warnings).to.deep.equal([]);
        for (let cut = 1; cut < parts[count].length; cut++) {
          const { frames, warnings } = await readChunks(...parts.slice(0, count), parts[count].subarray(0, cut));
          expect(frames).to.deep.equal(clean.frames);
          expect(warnings).to.have.length(1);
        }
      }
    });

    it(`is read or refused, whatever bytes are changed: ${kind}`, () => {
      const changes = fc.array(fc.tuple(fc.nat(whole.length - 1), fc.nat(255)), { minLength: 1, maxLength: 4 });
      const outcome = (chunks) =>
        readChunks(...chunks).catch((error) => {
          expect(error).to.be.instanceOf(CaptureError);
          return error.message;
        });
      const property = fc.asyncProperty(changes, sizes, async (changes, sizes) => {
        const bytes = Buffer.from(whole);
        for (const [at, value] of changes) bytes[at] = value;
        expect(await outcome(chunked(bytes, sizes))).to.deep.equal(await outcome([bytes]));
      });
      return fc.assert(property, { seed: 3, numRuns: 400 });
    });
  }
});
