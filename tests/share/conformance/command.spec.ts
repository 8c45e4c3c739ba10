import { expect } from "chai";
import { spawnSync } from "node:child_process";
import fs from "node:fs";
import sinon from "sinon";
import { BUNDLED_TRACES, runConformance } from "../../../share/conformance/command";
import { bundledScript } from "../../support/bundledScript";
import { useScratchFolder } from "../../support/scratch";
import { loadTrace } from "../../support/traces";

describe("make conformance", () => {
  const scratch = useScratchFolder();
  const clean = JSON.stringify(loadTrace("gqi-qpl-options-overrun"), null, 1);
  const write = (name, content) => fs.writeFileSync(scratch(name), content);
  afterEach(() => sinon.restore());

  async function run(...args) {
    const [out, err] = [[], []];
    const status = await runConformance(args, { log: (line) => out.push(line), error: (line) => err.push(line) });
    return { status, out, err };
  }

  it("plays a trace however it was saved, and passes over other files", async () => {
    const utf16 = Buffer.from(`\ufeff${clean}`, "utf16le");
    write("bom.json", `\ufeff${clean}`);
    write("crlf.JSON", clean.replaceAll("\n", "\r\n"));
    write("utf16le.json", utf16);
    write("utf16be.json", utf16.swap16());
    write("._bom.json", "\0");
    write("README.md", "");
    const { status, out } = await run(scratch());
    expect([status, out.at(-1)]).to.deep.equal([0, "4 passed, 0 failed"]);
  });

  it("counts a file that it refuses as failed, says why, and goes on", async () => {
    write("a.json", clean.slice(0, 100));
    write("b.json", "");
    write("c.json", `${clean}\0`);
    write("d.json", clean.replace('"attach"', '"dance"'));
    fs.mkdirSync(scratch("e.json"));
    fs.symlinkSync("nowhere", scratch("f.json"));
    write("g.json", clean);
    const { status, out } = await run(scratch());
    const reasons = ["not JSON", "not JSON", "a NUL byte", 'not "dance"', "is a directory", "no such file"];
    reasons.forEach((reason, i) =>
      expect(out[i]).to.include(`FAIL ${"abcdef"[i]}.json: refused: `).and.include(reason),
    );
    expect([status, ...out.slice(6)]).to.deep.equal([1, "ok   g.json", "1 passed, 6 failed"]);
  });

  it("exits with 2 for a folder that is empty, missing or a file, and for two folders", async () => {
    const refusal = (message) => ({ status: 2, out: [], err: [`conformance: ${message}`] });
    const file = scratch("file");
    expect(await run(scratch())).to.deep.equal(refusal(`${scratch()} holds no traces (*.json)`));
    expect(await run(file)).to.deep.equal(refusal(`cannot read the folder ${file}: no such file or directory`));
    write("file", clean);
    expect(await run(file)).to.deep.equal(refusal(`cannot read the folder ${file}: not a directory`));
    expect(await run("a", "b")).to.deep.equal(refusal("usage: make conformance [TRACES=DIR]"));
  });

  it("takes an empty argument to mean the bundled traces", async () => {
    sinon.stub(fs, "readdirSync").withArgs(BUNDLED_TRACES).returns(["gqi-qpl-options-overrun.json"]);
    expect((await run("")).out).to.deep.equal(["ok   gqi-qpl-options-overrun.json", "1 passed, 0 failed"]);
  });

  it("as a program, names the trace, the step and both values, and exits with 1", () => {
    write("wrong.json", clean.replace('"EINVAL"', '"EIO"'));
    write("main.js", bundledScript('import "./share/conformance/main";'));
    const { status, stdout } = spawnSync(process.execPath, [scratch("main.js"), scratch()], { encoding: "utf8" });
    expect([status, ...stdout.split("\n")]).to.deep.equal([
      1,
      "FAIL wrong.json: steps[0] (attach)",
      "  ret",
      '    upstream: "EIO"',
      '    port:     "EINVAL"',
      "0 passed, 1 failed",
      "",
    ]);
  });
});
