import { expect } from "chai";
import { arp, ping, tcp, udp } from "../../support/frames";
import { chain, distinct, expectFrames, offloaded, sized, tso } from "./packets";
import { RING, running, type Vm } from "./vm";

const FIFO = 64 * 1024;
/** With its 42 bytes of headers padded to 64, this takes 8 KiB of the FIFO. */
const EIGHTH = 8192 - 64 + 42;

/** Where each of a frame's descriptors points in the FIFO, and how far. */
async function stretches(vm: Vm, frame: Uint8Array) {
  const from = vm.ring("txq0").tail;
  await vm.expectSends(frame);
  return vm.descriptors(from).map(({ seg_addr, seg_len }) => [seg_addr, seg_len]);
}

async function withRoomAtTheEnd(bytes: number) {
  const vm = await running("gqi-qpl");
  await vm.expectSends(...distinct(7, EIGHTH), sized(EIGHTH - bytes));
  return vm;
}

describe("the GQI transmit FIFO", () => {
  it("holds headers and payload apart, each from the start of a cache line", async () => {
    const vm = await running("gqi-qpl");
    expect(await stretches(vm, udp({ payload: 65 }))).to.deep.equal([
      [0, 42],
      [64, 65],
    ]);
    expect(await stretches(vm, tcp({ ipv6: true }))).to.deep.equal([[192, 74]]);
    expect(await stretches(vm, udp({ ipv6: true, payload: 1 }))).to.deep.equal([
      [320, 62],
      [384, 1],
    ]);
  });

  it("takes the first 182 bytes of any other frame for its headers", async () => {
    const vm = await running("gqi-qpl");
    expect(await stretches(vm, arp())).to.deep.equal([[0, 42]]);
    expect(await stretches(vm, ping({ payload: 141 }))).to.deep.equal([
      [64, 182],
      [256, 1],
    ]);
    // It only looks like TCP over IPv4.
    expect(await stretches(vm, tcp({ payload: 200 }).fill(0x88, 12, 14))).to.deep.equal([
      [320, 182],
      [512, 72],
    ]);
  });

  it("takes the whole of a frame that ends within its IP or TCP header", async () => {
    const vm = await running("gqi-qpl");
    for (const frame of [tcp(), tcp({ ipv6: true })].flatMap((whole) => [
      whole.subarray(0, 20),
      whole.subarray(0, -1),
    ])) {
      expect((await stretches(vm, frame)).map(([, length]) => length)).to.deep.equal([frame.length]);
    }
  });

  it("wraps a payload round its end, in two descriptors", async () => {
    const vm = await withRoomAtTheEnd(128);
    expect(await stretches(vm, udp({ payload: 100 }))).to.deep.equal([
      [FIFO - 128, 42],
      [FIFO - 64, 64],
      [0, 36],
    ]);
    expect(await stretches(vm, udp())).to.deep.equal([[64, 42]]);
  });

  it("starts again from 0 after a payload that ends at its end", async () => {
    const vm = await withRoomAtTheEnd(128);
    expect(await stretches(vm, udp({ payload: 64 }))).to.deep.equal([
      [FIFO - 128, 42],
      [FIFO - 64, 64],
    ]);
    expect(await stretches(vm, udp())).to.deep.equal([[0, 42]]);
  });

  it("skips its end rather than wrap headers", async () => {
    const vm = await withRoomAtTheEnd(64);
    expect(await stretches(vm, tcp({ ipv6: true, payload: 10 }))).to.deep.equal([
      [0, 74],
      [128, 10],
    ]);
    expect(vm.priv.tx[0].fifo.available.value).to.equal(FIFO);
  });

  it("counts the end that it would skip against a packet", async () => {
    const vm = await running("gqi-qpl");
    await vm.send(udp({ payload: 64 }));
    vm.nic.setFault("tx-hold-completions");
    await vm.expectSends(...distinct(7, EIGHTH), sized(EIGHTH - 128 - 64));
    // 192 bytes are free. This needs the last 64, and then 128 for its headers and one more.
    expect(await vm.send(tcp({ ipv6: true, payload: 1 }))).to.be.empty;
    vm.nic.clearFault();
    expectFrames(await vm.send(), [tcp({ ipv6: true, payload: 1 })]);
  });

  it("fills to the last byte, and overwrites nothing that the device has yet to read", async () => {
    const vm = await running("gqi-qpl", { faults: { "tx-late-read": {} } });
    const frames = distinct(20, EIGHTH);
    for (const frame of frames) vm.transmit(frame);
    vm.expectLeaves("txq0", { tx_posted_desc: 2 * 8, tx_delayed_pkt_nospace_device: 2 });
    expectFrames(await vm.send(), frames);
  });
});

describe("the GQI transmit ring", () => {
  it("takes a packet only while five descriptors are free", async () => {
    const vm = await running("gqi-qpl", { faults: { "tx-hold-completions": {} } });
    expect(await vm.send(...Array(RING).fill(udp()))).to.have.length(RING - 4);
  });

  it("carries a hashed packet's flow in a metadata descriptor", async () => {
    const vm = await running("gqi-qpl");
    expectFrames(await vm.send(chain(sized(100), { flowid: 0xdeadbeef })), [sized(100)]);
    const [packet, metadata, payload] = vm.descriptors();
    expect(packet).to.include({ kind: "STD", desc_cnt: 3, len: 100 });
    expect(metadata).to.include({ kind: "MTD", subtype: 0, path_state: 0x10, path_hash: 0xdeadbeef });
    expect(payload).to.include({ kind: "SEG", seg_len: 58 });
  });

  it("names a checksum's place only when the stack asks for one", async () => {
    const vm = await running("gqi-qpl");
    await vm.send(tcp(), offloaded(tcp()), offloaded(udp({ ipv6: true })));
    const places = vm.descriptors().map(({ l4_hdr_offset, l4_csum_offset }) => [2 * l4_hdr_offset, 2 * l4_csum_offset]);
    expect(places).to.deep.equal([
      [0, 0],
      [34, 16],
      [54, 6],
    ]);
  });

  it("gives the segment size and the IP version of a TSO packet alone", async () => {
    const vm = await running("gqi-qpl");
    await vm.send(tcp({ ipv6: true, payload: 10 }), tso(3000, 1000), tso(3000, 900, { ipv6: true }));
    const payloads = vm.descriptors().filter(({ kind }) => kind === "SEG");
    expect(payloads.map(({ mss, l3_offset, ipv6 }) => [mss, 2 * l3_offset, Number(ipv6)])).to.deep.equal([
      [0, 0, 0],
      [1000, 14, 0],
      [900, 14, 1],
    ]);
  });

  it("finds a completion that lands as it acknowledges the interrupt, even if the device forgets it", async () => {
    const faults = { "ack-forgets-pending": {}, "event-at-ack": { side: "before" } };
    const vm = await running("gqi-qpl", { faults, races: 1 });
    for (const frame of distinct(5, 100)) await vm.machine.board.run("sender", () => vm.transmit(frame));
    await vm.settle();
    vm.expectLeaves("txq0", { tx_packets: 5 });
  });
});
