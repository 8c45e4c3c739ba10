import { expect } from "chai";
import { plugDevice } from "../../../dev/pci/bus";
import { auditKernel, bootKernel } from "../../../sys/kern/kernel";
import { installModule, kldload, kldunload } from "../../../sys/kern/linker";
import { readMessages } from "../../../sys/kern/msgbuf";
import { scheduler } from "../../../sys/kern/scheduler";
import { readSysctl, writeSysctl } from "../../../sys/kern/sysctlUser";
import { ToyDevice } from "./toyDevice";
import { toy } from "./toyDriver";

const load = () => scheduler.run("kldload", () => kldload("toy"));
const sysctl = (name: string, value: string) => scheduler.run("sysctl", () => writeSysctl(name, value));

describe("a toy driver on the shim", () => {
  beforeEach(() => {
    bootKernel();
    installModule(toy);
    plugDevice((host) => new ToyDevice(host));
  });

  afterEach("unloading leaves no leak and no complaint", async () => {
    expect(await scheduler.run("kldunload", () => kldunload("toy"))).to.equal(0);
    expect(auditKernel()).to.deep.equal([]);
  });

  it("has its card capitalise a text", async () => {
    await load();
    await sysctl("dev.toy.0.text", "hello, wörld");
    await scheduler.settle();
    expect(readSysctl("dev.toy.0.text")).to.equal("HELLO, WöRLD");
    expect(readSysctl("dev.toy.0.jobs")).to.equal(1);
  });

  it("can be unloaded while the card is at work", async () => {
    await load();
    expect(await sysctl("dev.toy.0.text", "hello")).to.equal(0);
    expect(readSysctl("dev.toy.0.jobs")).to.equal(0);
  });

  for (const call of ["bus_dmamem_alloc", "bus_dmamap_load", "bus_alloc_resource_any", "bus_setup_intr"]) {
    it(`fails to attach if ${call} fails`, async () => {
      await sysctl(`debug.fail_point.${call}`, "1*return");
      await load();
      expect(readMessages()).to.contain("device_attach: toy0 attach returned 6\n");
    });
  }
});
