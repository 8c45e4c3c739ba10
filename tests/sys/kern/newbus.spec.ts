import { expect } from "chai";
import * as device from "../../../sys/kern/device";
import { clearMessages, readMessages } from "../../../sys/kern/msgbuf";
import * as newbus from "../../../sys/kern/newbus";
import { scheduler } from "../../../sys/kern/scheduler";
import { findSysctl, readSysctl, walkSysctl, writeSysctl } from "../../../sys/kern/sysctlUser";
import { EBUSY, EIO, ENOENT, ENXIO } from "../../../sys/libkern/errno";
import { useKernel } from "../../support/kernel";
import { attachedCard, cardDriver, CardSoftc, inKernel, plugCard } from "../../support/pciCard";

const addDriver = (driver = cardDriver()) => inKernel(() => newbus.addDriver("pci", driver));
const attach = (name: string) => inKernel(() => newbus.devctl_attach(name));
const detach = (name: string) => inKernel(() => newbus.devctl_detach(name));

describe("newbus", () => {
  afterEach(async () => {
    for (const dev of newbus.allDevices()) await inKernel(() => newbus.device_detach(dev));
  });
  useKernel();

  it("tells a device's life on the console", async () => {
    const driver = cardDriver();
    plugCard();
    await inKernel(newbus.attachDevices);
    await inKernel(newbus.attachDevices);
    await addDriver(driver);
    await inKernel(() => newbus.deleteDriver(driver));
    expect(readMessages().split("\n")).to.deep.equal([
      "pci0: <network, ethernet> at device 4.0 (no driver attached)",
      "card0: <Test card> mem 0xc0000000-0xc0000fff,0xc0001000-0xc0001fff,0xc0100000-0xc01fffff at device 4.0 on pci0",
      "card0: detached",
      "pci0: <network, ethernet> at device 4.0 (no driver attached)",
      "",
    ]);
  });

  it("gives an attached device its sysctls", async () => {
    plugCard();
    await addDriver();
    const leaves = walkSysctl().filter(({ path }) => path.startsWith("dev.card.0."));
    expect(leaves.map(({ oid_name, path }) => `${oid_name}: ${readSysctl(path)}`)).to.deep.equal([
      "%iommu: unit=dmar0 rid=0x20",
      "%parent: pci0",
      "%pnpinfo: vendor=0x1234 device=0x0042 subvendor=0x5678 subdevice=0x0058 class=0x020000",
      "%location: slot=4 function=0 dbsf=pci0:0:4:0",
      "%driver: card",
      "%desc: Test card",
    ]);
  });

  it("picks the driver that bids highest", async () => {
    await addDriver(cardDriver({ device_probe: () => device.BUS_PROBE_GENERIC }, "generic"));
    await addDriver();
    await addDriver(cardDriver({ device_probe: () => ENXIO }, "other"));
    plugCard();
    await inKernel(newbus.attachDevices);
    expect(readSysctl("dev.card.0.%desc")).to.equal("Test card");
  });

  it("takes a detached device's name away, and gives out the lowest free unit", async () => {
    const [first, second] = [plugCard(), plugCard()];
    await addDriver();
    expect([await detach("card0"), await detach("pci0:0:5:0")]).to.deep.equal([0, 0]);
    expect([await attach("card0"), await detach("pci0:0:4:0")]).to.deep.equal([ENOENT, ENXIO]);
    expect(findSysctl("dev.card")).to.equal(null);
    expect([await attach("pci0:5:0"), await attach("pci0:0:4:0"), await attach("card1")]).to.deep.equal([0, 0, EBUSY]);
    expect([first.dev, second.dev].map(device.device_get_nameunit)).to.deep.equal(["card1", "card0"]);
  });

  it("gives a fresh softc after a failed attach, and needs no probe", async () => {
    const { dev } = plugCard();
    const seen: unknown[] = [];
    const driver = cardDriver({
      async device_attach() {
        seen.push(device.device_get_softc(dev, CardSoftc).attaches++, device.device_is_attached(dev));
        return seen.length === 2 ? ENXIO : 0;
      },
    });
    const tryAttach = () => inKernel(() => newbus.device_set_driver(dev, driver) || newbus.device_attach(dev));
    expect([await tryAttach(), findSysctl("dev.card")]).to.deep.equal([ENXIO, null]);
    expect(readMessages()).to.match(/^card0 mem .*\ndevice_attach: card0 attach returned 6\n$/);
    expect([await tryAttach(), device.device_is_attached(dev)]).to.deep.equal([0, true]);
    expect(seen).to.deep.equal([0, false, 0, false]);
    expect(() => device.device_get_softc(dev, Map)).to.throw("has no Map");
  });

  it("leaves a device attached if its driver refuses to detach", async () => {
    plugCard();
    await addDriver(cardDriver({ device_detach: device.bus_generic_detach }));
    await inKernel(() => writeSysctl("debug.fail_point.bus_generic_detach", "1*return(5)"));
    expect([await detach("card0"), readSysctl("dev.card.0.%driver")]).to.deep.equal([EIO, "card"]);
  });

  it("detaches once when two threads ask, and keeps the sysctls until the driver is done", async () => {
    const events: unknown[] = [];
    plugCard();
    const device_detach = async () => {
      await scheduler.sleepFor("slow", 1000);
      events.push(readSysctl("dev.card.0.%driver"));
      return 0;
    };
    await addDriver(cardDriver({ device_detach }));
    for (const name of "ab") scheduler.spawn(name, async () => void events.push(await newbus.devctl_detach("card0")));
    await scheduler.settle();
    expect(events).to.deep.equal(["card", 0, ENOENT]);
  });

  it("lets a listener hear the driver's lines, and not the shim's", async () => {
    const { dev } = await attachedCard();
    const heard: string[] = [];
    dev.printfListeners.push((text) => heard.push(text));
    clearMessages();
    device.device_printf(dev, "%d%%\n", 5);
    await detach("card0");
    expect([heard, readMessages()]).to.deep.equal([["5%\n"], "card0: 5%\ncard0: detached\n"]);
  });
});
