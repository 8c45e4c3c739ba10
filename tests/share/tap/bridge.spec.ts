import { expect } from "chai";
import sinon from "sinon";
import { Bridge } from "../../../share/tap/bridge";
import { BridgeConsole } from "../../../share/tap/console";
import { describeCounters } from "../../../share/tap/report";
import { virtio_net_hdr } from "../../../share/tap/vnetHeader";
import { scheduler } from "../../../sys/kern/scheduler";
import { seedL4Checksum, fillL4Checksum, verifyL4Checksum } from "../../../sys/netinet/frameChecksums";
import { parseFrame } from "../../../sys/netinet/frameLayout";
import { rejection } from "../../support/console";
import { tcp, udp } from "../../support/frames";
import { bootWithInterfaceUp, FORMATS } from "../../support/machine";

/** A TAP whose host is the test. */
class FakeTap {
  queued: Uint8Array[] = [];
  written: Uint8Array[] = [];
  paused = false;
  up = true;
  listener = () => {};

  read(buffer: Uint8Array) {
    const frame = this.queued.shift() ?? new Uint8Array(0);
    buffer.set(frame);
    return frame.length;
  }
  write(frame: Uint8Array, length = frame.length) {
    if (this.up) this.written.push(frame.slice(0, length));
    return this.up;
  }
  onReadable(listener: () => void) {
    this.listener = listener;
  }
  pause() {
    this.paused = true;
  }
  resume() {
    this.paused = false;
  }
}

const data = (length: number) => Uint8Array.from({ length }, (_, i) => i * 7 + (i >> 8));
const payloadOf = (frame: Uint8Array) => frame.subarray(parseFrame(frame).payload);

function withHeader(frame: Uint8Array, fields = {}) {
  return Uint8Array.of(...Object.assign(virtio_net_hdr.create(), fields).asBytes(), ...frame);
}

/** As Linux hands over a packet whose checksum is still to be done. */
function partial(frame: Uint8Array, fields = {}) {
  const layout = parseFrame(frame.slice());
  seedL4Checksum(layout);
  const csum_offset = layout.protocol === 6 ? 16 : 6;
  return withHeader(layout.bytes, { flags: 1, csum_start: layout.l4, csum_offset, ...fields });
}

