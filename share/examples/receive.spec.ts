import { expect } from "chai";
import { boot, udp } from "if_gve";

describe("receiving", () => {
  for (const format of ["gqi-qpl", "dqo-rda", "dqo-qpl"] as const) {
    it(`passes a frame up unchanged in ${format}`, async () => {
      const machine = await boot({ nics: [{ format, queues: 1 }], keepFrames: true });
      await machine.sh("kldload if_gve; ifconfig gve0 up");

      const frame = udp({ payload: "hello" });
      machine.nics[0].inject(frame);
      await machine.settle();

      expect(machine.received("gve0")).to.deep.equal([frame]);
      expect(machine.sysctl("dev.gve.0.rxq0.rx_packets")).to.equal(1);
      await machine.shutdown(); // rejects on a leak or a violation
    });
  }
});
