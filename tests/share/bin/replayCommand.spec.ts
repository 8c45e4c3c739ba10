import { expect } from "chai";
import { buildSync } from "esbuild";
import { spawnSync } from "node:child_process";
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { readWholeCapture } from "../../../share/capture/reader";
import { replayBytes } from "../../../share/replay/replay";
import { sampleCapture } from "../../../share/replay/sample";
import { useScratchFolder } from "../../support/scratch";

/** The command alone, bundled so that it starts soon. CORRUPT gives it a device that damages a frame. */
const PROGRAM = `
  import { Command } from "commander";
  import { Gvnic } from "./dev/gvnic/gvnic";
  import { UsageError } from "./share/bin/errors";
  import { addReplayCommand } from "./share/bin/replayCommand";
  const { offer } = Gvnic.prototype;
  if (process.env.CORRUPT) Gvnic.prototype.offer = function (frame) {
    this.faults.set("rx-corrupt");
    return offer.call(this, frame);
  };
  const program = new Command("gve").exitOverride(() => process.exit(2));
  addReplayCommand(program);
  program.parseAsync().catch((error) => {
    console.error(error.message);
    process.exitCode = error instanceof UsageError ? 2 : 70;
  });`;

describe("gve replay", () => {
  const scratch = useScratchFolder();
  const sample = sampleCapture();
  const quick = ["--format", "DQO_RDA", "--queues", "1"];
  let script;

  before(() => {
    script = join(mkdtempSync(join(tmpdir(), "gve-test-")), "gve.js");
    const stdin = { contents: PROGRAM, resolveDir: join(__dirname, "../../..") };
    buildSync({ stdin, bundle: true, platform: "node", outfile: script });
  });
  after(() => rmSync(join(script, ".."), { recursive: true }));
  beforeEach(() => writeFileSync(scratch("in.pcap"), sample));

  function gve(args, options = {}) {
    const child = spawnSync(process.execPath, [script, "replay", ...args], { cwd: scratch(), ...options });
    return { status: child.status, bytes: child.stdout, stdout: String(child.stdout), stderr: String(child.stderr) };
  }

  it("prints a table, and warns of a file that is cut off", async () => {
    const { status, stdout, stderr } = gve(["-", ...quick, "--out", "out"], { input: sample.subarray(0, -10) });
    expect(status).to.equal(0);
    expect(stdout).to.match(/^42 frames, MTU 8896, 1 queue, offload off\n/);
    expect(stdout).to.match(/^dqo-rda +tx +42 +41 +1 vlan +0 +- +- +1$/m);
    expect(stderr).to.match(/^gve: warning: standard input: /);
    expect((await readWholeCapture(readFileSync(scratch("out")))).records).to.have.length(42 + 41);
  });

  it("gives from gzip on standard input the counts that a page gets", async () => {
    const { stdout } = gve(["-", "--json", "--offload"], { input: gzipSync(sample) });
    expect(JSON.parse(stdout)).to.deep.equal(await replayBytes(sample, { offload: true }));
  });

  it("moves the summary to standard error when the capture goes to standard output", async () => {
    const { bytes, stderr } = gve(["in.pcap", ...quick, "--direction", "rx", "--out", "-"]);
    expect((await readWholeCapture(bytes)).records).to.have.length(42);
    expect(stderr).to.include("Nothing mismatched.");
  });

  it("exits with 1 and shows the first mismatch", () => {
    const { status, stdout } = gve(["in.pcap", ...quick], { env: { CORRUPT: "1" } });
    expect(status).to.equal(1);
    expect(stdout).to.include("dqo-rda rx: 42 mismatched; first, frame 1 was changed at offset 41");
  });

  for (const [args, message] of [
    ["in.pcap --format gqi-rda", "FreeBSD's driver has no gqi-rda"],
    ["in.pcap --queues 33", "from 1 to 32"],
    ["in.pcap --mtu 71", "from 72 to 9216"],
    ["in.pcap --out ./in.pcap", "it is the input file"],
    ["- --queues 1 --out out", "standard input: "],
  ]) {
    it(`refuses ${args}, and writes nothing`, () => {
      const { status, stdout, stderr } = gve(args.split(" "), { input: "no capture at all" });
      expect([status, stdout]).to.deep.equal([2, ""]);
      expect(stderr).to.include(message);
      expect(readdirSync(scratch())).to.deep.equal(["in.pcap"]);
      expect(readFileSync(scratch("in.pcap"))).to.deep.equal(Buffer.from(sample));
    });
  }
});
