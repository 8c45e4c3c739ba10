import { expect } from "chai";
import { distinct, expectFrames, sized } from "./packets";
import { DQO_FORMATS, inEach, JUMBO_MTU, RING, running, type Vm } from "./vm";

/** The size of the buffers that a new receive queue is made with. */
async function bufferSizeAfter(vm: Vm, words: string) {
  const commands = vm.watch("admin");
  await vm.sh(`ifconfig gve0 ${words}`);
  return Object.fromEntries(commands.findLast(({ name }) => name === "CREATE_RX_QUEUE").args).packet_buffer_size;
}

describe("hw.gve.allow_4k_rx_buffers", () => {
  it("does nothing in GQI", async () => {
    const vm = await running("gqi-qpl", { tunables: ["allow_4k_rx_buffers"] });
    expect(await bufferSizeAfter(vm, `mtu ${JUMBO_MTU}`)).to.equal(2048);
    await vm.expectReceives(sized(8000));
  });

  inEach(DQO_FORMATS, (format) => {
    it("receives into buffers of 4096 bytes", async () => {
      const vm = await running(format, { tunables: ["allow_4k_rx_buffers"], ifconfig: `mtu ${JUMBO_MTU}` });
      const frames = [4096, 4097, 8910].map((length) => sized(length));
      const packets = await vm.receive(...frames);
      expectFrames(packets, frames);
      expect(packets.map(({ pieces }) => pieces)).to.deep.equal([[4096], [4096, 1], [4096, 4096, 718]]);
      await vm.expectReceives(...distinct(RING + 10, 3000), sized(60));
    });

    it("keeps them at any MTU while hardware LRO is allowed, even if LRO is off", async () => {
      const vm = await running(format, { tunables: ["allow_4k_rx_buffers"] });
      await vm.expectReceives(sized(60));
      expect(await bufferSizeAfter(vm, "-lro mtu 1460")).to.equal(4096);
      vm.expectLeaves("rxq0", { rx_packets: 1 });
    });

    it("without hardware LRO, has them only above an MTU of 2048, and rebuilds the rings to change", async () => {
      const vm = await running(format, { tunables: ["allow_4k_rx_buffers", "disable_hw_lro"] });
      expect(await bufferSizeAfter(vm, "mtu 2048")).to.equal(2048);
      expect((await vm.receive(sized(2062)))[0].pieces).to.deep.equal([2048, 14]);
      expect(await bufferSizeAfter(vm, "mtu 2049")).to.equal(4096);
      vm.expectLeaves("rxq0", { rx_packets: 0 });
      expect((await vm.receive(sized(2063)))[0].pieces).to.deep.equal([2063]);
    });
  });

  it("copies into clusters of 4096 bytes when DQO QPL runs short of pages", async () => {
    const vm = await running("dqo-qpl", { tunables: ["allow_4k_rx_buffers"], ifconfig: `mtu ${JUMBO_MTU}` });
    vm.holding = true;
    await vm.receive(...Array(2048 - 129).fill(sized(300)));
    await vm.expectReceives(sized(8910));
    vm.expectLeaves("rxq0", { rx_frag_copy_cnt: 3 });
    vm.release();
  });
});
