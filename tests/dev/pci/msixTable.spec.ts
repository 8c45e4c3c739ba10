import { expect } from "chai";
import { MsixTable } from "../../../dev/pci/msixTable";
import { cardDescription } from "../../support/pciCard";

describe("the MSI-X table", () => {
  let table: MsixTable;
  let sent: number[];
  const setMask = (vector: number, mask: number) => table.write(256 + 16 * vector + 12, 4, mask);

  beforeEach(() => {
    sent = [];
    const msix = { vectors: 40, bar: 1, tableOffset: 256, pendingOffset: 2048 };
    table = new MsixTable({ ...cardDescription, msix }, (vector) => sent.push(vector));
    table.setControl(true, false);
  });

  it("keeps a message that is written at any width", () => {
    table.write(272, 4, 0xfee01000);
    table.write(276, 1, 2);
    table.write(282, 2, 0xabcd);
    expect([table.messageAddress(1), table.messageData(1)]).to.deep.equal([0x2fee01000, 0xabcd0000]);
    expect([table.read(274, 2), table.read(283, 1)]).to.deep.equal([0xfee0, 0xab]);
  });

  it("starts masked, and sends a pending message once when it is unmasked", () => {
    table.signal(33);
    table.signal(33);
    expect([sent.length, table.read(2052, 4)]).to.deep.equal([0, 2]);
    setMask(33, 0);
    expect([sent, table.read(2052, 4)]).to.deep.equal([[33], 0]);
  });

  it("holds every vector back under the function mask", () => {
    setMask(0, 0);
    table.setControl(true, true);
    table.signal(0);
    table.signal(1);
    expect(sent).to.deep.equal([]);
    table.setControl(true, false);
    expect([sent, table.read(2048, 1)]).to.deep.equal([[0], 2]);
  });

  it("forgets an interrupt that comes while MSI-X is disabled", () => {
    setMask(0, 0);
    table.setControl(false, false);
    table.signal(0);
    table.setControl(true, false);
    expect(sent).to.deep.equal([]);
  });

  it("ignores writes to pending bits and to reserved bits", () => {
    table.write(2048, 4, 0xffffffff);
    setMask(0, 0xfffffffe);
    table.signal(0);
    expect([table.read(2048, 4), table.read(268, 4), sent]).to.deep.equal([0, 0, [0]]);
  });

  it("masks and clears everything at a reset", () => {
    setMask(0, 0);
    table.write(264, 4, 7);
    table.signal(1);
    table.reset();
    expect([table.read(264, 4), table.read(268, 4), table.read(2048, 4)]).to.deep.equal([0, 1, 0]);
  });

  it("refuses a vector that the device does not have", () => {
    expect(() => table.signal(40)).to.throw("no MSI-X vector 40");
  });
});
