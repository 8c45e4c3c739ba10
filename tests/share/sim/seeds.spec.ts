import { expect } from "chai";
import { FAULTS } from "../../../dev/gvnic/faultCatalogue";
import { generateScenario } from "../../../share/sim/generate";
import { runScenario } from "../../../share/sim/run";
import { KERNEL_FAULTS } from "../../../share/sim/staging";
import { failPoints } from "../../../sys/libkern/failPoint";

const SEEDS_IN_A_TEST = 50;

describe("the simulation", function () {
  this.timeout(120_000);

  for (let first = 1; first <= 250; first += SEEDS_IN_A_TEST) {
    it(`finds nothing wrong in the ${SEEDS_IN_A_TEST} seeds from ${first}`, async () => {
      for (let seed = first; seed < first + SEEDS_IN_A_TEST; seed++) {
        const { problem, frames } = await runScenario(generateScenario(seed));
        if (problem !== null) expect.fail(`${problem}\nrepeat with: gve sim --seed ${seed} --record-places`);
        expect(frames).to.be.above(0);
      }
    });
  }

  it("gives a seed the same outcome whatever ran before, and whether or not places are recorded", async () => {
    const outcomes = [];
    for (const seed of [3, 4, 5]) outcomes.push(await runScenario(generateScenario(seed)));
    for (const seed of [5, 4]) expect(await runScenario(generateScenario(seed))).to.deep.equal(outcomes[seed - 3]);
    const small = { setup: { seed: 1, device: { queues: 1, rxRingSize: 64, txRingSize: 256 } }, steps: [] };
    expect(await runScenario(small, true)).to.deep.equal(await runScenario(small));
  });

  it("accepts the reset that ends a resize which finds no rings and no memory for them", async () => {
    const setup = { seed: 1, device: { queues: 2, rxRingSize: 64, txRingSize: 256, maxRingSize: 512 } };
    const wait = { do: "wait", microseconds: 1000 } as const;
    const { problem } = await runScenario({
      setup,
      steps: [
        { do: "check" },
        { do: "fail", point: "kva_alloc", skip: 0, count: 0 },
        { do: "rx_ring_size", value: 512 },
        wait,
        { do: "num_tx_queues", value: 1 },
        wait,
      ],
    });
    expect(problem).to.equal(null);
  });

  for (const mtu of [68, 180, 9216]) {
    it(`works on a device whose largest MTU is ${mtu}`, async () => {
      for (const seed of [1, 2, 3, 4]) {
        const scenario = generateScenario(seed, mtu);
        expect(scenario.setup.device.mtu).to.equal(mtu);
        expect((await runScenario(scenario)).problem).to.equal(null);
      }
    });
  }

  it("makes scenarios of plain data, which between them stage every fault that a driver can survive", () => {
    const scenarios = Array.from({ length: 2000 }, (_, seed) => generateScenario(seed));
    expect(JSON.parse(JSON.stringify(scenarios[0]))).to.deep.equal(scenarios[0]);

    const steps = scenarios.flatMap(({ steps }) => steps);
    const staged = new Set(steps.map((step) => (step.do === "fault" ? step.name : step.do === "fail" && step.point)));
    const all = [...FAULTS.map(({ name }) => name), ...Object.keys(KERNEL_FAULTS)];
    expect(all.filter((name) => !staged.has(name))).to.deep.equal(["rx-corrupt", "write-after-destroy"]);
    expect([...failPoints.keys()]).to.include.members(Object.keys(KERNEL_FAULTS));
  });
});
