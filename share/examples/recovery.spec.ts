import { expect } from "chai";
import { boot, udp } from "if_gve";

describe("recovering", () => {
  it("resets a device that loses a completion, and then works again", async () => {
    const machine = await boot({ nics: [{ format: "dqo-rda", queues: 1 }] });
    await machine.sh("ifconfig gve0 inet 10.128.0.2/20");

    machine.nics[0].setFault("tx-lose-completion");
    machine.transmit("gve0", udp());
    await machine.advance(60); // virtual seconds

    expect(await machine.sh("dmesg")).to.include("Resetting device");
    expect(await machine.sh("ping -c 1 10.128.0.1")).to.include("1 packets received");
    await machine.shutdown();
  });
});
