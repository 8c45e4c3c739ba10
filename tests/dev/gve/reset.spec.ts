import { expect } from "chai";
import { distinct, sized, sum, times } from "./packets";
import { FORMATS, inEach, running } from "./vm";

describe("a reset", () => {
  inEach(FORMATS, (format) => {
    it("rebuilds the queues with no command to destroy them, and keeps their statistics", async () => {
      const vm = await running(format, { faults: { "shuffle-numbering": {} } });
      await vm.expectReceives(...distinct(40, 300));
      await vm.expectSends(...distinct(40, 300));
      const commands = vm.watch("admin");
      await vm.reset();
      expect(commands.map(({ name }) => name)).to.deep.equal([
        "CONFIGURE_DEVICE_RESOURCES",
        ...(format === "gqi-qpl" ? [] : ["GET_PTYPE_MAP"]),
        ...(format === "dqo-rda" ? [] : ["REGISTER_PAGE_LIST", "REGISTER_PAGE_LIST"]),
        "CREATE_RX_QUEUE",
        "CREATE_TX_QUEUE",
      ]);
      expect(vm.log())
        .to.include("Device requested reset\n")
        .and.not.match(/Scheduling|failed/i);
      await vm.expectPing();
      expect([vm.leaf("rxq0.rx_packets"), vm.leaf("txq0.tx_packets"), vm.resets]).to.deep.equal([41, 41, 1]);
    });

    it("recovers a device that died with frames in flight both ways", async () => {
      const vm = await running(format, { faults: { "tx-hold-completions": {} } });
      await vm.send(...distinct(300, 100));
      vm.nic.inject(sized(1000));
      vm.nic.setFault("reset-dead", { interval: 0 });
      await vm.machine.advance(1);
      vm.nic.clearFault();
      await vm.machine.advance(60);
      expect(vm.resets).to.equal(1);
      await vm.expectPing();
    });
  });

  for (const opcode of ["get-ptype-map", "create-tx-queue"]) {
    it(`leaves the interface stopped if ${opcode} fails, until the device asks again`, async () => {
      const vm = await running("dqo-rda");
      vm.nic.setFault("admin-fail", { opcode });
      await vm.reset();
      expect(vm.log()).to.include("Restore failed!\n").and.not.include("Scheduling");
      expect([vm.isRunning, vm.resets]).to.deep.equal([false, 1]);
      await vm.reset();
      await vm.expectPing();
    });
  }

  for (const format of ["gqi-qpl", "dqo-rda"] as const) {
    it(`wipes all that the old device wrote before it configures the new, in ${format}`, async () => {
      const vm = await running(format);
      await vm.expectPing();
      const { counters, irq_db_indices, ptype_lut_dqo } = vm.priv;
      const written = () => [
        ...times(counters.length, (i) => counters.at(i).value),
        ...times(irq_db_indices.length, (i) => irq_db_indices.at(i).index),
        ...(ptype_lut_dqo?.ptypes.flatMap(Object.values) ?? []),
      ];
      expect(sum(written())).to.be.above(0);
      vm.nic.setFault("admin-fail", { opcode: "configure-device-resources" });
      await vm.reset();
      expect(sum(written())).to.equal(0);
    });
  }

  it("sends no further command if the device refuses its resources", async () => {
    const vm = await running("dqo-rda");
    vm.nic.setFault("admin-fail", { opcode: "configure-device-resources" });
    await vm.reset();
    expect([vm.isRunning, vm.leaf("adminq_stats.adminq_prod_cnt")]).to.deep.equal([false, 1]);
  });

  it("leaves the interface stopped if there is no memory for a new admin queue", async () => {
    const vm = await running("gqi-qpl");
    await vm.fail("bus_dmamem_alloc", { count: 1 });
    await vm.reset();
    expect(vm.log()).to.include("Failed to allocate admin queue mem\ngve0: Restore failed!\n");
    expect(vm.isRunning).to.equal(false);
  });

  it("takes the link down and up, and then reads it from the device", async () => {
    const vm = await running("gqi-qpl");
    vm.nic.setLink(false);
    await vm.settle();
    vm.log();
    await vm.reset();
    expect(vm.log()).to.match(/Device link is down\.\n[^]*link state changed to DOWN\n$/);
    expect(vm.isRunning).to.equal(true);
  });
});
