import { expect } from "chai";
import { DEVICE_RAM_BYTES, type DeviceHost } from "../../../dev/pci/deviceModel";
import { pci_disable_busmaster, pci_enable_busmaster } from "../../../dev/pci/pci";
import * as dma from "../../../sys/kern/bus_dma";
import { bus_get_dma_tag, type device_t } from "../../../sys/kern/device";
import { bootKernel } from "../../../sys/kern/kernel";
import { m_freem, markHeldByStack } from "../../../sys/kern/mbuf";
import { chainToBytes, chainWithShape } from "../../../sys/kern/mbufBytes";
import { takeComplaints } from "../../../sys/libkern/checks";
import { ref } from "../../../sys/libkern/cIdioms";
import { useKernel } from "../../support/kernel";
import { plugCard } from "../../support/pciCard";

const { BUS_DMASYNC_PREREAD: PREREAD, BUS_DMASYNC_POSTREAD: POSTREAD, BUS_DMASYNC_PREWRITE: PREWRITE } = dma;
const LENGTH = 100;

/** One buffer, and the steps of a driver's work on it. Each test leaves one out, or takes them in a wrong order. */
class SloppyDriver {
  readonly m = chainWithShape(new Uint8Array(LENGTH).fill(7), [LENGTH]);
  private readonly tag = ref<dma.bus_dma_tag | null>(null);
  private readonly map = ref<dma.bus_dmamap | null>(null);

  constructor(dev: device_t, mapFlags = 0) {
    const max = dma.BUS_SPACE_MAXADDR;
    pci_enable_busmaster(dev);
    dma.bus_dma_tag_create(bus_get_dma_tag(dev), 1, 0, max, max, null, null, 4096, 1, 4096, 0, null, null, this.tag);
    dma.bus_dmamap_create(this.tag.value, mapFlags, this.map);
  }

  /** Returns the bus address. */
  load(sync = 0) {
    const segs: dma.bus_dma_segment[] = [];
    dma.bus_dmamap_load_mbuf_sg(this.tag.value, this.map.value, this.m, segs, ref(0), 0);
    this.sync(sync);
    return segs[0].ds_addr;
  }

  sync(op: number) {
    dma.bus_dmamap_sync(this.tag.value, this.map.value, op);
  }

  unload() {
    dma.bus_dmamap_unload(this.tag.value, this.map.value);
  }

  /** Frees all but the buffer. */
  destroy() {
    this.unload();
    dma.bus_dmamap_destroy(this.tag.value, this.map.value);
    dma.bus_dma_tag_destroy(this.tag.value);
  }
}

