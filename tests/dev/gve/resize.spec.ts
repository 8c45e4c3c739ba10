import { expect } from "chai";
import { chainToBytes } from "../../../sys/kern/mbufBytes";
import { liveObjects } from "../../../sys/libkern/ledger";
import { udp } from "../../support/frames";
import { chain, distinct, expectFrames, sized, times } from "./packets";
import { FORMATS, inEach, RING, running, type Vm } from "./vm";

const SIDES = ["rx", "tx"];
const ringSizes = (vm: Vm) => SIDES.map((side) => [vm.leaf(`${side}_ring_size`), vm.ring(`${side}q0`).size]);

/** Leaves frames in every stage: unread in the receive rings, in flight, and waiting in the buf_ring. */
function busy(vm: Vm) {
  for (let flow = 0; flow < 20; flow++) vm.nic.inject(udp({ srcPort: flow, payload: 500 }));
  for (let flowid = 0; flowid < 300; flowid++) vm.transmit(chain(sized(100), { flowid }));
}

/** Returns the queues that carried a spread of flows. */
async function queuesInUse(vm: Vm) {
  vm.takePackets();
  vm.takeWire();
  const frames = vm.watch("frame");
  expect(await vm.receive(...times(20, (srcPort) => udp({ srcPort })))).to.have.length(20);
  expect(await vm.send(...times(6, (flowid) => chain(sized(100), { flowid })))).to.have.length(6);
  return [...new Set(frames.map(({ queue }) => queue))].sort();
}

describe("resizing", () => {
  inEach(FORMATS, (format) => {
    it("adds and removes queues under traffic", async () => {
      const vm = await running(format, { nic: { queues: 2, defaultQueues: 1 } });
      const before = liveObjects();
      for (const [leaf, count, queues] of [
        ["num_rx_queues", 2, ["rxq0", "rxq1", "txq0"]],
        ["num_tx_queues", 2, ["rxq0", "rxq1", "txq0", "txq1"]],
        ["num_rx_queues", 1, ["rxq0", "txq0", "txq1"]],
        ["num_tx_queues", 1, ["rxq0", "txq0"]],
      ] as const) {
        busy(vm);
        expect(await vm.set(leaf, count)).to.equal(null);
        expect(vm.leaf(leaf)).to.equal(count);
        expect(await queuesInUse(vm)).to.deep.equal(queues);
      }
      expect(liveObjects()).to.deep.equal(before);
      expect(vm.resets).to.equal(0);
    });

    it("changes each ring's size under traffic, while the stack holds packets from the old ones", async () => {
      const vm = await running(format);
      vm.holding = true;
      await vm.receive(sized(1000));
      vm.holding = false;
      for (const [side, size] of [
        ["rx", 512],
        ["tx", 1024],
      ] as const) {
        busy(vm);
        expect(await vm.set(`${side}_ring_size`, size)).to.equal(null);
      }
      expect([ringSizes(vm), vm.resets]).to.deep.equal([
        [
          [512, 512],
          [1024, 1024],
        ],
        0,
      ]);
      expect(vm.log()).not.to.include("Failed");
      vm.takePackets();
      vm.takeWire();
      await vm.expectReceives(...distinct(520, 300));
      await vm.expectSends(...distinct(520, 60));
      expectFrames(vm.held.map(chainToBytes), [sized(1000)]);
      vm.release();
    });

    for (const side of SIDES) {
      it(`goes back to the old size of ${side} ring if there is no memory for the new`, async () => {
        const vm = await running(format);
        await vm.fail("bus_dmamem_alloc", { skip: 1, count: 1 });
        await vm.set(`${side}_ring_size`, 1024);
        expect(vm.log()).to.include("Trying to start back up with previous ring size.").and.not.include("Cannot");
        expect(ringSizes(vm).flat()).to.deep.equal(Array(4).fill(RING));
        await vm.expectPing();
      });
    }
  });

  for (const side of SIDES) {
    const [count, size] = [`num_${side}_queues`, `${side}_ring_size`];

    it(`keeps the ${side} queues that it has if there is no memory for all the new ones`, async () => {
      const vm = await running("gqi-qpl", { nic: { queues: 3, defaultQueues: 1 } });
      const before = liveObjects();
      await vm.fail("bus_dmamem_alloc", { skip: 3, count: 1 });
      expect(await vm.set(count, 3)).to.equal("ENOMEM");
      expect([vm.leaf(count), liveObjects()]).to.deep.equal([1, before]);
      await vm.expectPing();
    });

    it(`stays down if there is no memory for the old size of ${side} ring either`, async () => {
      const vm = await running("gqi-qpl");
      await vm.fail("bus_dmamem_alloc", { count: 2 });
      expect(await vm.set(size, 1024)).to.equal("ENOMEM");
      expect([vm.isRunning, vm.leaf(size)]).to.deep.equal([false, RING]);
    });

    for (const [leaf, value] of [
      [count, 2],
      [size, 512],
    ] as const) {
      it(`resets the device if the queues do not start with the new ${leaf}, which then holds`, async () => {
        const vm = await running("gqi-qpl", { nic: { queues: 2, defaultQueues: 1 } });
        vm.nic.setFault("admin-fail", { opcode: "create-rx-queue" });
        expect(await vm.set(leaf, value)).to.equal("EINVAL");
        expect(vm.log().match(/Scheduling reset task/g)).to.have.length(2);
        expect([vm.resets, vm.leaf(leaf)]).to.deep.equal([1, value]);
        await vm.expectPing();
      });
    }

    it(`refuses a ${count} or a ${size} beyond the limits, and leaves the queues alone`, async () => {
      const vm = await running("gqi-qpl", { nic: { rxRingSize: 512 } });
      const least = side === "rx" ? 512 : 256;
      for (const value of [-1 >>> 0, 0, 2]) expect(await vm.set(count, value), `${value}`).to.equal("EINVAL");
      for (const value of [0, least / 2, 1000, 4096]) expect(await vm.set(size, value), `${value}`).to.equal("EINVAL");
      expect([await vm.set(count, 1), await vm.set(size, least)]).to.deep.equal([null, null]);
      vm.expectLeaves("main_stats", { interface_down_cnt: 0 });
      expect(await vm.set(size, 2048)).to.equal(null);
    });
  }

  it("keeps within the number of pages that the device will register, and reuses those that it frees", async () => {
    const vm = await running("gqi-qpl", { nic: { maxRegisteredPages: 512 + 16 } });
    await vm.set("rx_ring_size", 512);
    await vm.set("tx_ring_size", 512);
    expect(vm.log()).to.include("Reached max number of registered pages 544 > 528\n");
    expect(ringSizes(vm).flat()).to.deep.equal([512, 512, RING, RING]);
  });
});
