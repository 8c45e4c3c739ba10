import { expect } from "chai";
import { execFileSync } from "node:child_process";
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import path from "node:path";
import { PcapWriter } from "../../../share/capture/writer";
import { udp } from "../../support/frames";

const ROOT = path.resolve(__dirname, "../../..");
const { devDependencies } = JSON.parse(readFileSync(path.join(ROOT, "package.json"), "utf8"));
const README_TEST = /```js\n([^]*?)```/.exec(readFileSync(path.join(ROOT, "README.md"), "utf8"))[1];

const run = (cwd: string, command: string, ...args: string[]) =>
  execFileSync(command, args, { cwd, encoding: "utf8", stdio: "pipe", timeout: 600_000 });

const TYPED_USE = `
  import { boot, udp, type Machine } from "if_gve";
  export async function main(): Promise<string> {
    const machine: Machine = await boot({ nics: [{ format: "dqo-rda" }] });
    machine.nics[0].inject(udp());
    // @ts-expect-error: there is no such format
    await boot({ nics: [{ format: "dqo" }] });
    return machine.sh("dmesg");
  }`;

describe("the package", function () {
  this.timeout(900_000);
  let scratch: string;

  before(() => (scratch = mkdtempSync(path.join(tmpdir(), "if_gve-package-"))));
  after(() => rmSync(scratch, { recursive: true, force: true }));

  const sources = {
    "npm pack": () => path.join(scratch, run(ROOT, "npm", "pack", "--silent", "--pack-destination", scratch).trim()),
    "a git URL": () => `git+file://${ROOT}`,
  };

  for (const [name, source] of Object.entries(sources)) {
    describe(`installed from ${name}`, () => {
      let project: string;
      const write = (file: string, content: string | Uint8Array) => writeFileSync(path.join(project, file), content);
      const bin = (command: string, ...args: string[]) => run(project, `node_modules/.bin/${command}`, ...args);

      before(() => {
        project = path.join(scratch, name);
        mkdirSync(project);
        write("package.json", "{}");
        const tools = ["mocha", "chai"].map((tool) => `${tool}@${devDependencies[tool]}`);
        run(project, "npm", "install", "--no-audit", "--no-fund", source(), ...tools);
      });

      it("passes the README's test, by import", () => {
        write("first.spec.mjs", README_TEST);
        expect(bin("mocha", "first.spec.mjs")).to.include("1 passing");
      });

      it("works by require, and exports only what is promised", () => {
        const script = `const gve = require("if_gve");
          gve.boot().then((machine) => machine.sh("kldload if_gve; sysctl -n hw.gve.queue_format"))
            .then((format) => console.log(format.trim(), Object.keys(gve).sort().join()));`;
        expect(run(project, process.execPath, "-e", script)).to.equal(
          "GQI QPL ConfigError,ShellError,arp,boot,ping,tcp,udp\n",
        );
      });

      it("has types for both kinds of module, which need no others", () => {
        write("typed.mts", TYPED_USE);
        write("typed.cts", TYPED_USE);
        const flags = ["--noEmit", "--strict", "--module", "node20", "--lib", "es2023"];
        expect(run(project, path.join(ROOT, "node_modules/.bin/tsc"), ...flags, "typed.mts", "typed.cts")).to.equal("");
      });

      it("runs gve sh, gve replay and gve sim", () => {
        expect(bin("gve", "sh", "-c", "kldload if_gve; ifconfig gve0")).to.include("ether 42:01:0a:80:00:02");

        const chunks: Uint8Array[] = [];
        const writer = new PcapWriter((chunk) => chunks.push(chunk.slice()));
        writer.write(udp(), { seconds: 0, nanoseconds: 0 });
        writer.flush();
        write("one.pcap", Buffer.concat(chunks));
        const { runs } = JSON.parse(bin("gve", "replay", "one.pcap", "--json"));
        expect(runs.map(({ delivered }) => delivered)).to.deep.equal([1, 1, 1, 1, 1, 1]);

        expect(JSON.parse(bin("gve", "sim", "--seeds", "1..4", "--json"))).to.deep.include({ seeds: 4, failed: [] });
      });

      it("holds no tests, traces or tools for developers", () => {
        const files = readdirSync(path.join(project, "node_modules/if_gve"), { recursive: true, encoding: "utf8" });
        expect(files.filter((file) => /tests|traces|\.spec\.|share\/(diff|conformance|web)/.test(file))).to.deep.equal(
          [],
        );
        expect(files).to.include.members(["LICENSE", "README.md", "share/man/gve.1"]);
        const installed = readdirSync(path.join(project, "node_modules"));
        expect(
          installed.filter((dependency) => /typescript|eslint|esbuild|tree-sitter|playwright/.test(dependency)),
        ).to.deep.equal([]);
      });
    });
  }
});