describe("DMA through the IOMMU", () => {
  let host: DeviceHost;
  let dev: device_t;
  let driver: SloppyDriver;
  let bufferFreed: boolean;

  function start() {
    const card = plugCard();
    [host, dev, bufferFreed] = [card.model.host, card.dev, false];
    driver = new SloppyDriver(dev);
  }

  function onlyComplaint() {
    const complaints = takeComplaints();
    expect(complaints).to.have.length(1);
    return complaints[0];
  }

  afterEach(() => {
    driver.destroy();
    if (!bufferFreed) m_freem(driver.m);
  });
  useKernel({ recordPlaces: true });
  beforeEach(start);

  it("moves exactly the bytes asked for, at every length", () => {
    const address = driver.load(PREREAD | PREWRITE);
    const expected = chainToBytes(driver.m);
    for (let length = 0; length < LENGTH - 3; length++) {
      for (let i = 0; i < LENGTH; i++) host.ram[5 + i] = length + i;
      expected.set(host.ram.subarray(5, 5 + length), 3);
      expect(host.dmaWrite(address + 3, 5, length)).to.equal(null);
      expect(chainToBytes(driver.m)).to.deep.equal(expected);
      expect(host.dmaRead(address + 3, 1000, length)).to.equal(null);
      expect([...host.ram.subarray(1000, 1001 + length)]).to.deep.equal([...expected.subarray(3, 3 + length), 0]);
    }
    driver.sync(POSTREAD);
  });

  it("faults on an address that lost its high word, and copies nothing", () => {
    const address = driver.load(PREWRITE);
    expect(address).to.be.within(2 ** 32, 2 ** 44);
    const fault = host.dmaRead(address % 2 ** 32, 0, 4);
    expect(fault).to.equal(`DMA read of 4 bytes at 0x${(address % 2 ** 32).toString(16)}: nothing is mapped there`);
    expect(onlyComplaint()).to.equal(`pci0:0:4:0: ${fault}`);
    expect(host.ram[0]).to.equal(0);
  });

  it("faults on any address outside the windows", () => {
    const address = driver.load(PREWRITE);
    for (const wild of [0, -1, NaN, address + 2 ** 22, address + 2 ** 54, 2 ** 64]) {
      expect(host.dmaRead(wild, 0, 4)).to.contain("nothing is mapped there");
      onlyComplaint();
    }
  });

  it("faults one byte beyond either end of a segment", () => {
    driver.m.m_data += 2;
    const address = driver.load(PREWRITE);
    expect(host.dmaRead(address, 0, LENGTH)).to.equal(null);
    expect(host.dmaRead(address, 0, LENGTH + 1)).to.contain(
      `outside the 100 bytes mapped at 0x${address.toString(16)}`,
    );
    expect(host.dmaRead(address - 1, 0, 1)).to.contain("outside");
    expect(takeComplaints()).to.have.length(2);
  });

  it("keeps each device to its own mappings", () => {
    const other = plugCard();
    pci_enable_busmaster(other.dev);
    expect(other.model.host.dmaRead(driver.load(PREWRITE), 0, 4)).to.contain("nothing is mapped there");
    expect(onlyComplaint()).to.match(/^pci0:0:5:0: /);
  });

  it("faults on a stale address even after the map is loaded again, and names both places", () => {
    const stale = driver.load(PREWRITE);
    driver.unload();
    driver.load(PREWRITE);
    expect(host.dmaRead(stale, 0, 4)).to.contain("the map was unloaded");
    expect(onlyComplaint()).to.match(/\n {2}loaded by .*SloppyDriver\.load.*\n {2}unloaded by .*SloppyDriver\.unload/);
  });

  it("faults on memory that was freed while it was mapped", () => {
    const address = driver.load(PREWRITE);
    m_freem(driver.m);
    bufferFreed = true;
    expect(host.dmaRead(address, 0, 4)).to.contain("the memory was freed by");
    expect(onlyComplaint()).to.match(/\n {2}loaded by .*SloppyDriver\.load/);
  });

  it("faults on a write into a buffer that the stack holds, but allows a read", () => {
    const address = driver.load(PREREAD | PREWRITE);
    markHeldByStack(driver.m);
    expect(host.dmaWrite(address, 0, 4)).to.contain("the stack still holds the buffer");
    expect(onlyComplaint())
      .to.contain(`pci0:0:4:0: DMA write of 4 bytes at 0x${address.toString(16)}`)
      .and.match(/\n {2}loaded by .*SloppyDriver\.load/);
    expect(host.dmaRead(address, 0, 4)).to.equal(null);
    expect(host.ram[0]).to.equal(7);
  });

  it("complains of an access in the wrong direction", () => {
    host.dmaWrite(driver.load(PREWRITE), 0, 4);
    driver.sync(POSTREAD);
    expect(onlyComplaint()).to.match(/wrong direction: .* wrote a map that has no BUS_DMASYNC_PREREAD/);
  });

  it("complains of a missing sync before an access", () => {
    host.dmaRead(driver.load(), 0, 4);
    expect(onlyComplaint()).to.match(/missing sync: .* read a map that has no BUS_DMASYNC_PREWRITE/);
  });

  it("complains of a missing sync after a write", () => {
    host.dmaWrite(driver.load(PREREAD), 0, 4);
    driver.unload();
    expect(onlyComplaint()).to.match(/missing sync: .* no BUS_DMASYNC_POSTREAD/);
  });

  it("needs no sync on a coherent map", () => {
    const coherent = new SloppyDriver(dev, dma.BUS_DMA_COHERENT);
    expect(host.dmaWrite(coherent.load(), 0, 4)).to.equal(null);
    coherent.destroy();
    m_freem(coherent.m);
    expect(takeComplaints()).to.deep.equal([]);
  });

  it("needs bus mastering", () => {
    const address = driver.load(PREWRITE);
    pci_disable_busmaster(dev);
    expect(host.dmaRead(address, 0, 4)).to.contain("bus mastering is off");
    onlyComplaint();
  });

  it("panics if a device overruns its own memory", () => {
    expect(() => host.dmaRead(driver.load(PREWRITE), DEVICE_RAM_BYTES - 3, 4)).to.throw("the card's own memory");
  });

  for (const [checks, windows] of [[true, 8193] as const, [false, 1] as const]) {
    it(`goes round ${windows} windows for ever with checks ${checks ? "on" : "off"}`, () => {
      bootKernel({ checks });
      start();
      const addresses = new Set<number>();
      let faults = 0;
      for (let i = 0; i < 20_000; i++) {
        const address = driver.load(PREWRITE);
        addresses.add(address);
        if (host.dmaRead(address, 0, 4) !== null) faults++;
        driver.unload();
      }
      expect([addresses.size, faults]).to.deep.equal([windows, 0]);
    });
  }
});
