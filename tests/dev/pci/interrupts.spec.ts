import { expect } from "chai";
import * as pci from "../../../dev/pci/pci";
import * as intr from "../../../sys/kern/interrupt";
import { bootverbose, clearMessages, readMessages } from "../../../sys/kern/msgbuf";
import { device_detach } from "../../../sys/kern/newbus";
import * as res from "../../../sys/kern/resource";
import { scheduler } from "../../../sys/kern/scheduler";
import { writeSysctl } from "../../../sys/kern/sysctlUser";
import { takeComplaints } from "../../../sys/libkern/checks";
import { ref } from "../../../sys/libkern/cIdioms";
import { EBUSY, EINVAL, ENODEV, ENOMEM, ENOSPC, ENXIO } from "../../../sys/libkern/errno";
import { useKernel } from "../../support/kernel";
import { attachedCard, inKernel } from "../../support/pciCard";

/** A card whose driver holds the table, `vectors` vectors, and the resource of vector 1. */
async function cardWithVectors(vectors = 2) {
  const { dev, model, slot } = await attachedCard();
  const count = ref(vectors);
  pci.pci_enable_busmaster(dev);
  const table = res.bus_alloc_resource_any(dev, res.SYS_RES_MEMORY, ref(pci.pci_msix_table_bar(dev)), res.RF_ACTIVE);
  clearMessages();
  pci.pci_alloc_msix(dev, count);
  const irq = res.bus_alloc_resource_any(dev, res.SYS_RES_IRQ, ref(2), res.RF_ACTIVE);
  const cookie = ref<intr.IntrCookie | null>(null);
  const calls: string[] = [];
  const filter = (answer: number) => (calls.push(scheduler.curthread.kind), answer);
  return {
    ...{ dev, slot, count, table, irq, cookie, calls, host: model.host },
    setup: (answer = intr.FILTER_HANDLED) => intr.bus_setup_intr(dev, irq, 0, filter, null, answer, cookie),
    teardown: () => intr.bus_teardown_intr(dev, irq, cookie.value),
    async detach() {
      if (cookie.value?.tornDownBy === null) this.teardown();
      if (irq?.releasedBy === null) res.bus_release_resource(dev, res.SYS_RES_IRQ, 2, irq);
      pci.pci_release_msi(dev);
      res.bus_release_resource(dev, res.SYS_RES_MEMORY, res.rman_get_rid(table), table);
      await inKernel(() => device_detach(dev));
    },
  };
}

describe("MSI-X interrupts", () => {
  useKernel();

  it("run the filter later, in interrupt context, once for messages that arrive together", async () => {
    const card = await cardWithVectors();
    card.setup();
    card.host.interrupt(1);
    card.host.interrupt(1);
    expect(card.calls).to.deep.equal([]);
    await scheduler.settle();
    expect(card.calls).to.deep.equal(["interrupt"]);
    await card.detach();
  });

  it("wait in the pending bit until there is a handler", async () => {
    const card = await cardWithVectors();
    card.host.interrupt(1);
    await scheduler.settle();
    expect(res.bus_read_4(card.table, 2048)).to.equal(2);
    card.setup();
    await scheduler.settle();
    expect(card.calls).to.have.length(1);
    await card.detach();
  });

  it("never reach a filter that has been torn down", async () => {
    const card = await cardWithVectors();
    card.setup();
    card.host.interrupt(1);
    expect(card.teardown()).to.equal(0);
    card.host.interrupt(1);
    await scheduler.settle();
    expect([card.calls.length, card.slot.vectors[1].count]).to.deep.equal([0, 0]);
    expect(card.teardown).to.throw("was torn down");
    await card.detach();
  });

  it("are named and counted by vector", async () => {
    const card = await cardWithVectors();
    card.setup(intr.FILTER_STRAY);
    intr.bus_describe_intr(card.dev, card.irq, card.cookie.value, "rx%d", 3);
    expect(intr.bus_describe_intr(card.dev, card.irq, card.cookie.value, "a name too long")).to.equal(ENOSPC);
    expect(card.slot.vectors[1].runFilter()).to.equal(intr.FILTER_STRAY);
    const rows = intr.interruptSources().map(({ name, count, strays }) => `${name} ${count} ${strays}`);
    expect(rows).to.deep.equal(["irq24: 0 0", "irq25: card0:rx3 1 1"]);
    await card.detach();
  });

  it("take the lowest free numbers, no more than the device has, and say so on a verbose boot", async () => {
    bootverbose.value = true;
    const [first, second] = [await cardWithVectors(3), await cardWithVectors(2)];
    await first.detach();
    const third = await cardWithVectors(9);
    expect(third.count.value).to.equal(4);
    expect(readMessages()).to.equal(
      "card0: attempting to allocate 9 MSI-X vectors (4 supported)\ncard0: using IRQs 24-26,29 for MSI-X\n",
    );
    await second.detach();
    await third.detach();
  });

  it("need the table's BAR, and are allocated once", async () => {
    const { dev } = await attachedCard();
    expect([pci.pci_alloc_msix(dev, ref(1)), pci.pci_alloc_msix(dev, ref(0))]).to.deep.equal([ENXIO, EINVAL]);
    expect(pci.pci_release_msi(dev)).to.equal(ENODEV);
    await inKernel(() => device_detach(dev));
    const card = await cardWithVectors();
    expect(pci.pci_alloc_msix(card.dev, ref(1))).to.equal(ENXIO);
    await card.detach();
  });

  it("cannot be released while a resource or a handler is left", async () => {
    const card = await cardWithVectors();
    expect(pci.pci_release_msi(card.dev)).to.equal(EBUSY);
    expect([card.setup(), card.setup(), pci.pci_release_msi(card.dev)]).to.deep.equal([0, EBUSY, EBUSY]);
    await card.detach();
    expect(intr.interruptSources()).to.deep.equal([]);
  });

  it("need bus mastering", async () => {
    const card = await cardWithVectors();
    card.setup();
    pci.pci_disable_busmaster(card.dev);
    card.host.interrupt(1);
    await scheduler.settle();
    expect(card.calls).to.deep.equal([]);
    expect(takeComplaints()).to.deep.equal(["pci0:0:4:0: the message of MSI-X vector 1 is lost: bus mastering is off"]);
    await card.detach();
  });

  it("change nothing when a call is made to fail", async () => {
    const card = await cardWithVectors();
    for (const call of ["bus_setup_intr", "bus_teardown_intr", "pci_alloc_msix"]) {
      await inKernel(() => writeSysctl(`debug.fail_point.${call}`, "1*return"));
    }
    expect(pci.pci_alloc_msix(card.dev, ref(1))).to.equal(ENOMEM);
    expect([card.setup(), card.teardown()]).to.deep.equal([ENOMEM, EINVAL]);
    expect([card.setup(), card.teardown(), card.teardown()]).to.deep.equal([0, ENOMEM, 0]);
    await card.detach();
  });

  it("are taken back, with complaints, from a driver that leaks them", async () => {
    const card = await cardWithVectors();
    card.setup();
    await inKernel(() => device_detach(card.dev));
    expect(takeComplaints()).to.deep.equal(
      ["IRQ resources", "2 MSI-X vectors", "memory resources"].map((what) => `pci0:0:4:0: Device leaked ${what}`),
    );
    expect(intr.interruptSources()).to.deep.equal([]);
  });
});
