import { expect } from "chai";
import { readFileSync } from "node:fs";
import { allCases, frameCase, LOADS, nameOf, PATHS } from "../../../share/bench/cases";
import { runBench, selectCases } from "../../../share/bench/command";
import { withFigures } from "../../../share/bench/docs";
import { buildFlows } from "../../../share/bench/flows";
import { measure } from "../../../share/bench/measure";
import { PLOTTED, renderPlot } from "../../../share/bench/plot";
import { resultOf, Results, verdicts } from "../../../share/bench/results";
import { renderTables } from "../../../share/bench/tables";
import { Traffic } from "../../../share/bench/traffic";
import { UsageError } from "../../../share/bin/errors";
import { pciDevices } from "../../../dev/pci/bus";

/** A run in which each case costs half a unit, unless it is named. */
function run(cases, units = {}) {
  const timing = (c) => ({ ns: 500 * (units[nameOf(c)] ?? 0.5), unitNs: 500, garbageBytes: 10 });
  return new Results(cases.map((c) => resultOf(c, timing(c))));
}

const failure = (promise) =>
  promise.then(
    () => expect.fail("it did not reject"),
    (error) => error,
  );

describe("the benchmark's traffic", () => {
  it("has 64 flows with payloads that differ, of the size named", () => {
    const frames = buildFlows({ traffic: "udp", bytes: 64 }).flatMap((flow) => flow.frames);
    expect(new Set(frames.map((frame) => frame.subarray(42).join())).size).to.equal(64);
    expect(new Set(frames.map((frame) => frame.length))).to.deep.equal(new Set([64]));
  });

  for (const path of PATHS) {
    it(`arrives whole and breaks no rule, under every load: ${path.format} ${path.direction}`, async () => {
      for (const load of LOADS) {
        const traffic = await Traffic.start(frameCase(path, { ...load, checks: true, queues: 1 }));
        await traffic.carry(1);
        await traffic.verify();
        await traffic.stop();
      }
    });
  }

  for (const [fault, traffic, problem] of [
    ["rx-error", "udp", /bytes of \d+ arrived/],
    ["rx-no-checksum", "udp", /bytes of \d+ arrived/],
    ["rx-corrupt", "udp", /not those sent/],
    ["rx-corrupt", "bulk", /merged data is wrong/],
  ]) {
    it(`fails its verification after one ${fault} in ${traffic} traffic`, async () => {
      const running = await Traffic.start(frameCase({ format: "dqo-rda", direction: "rx" }, { traffic, queues: 1 }));
      pciDevices()[0].model.faults.set(fault, { count: 1 });
      expect((await failure(running.verify())).message).to.match(problem);
    });
  }

  it("gives a timing for each kind of case", async () => {
    for (const name of ["copy 64", "dqo-rda boot", "dqo-rda tx udp 64", "dqo-rda rx first=10000"]) {
      const timing = await measure(selectCases(`^${name}$`)[0], { warmUpMs: 1, slices: 1 });
      expect(timing, name).to.have.all.keys("ns", "unitNs", "garbageBytes");
    }
  });
});

describe("the benchmark's report", () => {
  it("works out rates from a case's time", () => {
    const result = resultOf(frameCase(PATHS[0], { bytes: 1500 }), { ns: 1000, unitNs: 500, garbageBytes: 0 });
    expect(result).to.include({ name: "gqi-qpl rx udp 1500", units: 2, perSecond: 1e6, gigabitsPerSecond: 12 });
  });

  it("judges each target by its worst case", () => {
    const units = { "dqo-qpl tx udp 64": 0.9, "gqi-qpl rx tcp 64 checks": 2, "dqo-rda rx udp 1500 queues=16": 1 };
    const judged = verdicts(run(allCases(), units));
    expect(judged).to.have.length(7);
    expect(judged.filter(({ met }) => !met).map(({ where, worst }) => [where, worst])).to.deep.equal([
      ["dqo-qpl tx udp 64", 0.9],
      ["gqi-qpl rx tcp 64", 4],
      ["dqo-qpl tx udp 64", 1.8],
      ["dqo-rda rx udp 1500", 2],
    ]);
  });

  it("holds TCP to a frame's target too", () => {
    const [small] = verdicts(run(allCases(), { "dqo-rda rx tcp 64": 0.9 }));
    expect(small).to.include({ where: "dqo-rda rx tcp 64", met: false });
  });

  it("says nothing of what was not run", () => {
    const text = renderTables(run(selectCases("dqo-rda boot")));
    expect(text.match(/^### .*/gm)).to.deep.equal([
      "### Targets",
      "### Boot, attach, up and shutdown",
      "### Baselines",
    ]);
    expect(text).not.to.match(/NaN|undefined|frame|gqi/);
  });

  it("has a cell for every case", () => {
    const cases = allCases();
    const text = renderTables(run(cases, Object.fromEntries(cases.map((c, i) => [nameOf(c), 100 + i]))));
    const cells = new Set(text.split("|").map(Number));
    expect(cases.filter((_, i) => !cells.has(100 + i)).map(nameOf)).to.deep.equal([]);
  });

  it("draws bars in proportion to their figures", () => {
    const svg = renderPlot(run(PLOTTED, { "gqi-qpl rx udp 64": 1, "gqi-qpl rx udp 64 checks": 2 }));
    const widths = [...svg.matchAll(/<rect x="100" y="\d+" width="([\d.]+)"/g)].map(([, width]) => Number(width));
    expect(widths.slice(0, 3)).to.deep.equal([135, 270, 67.5]);
  });

  it("replaces only the written part of the docs' page", () => {
    const page = readFileSync("share/doc/performance.md", "utf8");
    const rewritten = withFigures(withFigures(page, "first"), "$& second");
    expect(rewritten).to.match(/^# Performance[^]*-->\n\n\$& second\n\n<!--[^]*## Method/);
    expect(() => withFigures("no comments", "")).to.throw(/lacks the line/);
  });

  for (const [settings, problem] of [
    [{ only: "(" }, /regular expression/],
    [{ only: "virtio" }, /matches no case/],
    [{ runs: "0" }, /RUNS must be/],
    [{ docs: "no" }, /DOCS must be/],
    [{ docs: "1", only: "boot" }, /DOCS needs the case/],
  ]) {
    it(`refuses ${JSON.stringify(settings)} before it runs anything`, async () => {
      const error = await failure(runBench({ json: "", only: "", runs: "", docs: "", ...settings }));
      expect(error).to.be.instanceOf(UsageError).with.property("message").that.matches(problem);
    });
  }
});
