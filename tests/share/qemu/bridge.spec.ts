import { expect } from "chai";
import { readSync, writeSync } from "node:fs";
import { Duplex } from "node:stream";
import { setImmediate as nextTurn } from "node:timers/promises";
import sinon from "sinon";
import { GuestMemory } from "../../../share/qemu/guestMemory";
import { ProxyLink } from "../../../share/qemu/proxyLink";
import { QemuHost } from "../../../share/qemu/qemuHost";
import { Qtest } from "../../../share/qemu/qtest";
import * as qemu from "./protocol";

const { BARS } = qemu;
const GIB = 2 ** 30;

function socket(heard: Buffer[]) {
  return new Duplex({ read() {}, write: (chunk, _encoding, done) => (heard.push(chunk), done()) });
}

describe("the bridge to QEMU", () => {
  let memory, host, model, proxy, qtest;
  let answers: Buffer[], messages: Buffer[];

  /** Returns the values of the answers. */
  async function send(...chunks: Buffer[]) {
    for (const chunk of chunks) proxy.push(chunk);
    await nextTurn();
    return answers.splice(0).map((answer) => Number(answer.readBigUInt64LE(16)));
  }

  /** Aims vector 1 at an APIC, and leaves it masked. */
  const enableMsix = () =>
    send(qemu.configWrite(0x42, 0x8000, 2), qemu.barWrite(BARS[1] + 16, 0xfee01000), qemu.barWrite(BARS[1] + 24, 0x41));
  const unmask = () => send(qemu.barWrite(BARS[1] + 28, 0));

  beforeEach(async () => {
    const ids = { vendor: 0x1234, device: 0x5678, subvendor: 0, subdevice: 0, classCode: 0x020000, revision: 0 };
    const msix = { vectors: 2, bar: 1, tableOffset: 0, pendingOffset: 2048 };
    model = {
      description: { ...ids, barSizes: [4096, 4096, 4096], msix },
      readBar: (bar: number, offset: number) => bar * 0x100 + offset,
      writeBar: sinon.spy(),
      reset: sinon.spy(),
    };
    memory = new GuestMemory(4 * GIB);
    host = new QemuHost(memory, () => model);
    [proxy, qtest] = [socket((answers = [])), socket((messages = []))];
    const interrupts = new Qtest(qtest);
    host.sendMessage = interrupts.send;
    new ProxyLink(proxy, host, interrupts);
    await send(qemu.syncMemory([0, 3 * GIB, 0], [4 * GIB, GIB, 3 * GIB], [8 * GIB, GIB, 0]), ...qemu.enable());
  });
  afterEach(() => {
    sinon.restore();
    host.stop();
    memory.close();
  });

  it("answers the same however the messages are cut", async () => {
    const stream = Buffer.concat([qemu.configRead(0), qemu.setIrqfd(), qemu.barRead(BARS[2] + 8)]);
    expect(await send(stream)).to.deep.equal([0x56781234, 0x208]);
    expect(await send(...[...stream].map((byte) => Buffer.of(byte)))).to.deep.equal([0x56781234, 0x208]);
  });

  it("gives the device each access at its width, and one of 8 bytes as two", async () => {
    await send(qemu.barWrite(BARS[0] + 0x1f, 0x41, 1), qemu.barWrite(BARS[2], 7 * 2 ** 32 + 9, 8));
    expect(model.writeBar.args).to.deep.equal([
      [0, 0x1f, 1, 0x41],
      [2, 0, 4, 9],
      [2, 4, 4, 7],
    ]);
    expect(await send(qemu.barRead(BARS[0] + 8, 8))).to.deep.equal([12 * 2 ** 32 + 8]);
  });

  it("resets the device and its config space, after which no BAR answers", async () => {
    const values = await send(qemu.deviceReset(), qemu.configRead(4, 2), qemu.barRead(BARS[0]));
    expect(values).to.deep.equal([0, 0, 0xffffffff]);
    expect(model.reset.callCount).to.equal(1);
  });

  it("finds memory beyond the PCI hole, and changes only the bytes asked for", () => {
    const inFile = Buffer.alloc(8, 0xaa);
    writeSync(memory.fd, inFile, 0, 8, 3 * GIB);
    host.ram.set([1, 2, 3, 4], 100);
    expect(host.dmaWrite(4 * GIB + 4, 100, 4)).to.equal(null);
    readSync(memory.fd, inFile, 0, 8, 3 * GIB);
    expect(inFile.toString("hex")).to.equal("aaaaaaaa01020304");
    expect(host.dmaRead(4 * GIB + 3, 0, 2)).to.equal(null);
    expect([...host.ram.subarray(0, 3)]).to.deep.equal([0xaa, 1, 0]);
  });

  it("refuses DMA in the hole, across RAM's end, to another file's memory, and without bus mastering", async () => {
    for (const address of [3 * GIB, 3 * GIB - 2, 5 * GIB - 2, 8 * GIB]) {
      expect(host.dmaRead(address, 0, 4)).to.equal("it is not in the guest's RAM");
      expect(host.dmaWrite(address, 0, 4)).to.equal("it is not in the guest's RAM");
    }
    await send(qemu.configWrite(4, 2, 2));
    expect([host.dmaRead(0, 0, 4), host.dmaWrite(0, 0, 4)]).to.deep.equal(Array(2).fill("bus mastering is off"));
  });

  it("keeps a masked vector's message until the guest unmasks it", async () => {
    await enableMsix();
    host.interrupt(1);
    expect(messages).to.be.empty;
    await unmask();
    expect(messages.join("")).to.equal("writel 0xfee01000 0x41\n");
  });

  it("lets no read overtake an interrupt", async () => {
    await enableMsix();
    await unmask();
    host.interrupt(1);
    expect(await send(qemu.barRead(BARS[0] + 4))).to.be.empty;
    qtest.push("OK\n");
    expect(await send()).to.deep.equal([4]);
  });

  it("runs a timer once, never inside start, and not after a cancel or a stop", () => {
    const clock = sinon.useFakeTimers();
    const action = sinon.spy();
    const timer = host.timer(action);
    timer.start(0);
    timer.start(5e6);
    clock.tick(4);
    expect([action.callCount, timer.pending]).to.deep.equal([0, true]);
    clock.tick(1);
    expect([action.callCount, timer.pending]).to.deep.equal([1, false]);
    for (const end of [() => timer.cancel(), () => host.stop()]) {
      timer.start(0);
      end();
      clock.runAll();
    }
    expect(action.callCount).to.equal(1);
  });
});
