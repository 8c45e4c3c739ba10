import { expect } from "chai";
import type { device_method_t } from "../../../sys/kern/device";
import { kern_setenv, kern_unsetenv } from "../../../sys/kern/kenv";
import * as linker from "../../../sys/kern/linker";
import { DRIVER_MODULE, type KernelObject, MODULE_PNP_INFO } from "../../../sys/kern/module";
import { devctl_detach } from "../../../sys/kern/newbus";
import { CTLFLAG_RD, CTLFLAG_RDTUN, OID_AUTO, SYSCTL_BOOL, SYSCTL_NODE } from "../../../sys/kern/sysctl";
import { findSysctl, readSysctl } from "../../../sys/kern/sysctlUser";
import { ref } from "../../../sys/libkern/cIdioms";
import { EBUSY, EEXIST, ENOENT, ENXIO } from "../../../sys/libkern/errno";
import { useKernel } from "../../support/kernel";
import { cardDriver, inKernel, plugCard } from "../../support/pciCard";

function cardModule(methods: Partial<device_method_t> = {}): KernelObject {
  const ids = [{ vendor: 0x1234, device: 0x42, name: "Test card" }];
  return {
    name: "if_card",
    drivers: [DRIVER_MODULE("card", "pci", cardDriver(methods), null, null)],
    pnp: [MODULE_PNP_INFO("U16:vendor;U16:device;D:#", "pci", "card", ids, ids.length)],
    sysctls: [
      SYSCTL_NODE("hw", OID_AUTO, "card", CTLFLAG_RD, null, ""),
      SYSCTL_BOOL("hw.card", OID_AUTO, "fast", CTLFLAG_RDTUN, ref(false), 0, ""),
    ],
  };
}

const load = (name = "if_card") => inKernel(() => linker.kldload(name));
const unload = (name = "if_card") => inKernel(() => linker.kldunload(name));
const kldstat = () => linker.linkerFiles().map(({ id, refs, filename }) => `${id} ${refs} ${filename}`);

describe("the kernel linker", () => {
  useKernel();

  it("attaches a module's driver when it loads, and detaches it when it unloads", async () => {
    const { dev } = plugCard();
    linker.installModule(cardModule());
    expect([await load(), dev.state, kldstat()]).to.deep.equal([0, "attached", ["1 2 kernel", "2 1 if_card.ko"]]);
    expect([linker.modfind("pci/card")?.id, linker.modfind("if_card")]).to.deep.equal([1, null]);
    expect([await unload("if_card.ko"), dev.state, kldstat()]).to.deep.equal([0, "notPresent", ["1 1 kernel"]]);
    expect([findSysctl("hw.card"), linker.modfind("pci/card")]).to.deep.equal([null, null]);
  });

  it("uses a file's id again, but never a module's", async () => {
    linker.installModule(cardModule());
    await load();
    await unload();
    await load("/boot/kernel/if_card.ko");
    expect([linker.kldfind("if_card")?.id, linker.modfind("pci/card")?.id]).to.deep.equal([2, 2]);
  });

  it("refuses what is missing, loaded already, or the kernel", async () => {
    linker.installModule(cardModule());
    expect([await load("card"), await unload(), await unload("kernel")]).to.deep.equal([ENOENT, ENOENT, EBUSY]);
    expect([await load(), await load("if_card.ko")]).to.deep.equal([0, EEXIST]);
  });

  it("reads tunables at each load only, starting from the declared value", async () => {
    linker.installModule(cardModule());
    kern_setenv("hw.card.fast", "1");
    await load();
    kern_unsetenv("hw.card.fast");
    expect(readSysctl("hw.card.fast")).to.equal(1);
    await unload();
    await load();
    expect(readSysctl("hw.card.fast")).to.equal(0);
  });

  it("loads a module whose attach fails", async () => {
    const { dev } = plugCard();
    linker.installModule(cardModule({ device_attach: async () => ENXIO }));
    expect([await load(), dev.state, await unload()]).to.deep.equal([0, "notPresent", 0]);
  });

  it("keeps a module whose detach fails", async () => {
    const answers = [0, EBUSY];
    plugCard();
    linker.installModule(cardModule({ device_detach: async () => answers.pop() ?? ENXIO }));
    await load();
    expect([await unload(), readSysctl("hw.card.fast"), await unload()]).to.deep.equal([EBUSY, 0, 0]);
  });

  it("gives a built-in module no file, so that it can be neither loaded nor unloaded", async () => {
    const { dev } = plugCard();
    await inKernel(() => linker.buildIn(cardModule()));
    expect([dev.state, kldstat(), linker.modfind("pci/card")?.id]).to.deep.equal(["attached", ["1 1 kernel"], 1]);
    expect([await load(), await unload()]).to.deep.equal([EEXIST, ENOENT]);
    await inKernel(() => devctl_detach("card0"));
  });

  it("names the modules whose PNP table fits a device with no driver", async () => {
    linker.installModule(cardModule());
    plugCard({ device: 0x43 });
    expect(linker.devmatch()).to.deep.equal([]);
    plugCard();
    expect(linker.devmatch()).to.deep.equal(["if_card.ko"]);
    await load();
    expect(linker.devmatch()).to.deep.equal([]);
    await unload();
  });

  it("understands wildcards, bounds and strings in a PNP table", () => {
    const row = { a: 0xffff, low: 2, high: 4, s: "x" };
    const info = MODULE_PNP_INFO("V16:a;G16:b;L16:b;Z:s", "pci", "card", [row], 1);
    const devices = ["a=0x7 b=0x2 s=x", "a=0x7 b=0x1 s=x", "a=0x7 b=0x5 s=x", "a=0x7 b=0x4 s=y"];
    expect(devices.map((pnpinfo) => info.matches(pnpinfo))).to.deep.equal([true, false, false, false]);
    expect(() => MODULE_PNP_INFO("E:pnpid", "isa", "card", [], 0)).to.throw("not supported");
  });
});
