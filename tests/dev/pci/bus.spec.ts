import { expect } from "chai";
import { pciDevices } from "../../../dev/pci/bus";
import { pci_get_device, pci_get_vendor, pci_read_config, pci_write_config } from "../../../dev/pci/pci";
import { PCIR_BAR, PCIR_COMMAND } from "../../../dev/pci/pcireg";
import type { device_t } from "../../../sys/kern/device";
import * as res from "../../../sys/kern/resource";
import { scheduler } from "../../../sys/kern/scheduler";
import { takeComplaints } from "../../../sys/libkern/checks";
import { ref } from "../../../sys/libkern/cIdioms";
import { EIO } from "../../../sys/libkern/errno";
import { writeSysctl } from "../../../sys/kern/sysctlUser";
import { useKernel } from "../../support/kernel";
import { inKernel, plugCard } from "../../support/pciCard";

const allocBar = (dev: device_t, bar: number, flags = res.RF_ACTIVE) =>
  res.bus_alloc_resource_any(dev, res.SYS_RES_MEMORY, ref(PCIR_BAR(bar)), flags);
const release = (dev: device_t, r: res.resource | null) =>
  res.bus_release_resource(dev, res.SYS_RES_MEMORY, res.rman_get_rid(r), r);

describe("the PCI bus", () => {
  useKernel();

  it("fills slots from 4, and gives BARs aligned addresses that do not overlap", () => {
    plugCard();
    plugCard({ barSizes: [0, 4096, 16] });
    const bars = pciDevices().map(({ dev }) => [0, 1, 2].map((bar) => pci_read_config(dev, PCIR_BAR(bar), 4)));
    expect(bars[0]).to.deep.equal([0xc0000000, 0xc0001000, 0xc0100000]);
    expect(bars[1]).to.deep.equal([0, 0xc0200000, 0xc0201000]);
    expect(pciDevices().map(({ slot }) => slot.hardware.name)).to.deep.equal(["pci0:0:4:0", "pci0:0:5:0"]);
  });

  it("refuses a device when it has no slot or no addresses left", () => {
    expect(() => plugCard({ barSizes: [2 ** 30, 4096] })).to.throw("no room for a BAR");
    for (let i = 0; i < 28; i++) plugCard();
    expect(plugCard).to.throw("room for only 28 devices");
  });

  it("identifies a device", () => {
    const { dev } = plugCard();
    expect([pci_get_vendor(dev), pci_get_device(dev)]).to.deep.equal([0x1234, 0x42]);
  });

  it("carries register accesses to the device, unsigned", () => {
    const { dev, model } = plugCard();
    const bar = allocBar(dev, 2);
    res.bus_write_4(bar, 8, -1);
    res.bus_write_multi_1(bar, 31, Uint8Array.of(65, 66, 67), 2);
    expect(model.writes.map(String)).to.deep.equal(["2,8,4,4294967295", "2,31,1,65", "2,31,1,66"]);
    expect(res.bus_read_4(bar, 12)).to.equal(0x8000000c);
    release(dev, bar);
  });

  it("keeps the MSI-X table's BAR from the device", () => {
    const { dev, model } = plugCard();
    const bar = allocBar(dev, 1);
    res.bus_write_4(bar, 8, 5);
    expect([res.bus_read_4(bar, 8), res.bus_read_4(bar, 12), model.writes]).to.deep.equal([5, 1, []]);
    release(dev, bar);
  });

  it("reads all ones and drops writes while memory decoding is off", () => {
    const { dev, model } = plugCard();
    const bar = allocBar(dev, 0);
    pci_write_config(dev, PCIR_COMMAND, 0, 2);
    res.bus_write_4(bar, 0, 1);
    expect([res.bus_read_4(bar, 0), model.writes]).to.deep.equal([0xffffffff, []]);
    expect(takeComplaints().filter((text) => text.includes("memory decoding is off"))).to.have.length(2);
    release(dev, bar);
  });

  it("gives a resource to one holder at a time", () => {
    const { dev } = plugCard();
    const bar = allocBar(dev, 0);
    expect([allocBar(dev, 0), allocBar(dev, 3)]).to.deep.equal([null, null]);
    release(dev, bar);
    expect(release(dev, allocBar(dev, 0))).to.equal(0);
  });

  it("panics on an access that a real machine would not survive", () => {
    const { dev } = plugCard();
    const [bar, inactive] = [allocBar(dev, 0), allocBar(dev, 2, 0)];
    expect(() => res.bus_read_4(null, 0)).to.throw("bus_read_4: null resource");
    expect(() => res.bus_read_4(bar, 4096)).to.throw("offset 4096 lies outside");
    expect(() => res.bus_write_4(bar, 2, 0)).to.throw("misaligned");
    expect(() => res.bus_write_4(inactive, 0, 0)).to.throw("not active");
    expect(() => res.bus_release_resource(dev, res.SYS_RES_MEMORY, PCIR_BAR(1), bar)).to.throw("not the device's");
    release(dev, bar);
    release(dev, inactive);
    expect(() => res.bus_write_4(bar, 0, 0)).to.throw(/use of released resource 16\n {2}released by/);
  });

  it("keeps a resource whose release is made to fail", async () => {
    const { dev } = plugCard();
    const bar = allocBar(dev, 0);
    await inKernel(() => writeSysctl("debug.fail_point.bus_release_resource", "1*return(5)"));
    expect([release(dev, bar), release(dev, bar)]).to.deep.equal([EIO, 0]);
  });

  it("runs a device's timer as hardware, on the virtual clock", async () => {
    const { host } = plugCard().model;
    const runs: unknown[] = [];
    host.timer(() => runs.push([host.now(), scheduler.curthread.kind])).start(500);
    await scheduler.settle();
    expect(runs).to.deep.equal([[500, "hardware"]]);
  });

  it("lets the device run at a register access when races are on", async () => {
    const { dev, model } = plugCard();
    const bar = allocBar(dev, 0);
    const timer = model.host.timer(() => {});
    scheduler.raceChance = 1;
    for (const access of [() => res.bus_read_4(bar, 0), () => res.bus_write_4(bar, 0, 0)]) {
      await inKernel(() => {
        timer.start(0);
        access();
        expect(timer.pending).to.equal(false);
      });
    }
    release(dev, bar);
  });
});
