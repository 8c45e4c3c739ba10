import { expect } from "chai";
import { execFileSync, spawnSync } from "node:child_process";
import * as fs from "node:fs";
import { UsageError } from "../../../share/bin/errors";
import { OutputFile } from "../../../share/bin/outputFile";
import { bundledScript } from "../../support/bundledScript";
import { useScratchFolder } from "../../support/scratch";

describe("an output file", () => {
  const at = useScratchFolder();
  const text = (name) => fs.readFileSync(at(name), "utf8");
  const listing = () => fs.readdirSync(at()).sort();
  beforeEach(() => fs.writeFileSync(at("out"), "old", { mode: 0o640 }));

  function begin(path, input?) {
    const file = new OutputFile(path, input);
    file.write(Buffer.from("new"));
    return file;
  }

  function child(path, rest) {
    const script = bundledScript(`
      import { OutputFile } from "./share/bin/outputFile";
      const file = new OutputFile(${JSON.stringify(path)});
      file.write(Buffer.from("new"));
      ${rest}`);
    return spawnSync(process.execPath, ["-e", script], { encoding: "utf8", maxBuffer: 2 ** 24 });
  }

  it("replaces the target only on commit, keeps its mode, and stops listening", () => {
    const listeners = process.listenerCount("SIGINT");
    const { mode } = fs.statSync(at("out"));
    const file = begin(at("out"));
    expect(text("out")).to.equal("old");
    file.commit();
    file.abort();
    expect([text("out"), listing(), fs.statSync(at("out")).mode]).to.deep.equal(["new", ["out"], mode]);
    expect(process.listenerCount("SIGINT")).to.equal(listeners);
  });

  it("leaves nothing on abort", () => {
    for (const name of ["out", "fresh"]) begin(at(name)).abort();
    expect([text("out"), listing()]).to.deep.equal(["old", ["out"]]);
  });

  const raise = (signal) => `setTimeout(() => {}, 5000); process.kill(process.pid, "${signal}");`;
  for (const [how, rest, end] of [
    ["SIGINT", raise("SIGINT"), { signal: "SIGINT" }],
    ["SIGTERM", raise("SIGTERM"), { signal: "SIGTERM" }],
    ["exit", "process.exit(3);", { status: 3 }],
    ["an uncaught error", "throw new Error();", { status: 1 }],
  ] as const) {
    it(`leaves nothing on ${how}`, () => {
      expect(child(at("out"), rest)).to.include(end);
      expect([text("out"), listing()]).to.deep.equal(["old", ["out"]]);
    });
  }

  it("lets a command that handles a signal commit", () => {
    child(at("out"), `process.once("SIGINT", () => { file.commit(); process.exit(); }); ${raise("SIGINT")}`);
    expect(text("out")).to.equal("new");
  });

  it("follows links, even to a file that does not exist yet", () => {
    for (const target of ["out", "fresh"]) {
      fs.symlinkSync(target, at(`to-${target}`));
      begin(at(`to-${target}`)).commit();
      expect([text(target), fs.readlinkSync(at(`to-${target}`))]).to.deep.equal(["new", target]);
    }
  });

  it("writes into a FIFO", () => {
    execFileSync("mkfifo", [at("fifo")]);
    const reader = fs.openSync(at("fifo"), fs.constants.O_RDONLY | fs.constants.O_NONBLOCK);
    begin(at("fifo")).commit();
    expect(fs.readFileSync(reader, "utf8")).to.equal("new");
    fs.closeSync(reader);
  });

  it("writes all of a large chunk to standard output, and leaves that open", () => {
    const rest = `process.stdout.write("."); file.write(Buffer.alloc(2 ** 22, "x")); file.commit(); console.log("!");`;
    expect(child("/dev/stdout", rest).stdout === `new.${"x".repeat(2 ** 22)}!\n`).to.equal(true);
  });

  it("refuses the input file under any name", () => {
    fs.linkSync(at("out"), at("hard"));
    fs.symlinkSync("out", at("soft"));
    for (const name of ["out", "hard", "soft"]) {
      expect(() => begin(at(name), { stats: fs.statSync(at("out")) })).to.throw(UsageError, "it is the input file");
    }
  });

  it("names the target and the cause when it cannot be made", () => {
    fs.symlinkSync("loop", at("loop"));
    expect(() => begin(at("no/x"))).to.throw(UsageError, `cannot write ${at("no/x")}: no such file or directory`);
    expect(() => begin(at())).to.throw(UsageError, "is a directory");
    expect(() => begin(at("loop"))).to.throw(UsageError, "too many levels of symbolic links");
    expect(listing()).to.deep.equal(["loop", "out"]);
  });

  it("cleans up when the commit fails", () => {
    const file = begin(at("fresh"));
    fs.mkdirSync(at("fresh"));
    expect(() => file.commit()).to.throw(UsageError, "is a directory");
    expect(listing()).to.deep.equal(["fresh", "out"]);
  });
});
