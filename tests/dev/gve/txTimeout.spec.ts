import { expect } from "chai";
import { chain, distinct, sized } from "./packets";
import { FORMATS, inEach, running } from "./vm";

describe("the transmit timeout", () => {
  inEach(FORMATS, (format) => {
    it("never fires for packets that completed, however old", async () => {
      const vm = await running(format);
      await vm.send(...distinct(10, 100));
      await vm.machine.advance(60);
      expect([vm.log(), vm.leaf("txq0.tx_timeout")]).to.deep.equal(["", 0]);
    });

    it("counts the packets that are over five seconds old, and not the younger", async () => {
      const vm = await running(format, { faults: { "tx-hold-completions": {} } });
      await vm.machine.advance(4);
      await vm.send(...distinct(3, 100));
      await vm.machine.advance(1.5);
      await vm.send(sized(100));
      await vm.machine.advance(5);
      expect(vm.log()).to.equal("gve0: Found 3 timed out packet(s) on txq0, kicking it for completions\n");
    });

    it("looks at one queue every five seconds, in turn", async () => {
      const vm = await running(format, { nic: { queues: 2 }, faults: { "tx-lose-interrupt": { count: 2 } } });
      await vm.send(...[0, 1].map((flowid) => chain(sized(100), { flowid })));
      const seen = [];
      for (let turn = 0; turn < 4; turn++) {
        await vm.machine.advance(5);
        seen.push(/txq\d/.exec(vm.log())?.[0]);
      }
      expect(seen).to.deep.equal([undefined, "txq1", "txq0", undefined]);
      expect([vm.leaf("txq0.tx_packets"), vm.leaf("txq1.tx_packets")]).to.deep.equal([1, 1]);
    });
  });

  for (const [seconds, resets] of [
    [160, 1],
    [165, 0],
  ]) {
    it(`${resets ? "resets" : "kicks again"} when a queue times out ${seconds} seconds after its last kick`, async () => {
      const vm = await running("gqi-qpl");
      for (let round = 0; round < 2; round++) {
        vm.nic.setFault("tx-lose-interrupt");
        await vm.send(sized(100));
        await vm.machine.advance(seconds);
      }
      expect([vm.leaf("txq0.tx_timeout"), vm.resets]).to.deep.equal([2, resets]);
    });
  }

  it("does not run while the interface is down", async () => {
    const vm = await running("gqi-qpl", { faults: { "tx-hold-completions": {} } });
    await vm.send(sized(100));
    await vm.sh("ifconfig gve0 down");
    await vm.machine.advance(60);
    vm.expectLeaves("txq0", { tx_timeout: 0 });
  });
});