describe("the TAP bridge", () => {
  let bridge: Bridge;
  let stack: FakeTap;
  let wire: FakeTap;

  async function start(config = {}) {
    const booted = await bootWithInterfaceUp(config, { keepFrames: false });
    [stack, wire] = [new FakeTap(), new FakeTap()];
    bridge = new Bridge(booted.nic.port, stack, wire);
    return booted;
  }

  /** Plays the event loop until neither side has anything that the bridge will take. */
  async function turn() {
    do {
      for (const tap of [stack, wire]) if (!tap.paused && tap.queued.length > 0) tap.listener();
      await Promise.race([new Promise(setImmediate), bridge.failure]);
    } while ([stack, wire].some((tap) => !tap.paused && tap.queued.length > 0));
  }

  afterEach(async () => {
    await bridge.stop();
    sinon.restore();
  });

  for (const format of FORMATS) {
    it(`has the device cut and checksum what the host left to it, in ${format}`, async () => {
      const { device, nic } = await start({ format });
      stack.queued.push(partial(tcp({ payload: data(60_000) }), { gso_type: 1, gso_size: 1000 }));
      await turn();

      expect(wire.written).to.have.length(60);
      expect(wire.written.map((frame) => verifyL4Checksum(parseFrame(frame)))).to.deep.equal(Array(60).fill("good"));
      expect(Buffer.concat(wire.written.map(payloadOf))).to.deep.equal(Buffer.from(data(60_000)));
      expect(device.counters.tx.tsoSegments).to.equal(60);
      expect(describeCounters(nic.port, bridge)).to.include("became 60 segments");
    });

    it(`passes merged segments up whole, with their size, in ${format}`, async () => {
      await start({ format });
      for (let i = 0; i < 5; i++)
        wire.queued.push(tcp({ seq: i * 1000, payload: data(5000).subarray(i * 1000, i * 1000 + 1000) }));
      await turn();

      expect(stack.written).to.have.length(1);
      const header = virtio_net_hdr.view(new DataView(stack.written[0].buffer), 0);
      expect(header).to.include({
        flags: 1,
        gso_type: 1,
        gso_size: 1000,
        hdr_len: 54,
        csum_start: 34,
        csum_offset: 16,
      });
      const layout = parseFrame(stack.written[0].slice(10));
      fillL4Checksum(layout);
      expect(payloadOf(layout.bytes)).to.deep.equal(data(5000));
    });
  }

  it("gives merged segments the size of their own flow, whatever other flows have sent", async () => {
    const { machine } = await start();
    await machine.sh("ifconfig gve0 mtu 8896");
    wire.queued.push(tcp({ srcPort: 1, payload: 8000 }), udp({ payload: 8000 }));
    for (let i = 0; i < 5; i++) wire.queued.push(tcp({ seq: i * 1000, payload: 1000 }));
    await turn();
    const sizes = stack.written.map(({ buffer }) => [
      buffer.byteLength,
      virtio_net_hdr.view(new DataView(buffer), 0).gso_size,
    ]);
    expect(sizes).to.have.deep.members([
      [8064, 0],
      [8052, 0],
      [5064, 1000],
    ]);
  });

  for (const format of FORMATS) {
    it(`drops what the driver cannot send, and finishes the checksum behind an 802.1ad tag, in ${format}`, async () => {
      const { machine, device, nic } = await start({ format });
      const outerTag = (frame) => Object.assign(frame, { 12: 0x88, 13: 0xa8 });
      const large = { gso_type: 1, gso_size: 1000 };
      stack.queued.push(
        partial(tcp({ vlan: 5, payload: 100 })),
        partial(tcp({ vlan: 5, payload: 60_000 }), large),
        partial(outerTag(tcp({ vlan: 5, payload: 60_000 })), large),
        partial(udp({ payload: 20_000 })),
        partial(outerTag(tcp({ vlan: 5, payload: 100 }))),
      );
      await turn();
      expect(wire.written).to.deep.equal([outerTag(tcp({ vlan: 5, payload: 100 }))]);
      expect(machine.sysctl("dev.gve.0.txq0.tx_dropped_pkt_vlan")).to.equal(1);
      expect(describeCounters(nic.port, bridge)).to.include("dropped: 3 over the MTU, 1 by the driver\n");
      expect(device.violations).to.deep.equal([]);
    });
  }

  it("leaves alone a frame that asks for nothing, bad checksum and all", async () => {
    await start();
    const frame = udp({ payload: "as it is" });
    frame[frame.length - 1] ^= 1;
    stack.queued.push(withHeader(frame));
    wire.queued.push(frame);
    await turn();
    expect(wire.written).to.deep.equal([frame]);
    expect(stack.written).to.deep.equal([withHeader(frame)]);
  });

  it("finishes in software a checksum inside a tunnel", async () => {
    await start();
    const inner = udp({ payload: "inside" });
    const outer = udp({ payload: partial(inner).subarray(10) });
    stack.queued.push(withHeader(outer, { flags: 1, csum_start: 42 + 34, csum_offset: 6 }));
    await turn();
    expect(payloadOf(wire.written[0])).to.deep.equal(inner);
  });

  it("stops reading the stack while the transmit ring is full, and loses nothing", async () => {
    const { device } = await start({ profile: "tiny" });
    device.faults.set("tx-hold-completions");
    stack.queued = Array.from({ length: 6000 }, (_, i) => withHeader(udp({ payload: `${i}` })));
    await turn();
    expect(stack.paused).to.equal(true);
    expect(stack.queued.length).to.be.above(5600);

    bridge.between(async () => device.faults.clear());
    await turn();
    await turn();
    expect(wire.written.map((frame) => Number(Buffer.from(payloadOf(frame))))).to.deep.equal([...Array(6000).keys()]);
  });

  it("holds a frame from the wire until the receive ring has room", async () => {
    const { machine, device } = await start({ profile: "tiny" });
    await machine.sh("ifconfig gve0 mtu 8896");
    wire.queued = Array.from({ length: 200 }, () => udp({ payload: data(8000) }));
    await turn();
    await turn();
    expect(stack.written).to.have.length(200);
    expect(device.counters.rx.drops["no-buffers"]).to.equal(0);
  });

  it("follows the driver through an unload and a load", async () => {
    const { machine } = await start();
    bridge.between(() => machine.sh("kldunload if_gve; kldload if_gve; ifconfig gve0 up"));
    await turn();
    stack.queued.push(withHeader(udp()));
    wire.queued.push(udp());
    await turn();
    expect([stack.written.length, wire.written.length]).to.deep.equal([1, 1]);
  });

  it("counts the frames that a host refuses", async () => {
    await start();
    stack.up = wire.up = false;
    stack.queued.push(withHeader(udp()));
    wire.queued.push(udp(), udp());
    await turn();
    expect(bridge.refused).to.deep.equal({ stack: 2, wire: 1 });
  });

  describe("with a console", () => {
    async function startConsole() {
      const clock = sinon.useFakeTimers({ toFake: ["setTimeout", "clearTimeout", "performance"] });
      const { machine } = await start();
      const printed: string[] = [];
      const write = (text) => void printed.push(text);
      return { clock, printed, session: new BridgeConsole(bridge, machine.shell, { stdout: write, stderr: write }) };
    }

    it("keeps real time in a command that waits, and holds the next line back", async () => {
      const { clock, printed, session } = await startConsole();
      const began = scheduler.now;
      void session.type("sleep 1");
      void session.type("echo awake");
      await clock.tickAsync(990);
      expect(printed).to.deep.equal([]);
      await clock.tickAsync(20);
      expect(printed).to.deep.equal(["awake\n"]);
      expect((scheduler.now - began) / 1e9).to.be.closeTo(1, 0.011);
    });

    it("carries traffic while tcpdump watches both directions, until it is stopped", async () => {
      const { clock, printed, session } = await startConsole();
      void session.type("tcpdump -t");
      void session.type("echo never");
      await clock.tickAsync(100);
      stack.queued.push(withHeader(udp({ payload: 1 })));
      wire.queued.push(udp({ payload: 2 }));
      await turn();
      expect([stack.written.length, wire.written.length]).to.deep.equal([1, 1]);

      await Promise.all([session.stop(), clock.tickAsync(100)]);
      expect(printed.join("")).to.match(/UDP, length 1\n.*UDP, length 2\n2 packets captured[^]*kernel\n$/);
    });

    it("fails if a command panics", async () => {
      const { session } = await startConsole();
      void session.type("sysctl debug.fail_point.pci_alloc_msix=panic; kldunload if_gve; kldload if_gve");
      expect((await rejection(bridge.failure)).message).to.include("panicking");
      await session.stop();
      await bridge.stop();
      await start();
    });
  });

  it("moves the virtual clock with real time, and wakes only for the kernel's timers", async () => {
    const clock = sinon.useFakeTimers({ toFake: ["setTimeout", "clearTimeout", "performance"] });
    await start();
    await turn();
    const reads = sinon.spy(wire, "read");
    const began = scheduler.now;

    await clock.tickAsync(60_000);
    expect((scheduler.now - began) / 1e9).to.be.closeTo(60, 0.01);
    expect(reads.callCount).to.equal(12);
  });
});
