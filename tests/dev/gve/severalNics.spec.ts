import { expect } from "chai";
import { bootMachine } from "../../support/machine";
import { tcp } from "../../support/frames";
import { distinct, expectFrames, noise, payloadOf, sized } from "./packets";
import { RING } from "./vm";

async function wiredTogether(...formats: string[]) {
  const nics = formats.map((format) => ({ format, queues: 1, txRingSize: 2 * RING, rxRingSize: RING }));
  const { machine } = await bootMachine({}, { nics });
  machine.nics[0].connect(machine.nics[1]);
  await machine.sh("kldload if_gve; ifconfig gve0 up; ifconfig gve1 up");
  return machine;
}

describe("two NICs that are wired together", () => {
  for (const formats of [
    ["gqi-qpl", "dqo-rda"],
    ["dqo-rda", "dqo-qpl"],
    ["dqo-qpl", "gqi-qpl"],
  ]) {
    it(`carry frames from ${formats.join(" to ")} and back, and a stream through TSO and LRO`, async () => {
      const machine = await wiredTogether(...formats);
      const [there, back] = [distinct(100, 700), distinct(50, 100)];
      for (const frame of there) machine.transmit("gve0", frame);
      for (const frame of back) machine.transmit("gve1", frame);
      machine.transmit("gve0", tcp({ payload: noise(60_000) }), { offload: true });
      await machine.settle();

      expectFrames(machine.received("gve0"), back);
      expectFrames(machine.received("gve1").slice(0, 100), there);
      const stream = machine.received("gve1").slice(100);
      expect(stream.length).to.be.below(5);
      expectFrames([payloadOf(stream)], [noise(60_000)]);
    });
  }

  it("are reset and detached one at a time", async () => {
    const machine = await wiredTogether("gqi-qpl", "dqo-rda");
    machine.nics[1].requestReset();
    await machine.settle();
    expect([0, 1].map((unit) => machine.sysctl(`dev.gve.${unit}.main_stats.reset_cnt`))).to.deep.equal([0, 1]);

    await machine.sh("devctl detach gve0");
    machine.nics[1].inject(sized(1000));
    await machine.settle();
    expectFrames(machine.received("gve1"), [sized(1000)]);
  });
});
