import { expect } from "chai";
import fc from "fast-check";
import { ConfigSpace } from "../../../dev/pci/configSpace";
import type { PciDescription } from "../../../dev/pci/deviceModel";
import { cardDescription } from "../../support/pciCard";

describe("PCI config space", () => {
  let config: ConfigSpace;
  let controls: boolean[][];
  const dump = () => Array.from({ length: 64 }, (_, i) => config.read(4 * i, 4));

  beforeEach(() => {
    controls = [];
    config = new ConfigSpace(cardDescription, (...bits) => controls.push(bits));
  });

  it("shows the description at any width", () => {
    expect([0x00, 0x08, 0x2c].map((at) => config.read(at, 4))).to.deep.equal([0x00421234, 0x02000003, 0x00585678]);
    expect([config.read(0x02, 2), config.read(0x0b, 1), config.read(0x0e, 1)]).to.deep.equal([0x42, 2, 0]);
  });

  it("gives away each BAR's size when all ones are written", () => {
    const bars = [0x10, 0x14, 0x18, 0x1c, 0x30];
    for (const at of bars) config.write(at, 4, 0xffffffff);
    expect(bars.map((at) => config.read(at, 4))).to.deep.equal([0xfffff000, 0xfffff000, 0xfff00000, 0, 0]);
  });

  it("takes a BAR's address in pieces", () => {
    config.write(0x12, 2, 0xc001);
    config.write(0x11, 1, 0x2f);
    expect(config.barAddress(0)).to.equal(0xc0012000);
  });

  it("follows the command register", () => {
    config.write(0x04, 1, 0x02);
    expect([config.memoryEnabled, config.busMaster]).to.deep.equal([true, false]);
    config.write(0x04, 4, 0xffff0005);
    expect([config.memoryEnabled, config.busMaster, config.read(0x04, 4)]).to.deep.equal([false, true, 0x00100004]);
  });

  it("lists MSI-X as its one capability", () => {
    const at = config.read(0x34, 1);
    expect([0, 4, 8].map((offset) => config.read(at + offset, 4))).to.deep.equal([0x00030011, 1, 2048 | 1]);
  });

  it("reports the MSI-X control bits however they are written", () => {
    const at = config.read(0x34, 1);
    config.write(at + 3, 1, 0xc0);
    config.write(at, 4, 0x80000000);
    config.write(at, 2, 0xffff);
    config.write(at + 2, 2, 0);
    expect(controls.map(String)).to.deep.equal(["true,true", "true,false", "false,false"]);
  });

  it("reads all ones beyond its end", () => {
    config.write(0x100, 4, 0);
    expect(config.read(0x100, 4)).to.equal(0xffffffff);
  });

  it("is as new after a reset, whatever was written", () => {
    const fresh = dump();
    const write = fc.tuple(fc.nat(255), fc.constantFrom(1 as const, 2 as const, 4 as const), fc.integer());
    const property = fc.property(fc.array(write, { minLength: 50 }), (writes) => {
      for (const access of writes) config.write(...access);
      expect(config.read(0, 4)).to.equal(fresh[0]);
      config.reset();
      expect(dump()).to.deep.equal(fresh);
      expect([config.busMaster, controls.at(-1)]).to.deep.equal([false, [false, false]]);
    });
    fc.assert(property, { seed: 1, numRuns: 30 });
  });

  it("refuses a description that no hardware could have", () => {
    const make = (changes: Partial<PciDescription>) => () =>
      new ConfigSpace({ ...cardDescription, ...changes }, () => {});
    const msix = (changes: object) => make({ msix: { ...cardDescription.msix, ...changes } });
    expect(make({ barSizes: [100, 4096] })).to.throw("BAR 0, 100, is not a power of two");
    expect(msix({ vectors: 0 })).to.throw("0 vectors");
    expect(msix({ bar: 4 })).to.throw("does not fit in BAR 4");
    expect(msix({ vectors: 129 })).to.throw("overlaps");
  });
});
