import { expect } from "chai";
import { boot, tcp } from "if_gve";

describe("transmitting", () => {
  it("leaves the segmentation of a large TCP packet to the device", async () => {
    const machine = await boot({ rcConf: 'ifconfig_gve0="inet 10.128.0.2/20"' });
    const [nic] = machine.nics;
    const lengths: number[] = [];
    nic.onSend((frame) => lengths.push(frame.length));

    machine.transmit("gve0", tcp({ payload: 3000 }), { offload: true, mss: 1000 });
    await machine.settle();

    expect(lengths).to.deep.equal([1054, 1054, 1054]);
    expect(nic.counters.tx.tsoPackets).to.equal(1);
    await machine.shutdown();
  });
});
