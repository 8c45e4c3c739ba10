import { expect } from "chai";
import { execFileSync, spawnSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { writeFile } from "node:fs/promises";
import tty from "node:tty";
import { gzipSync } from "node:zlib";
import sinon from "sinon";
import { CaptureFile } from "../../../share/bin/captureFile";
import { UsageError } from "../../../share/bin/errors";
import { bundledScript } from "../../support/bundledScript";
import { captureBuilder } from "../../support/captureBytes";
import { rejection } from "../../support/kernel";
import { useScratchFolder } from "../../support/scratch";

const { pcapHeader, pcapPacket } = captureBuilder();
const capture = Buffer.concat([pcapHeader(), ...Array(600).fill(pcapPacket(Buffer.alloc(1000, 7)))]);

async function count(path) {
  const file = await CaptureFile.open(path);
  let frames = 0;
  for await (const batch of file) frames += batch.length;
  return { frames, bytesRead: file.bytesRead, totalBytes: file.totalBytes, warnings: file.warnings };
}

async function refusal(path) {
  const error = await rejection(count(path));
  expect(error).to.be.instanceOf(UsageError);
  return error.message;
}

describe("a capture file", () => {
  const at = useScratchFolder();
  afterEach(() => sinon.restore());

  it("measures progress in stored bytes, plain or gzipped", async () => {
    for (const bytes of [capture, gzipSync(capture)]) {
      writeFileSync(at("in"), bytes);
      const { length } = bytes;
      expect(await count(at("in"))).to.deep.equal({ frames: 600, bytesRead: length, totalBytes: length, warnings: [] });
    }
  });

  it("may be a FIFO, whose size is unknown", async () => {
    execFileSync("mkfifo", [at("fifo")]);
    const [result] = await Promise.all([count(at("fifo")), writeFile(at("fifo"), capture)]);
    expect(result).to.include({ frames: 600, totalBytes: null });
  });

  it("may be standard input, by either name", () => {
    const script = bundledScript(`
      import { CaptureFile } from "./share/bin/captureFile";
      CaptureFile.open(process.env.INPUT).then(async (file) => {
        let frames = 0;
        for await (const batch of file) frames += batch.length;
        console.log(file.name, String(frames));
      });`);
    const run = (INPUT, input) => spawnSync(process.execPath, ["-e", script], { input, env: { INPUT } }).stdout;
    expect(String(run("-", gzipSync(capture)))).to.equal("standard input 600\n");
    expect(String(run("/dev/stdin", capture))).to.equal("/dev/stdin 600\n");
  });

  it("is not awaited from a terminal", async () => {
    sinon.stub(tty, "isatty").returns(true);
    expect(await refusal("-")).to.include("standard input is a terminal");
  });

  it("is named in its warnings and errors", async () => {
    writeFileSync(at("cut"), capture.subarray(0, -1));
    writeFileSync(at("empty"), "");
    expect((await count(at("cut"))).warnings).to.deep.equal([
      `${at("cut")}: cut off after frame 599; the incomplete end is ignored`,
    ]);
    expect(await refusal(at("empty"))).to.equal(`${at("empty")}: not a capture: it is empty`);
    expect(await refusal(at("none"))).to.equal(`cannot read ${at("none")}: no such file or directory`);
    expect(await refusal(at())).to.equal(`cannot read ${at()}: is a directory`);
  });
});
