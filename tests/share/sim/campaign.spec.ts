import { expect } from "chai";
import { Command } from "commander";
import { writeFileSync } from "node:fs";
import { addSimCommand } from "../../../share/bin/simCommand";
import { type Campaign, runCampaign } from "../../../share/sim/campaign";
import { formatReport } from "../../../share/sim/report";
import { bundledScript } from "../../support/bundledScript";
import { useScratchFolder } from "../../support/scratch";

/** Seed 2 never ends, 3 kills its worker, and multiples of 5 fail. */
const UNRULY_WORKER = `
  const { parentPort } = require("node:worker_threads");
  parentPort.on("message", ({ seed, shrink }) => {
    while (seed === 2);
    if (seed === 3) throw new Error("no more");
    const shrunk = shrink ? { setup: "queues=1", steps: ["detach"] } : {};
    parentPort.postMessage({ frames: 10, faults: { m_get: 1 }, problem: seed % 5 === 0 ? "a leak" : null, ...shrunk });
  });
  parentPort.postMessage("alive");
`;

describe("a campaign", () => {
  const scratch = useScratchFolder();

  function run(worker: string, campaign: Pick<Campaign, "first" | "last"> & Partial<Campaign>) {
    writeFileSync(scratch("worker.js"), worker);
    return runCampaign({ jobs: 2, timeoutSeconds: 60, script: scratch("worker.js"), ...campaign }, () => {});
  }

  it("reports the same however many workers share the range, and its parts add up", async () => {
    const worker = bundledScript('import "./share/sim/worker";');
    const whole = await run(worker, { first: 1, last: 6, jobs: 1 });
    expect(whole).to.deep.include({ seeds: 6, failed: [] });
    expect(JSON.stringify(await run(worker, { first: 1, last: 6, jobs: 3 }))).to.equal(JSON.stringify(whole));

    const parts = [await run(worker, { first: 1, last: 1 }), await run(worker, { first: 2, last: 6, jobs: 1 })];
    expect(parts[0].frames + parts[1].frames).to.equal(whole.frames);
  });

  it("reports a seed that hangs or kills its worker, and goes on", async () => {
    const report = await run(UNRULY_WORKER, { first: 1, last: 4, jobs: 1, timeoutSeconds: 1 });
    expect(report).to.deep.include({ seeds: 4, failed: [2, 3], frames: 20, faults: { m_get: 2 } });
    expect(report.failures.map(({ problem }) => problem)).to.deep.equal([
      "hung: still running after 1 seconds",
      "crashed: no more",
    ]);
  });

  it("lists every failed seed, and gives the first few their steps and the command that repeats them", async () => {
    const text = formatReport(await run(UNRULY_WORKER, { first: 4, last: 20, mtu: 1460 }));
    expect(text).to.contain(
      "seed 5 failed:\n  a leak\n  shrunk to these steps, on queues=1:\n    detach\n    check\n" +
        "  repeat with: gve sim --seed 5 --mtu 1460 --record-places\n",
    );
    expect(text).to.not.contain("seed 20 failed");
    expect(text).to.match(
      /failed seeds: 5 10 15 20\n17 seeds, 4 failed; 170 frames checked, 17 faults of 1 kind fired\n$/,
    );
  });

  it("fails at once if no worker can start", async () => {
    const error = await run('throw new Error("broken")', { first: 1, last: 9 }).catch((error) => error);
    expect(error.message).to.equal("broken");
  });
});

describe("gve sim", () => {
  for (const [args, complaint] of [
    ["--seeds 9..3", "runs backwards: try 3..9"],
    ["--seeds 1-5", "a range such as 1..500"],
    ["--seeds 1..", "a range such as 1..500"],
    ["--seeds 1..4294967296", "The largest seed is 4294967295"],
    ["--seed 1 --seeds 1..2", "cannot be used with"],
    ["--mtu 9217", "from 68 to 9216"],
    ["--jobs 0", "from 1 to 256"],
  ]) {
    it(`refuses ${args}`, () => {
      const program = new Command().exitOverride().configureOutput({ writeErr: () => {} });
      addSimCommand(program);
      expect(() => program.parse(["sim", ...args.split(" ")], { from: "user" })).to.throw(complaint);
    });
  }
});
