import { expect } from "chai";
import { spawnSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import sinon from "sinon";
import { UsageError } from "../../../share/bin/errors";
import { checkTapName, TapDevice } from "../../../share/tap/tapDevice";
import { bundledScript } from "../../support/bundledScript";
import { useScratchFolder } from "../../support/scratch";

describe("a TAP interface", () => {
  const scratch = useScratchFolder();
  afterEach(() => sinon.restore());

  it("takes any name that Linux would, but for a pattern", () => {
    for (const name of ["a", "tap0.5", "...", "x".repeat(15)]) checkTapName(name);
    for (const name of ["", ".", "..", "a b", "a\n", "a/b", "a:1", "tap%d", "x".repeat(16), "é".repeat(8)]) {
      expect(() => checkTapName(name), name).to.throw(UsageError, "cannot name an interface");
    }
  });

  it("says that it needs Linux", () => {
    sinon.stub(process, "platform").value("freebsd");
    expect(() => new TapDevice("tap0")).to.throw(UsageError, "needs Linux, not freebsd");
  });

  it("says that it needs koffi, where that is not installed", () => {
    const script = `Object.defineProperty(process, "platform", { value: "linux" });
      try { new (require("./share/tap/tapDevice").TapDevice)("tap0"); } catch (error) { console.log(String(error)); }`;
    writeFileSync(scratch("alone.js"), bundledScript(script));
    const { stdout } = spawnSync(process.execPath, [scratch("alone.js")], { encoding: "utf8", env: {} });
    expect(stdout).to.match(/^UsageError: a TAP interface needs the optional package koffi/);
  });
});
