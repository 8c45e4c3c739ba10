import { expect } from "chai";
import { execSync } from "node:child_process";
import { readFileSync } from "node:fs";
import path from "node:path";

const ROOT = path.resolve(__dirname, "../../..");
const blocks = readFileSync(path.join(ROOT, "README.md"), "utf8").matchAll(/```sh\n([^]*?)```/g);
const commands = [...blocks].flatMap(([, block]) => block.trim().split("\n"));

describe("the README", function () {
  this.timeout(600_000);

  it("opens with make demo and make test", () => {
    expect(commands.slice(0, 2).map((line) => line.replace(/\s*#.*/, ""))).to.deep.equal(["make demo", "make test"]);
  });

  // `make test` is the suite itself, which runs beside this one.
  for (const command of commands.filter((line) => line !== "make test")) {
    it(`has a command that works as typed: ${command}`, () => {
      const line = command.replace(/^gve /, "dist/share/bin/gve.js ");
      expect(execSync(line, { cwd: ROOT, encoding: "utf8", stdio: "pipe" })).to.match(/\S/);
    });
  }
});
