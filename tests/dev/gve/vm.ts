/** The outside of the port, as its tests see it: a console, a stack above gve0, and the wire below. */

import { expect } from "chai";
import { gve_priv } from "../../../dev/gve/gve";
import type { FaultName } from "../../../dev/gvnic/faultCatalogue";
import type { GvnicConfig, QueueFormat } from "../../../dev/gvnic/profiles";
import type { BootOptions } from "../../../share/machine/api";
import type { BoardMachine } from "../../../share/machine/machine";
import { device_get_softc } from "../../../sys/kern/device";
import { kern_setenv } from "../../../sys/kern/kenv";
import { m_freem, type mbuf } from "../../../sys/kern/mbuf";
import { chainToBytes } from "../../../sys/kern/mbufBytes";
import { bootverbose, clearMessages, readMessages } from "../../../sys/kern/msgbuf";
import { writeSysctl } from "../../../sys/kern/sysctlUser";
import { ENOMEM, errnoName } from "../../../sys/libkern/errno";
import { liveObjects } from "../../../sys/libkern/ledger";
import { IFF_DRV_RUNNING } from "../../../sys/net/if";
import { if_transmit } from "../../../sys/net/ifnet";
import { stackStandIns } from "../../../sys/net/standIns";
import { ping } from "../../support/frames";
import { bootMachine } from "../../support/machine";
import { chain, expectFrames, sum } from "./packets";

export { FORMATS } from "../../support/machine";
export const DQO_FORMATS = ["dqo-rda", "dqo-qpl"] as const;
export const QPL_FORMATS = ["gqi-qpl", "dqo-qpl"] as const;

/** The size of every ring, unless a test says otherwise. */
export const RING = 256;
export const BUF_RING = 4096;
export const JUMBO_MTU = 8896;

export interface Setting extends BootOptions {
  nic?: GvnicConfig;
  /** Staged before the driver loads. */
  faults?: Partial<Record<FaultName, Record<string, number | string>>>;
  /** Of hw.gve. */
  tunables?: readonly ("disable_hw_lro" | "allow_4k_rx_buffers")[];
  verbose?: boolean;
  /** Words for ifconfig, before `up`. */
  ifconfig?: string;
}

function describePacket(m: mbuf) {
  const pieces: number[] = [];
  for (let piece = m; piece !== null; piece = piece.m_next) pieces.push(piece.m_len);
  return { ...m.m_pkthdr, bytes: chainToBytes(m), pieces };
}

export type Packet = ReturnType<typeof describePacket>;

export class Vm {
  /** While this is set, the stack keeps each packet in `held`, as a socket that nobody reads would. */
  holding = false;
  readonly held: mbuf[] = [];
  /** The text of each of the driver's messages. */
  readonly printed: string[] = [];
  private readonly packets: Packet[] = [];
  private readonly wire: Uint8Array[] = [];

  constructor(
    readonly machine: BoardMachine,
    readonly nic = machine.nics[0],
    readonly device = nic.port.device,
  ) {
    nic.port.dev.printfListeners.push((text) => this.printed.push(text));
    nic.onSend((frame) => this.wire.push(frame));
    stackStandIns.if_input = (ifp, m) => {
      this.packets.push(describePacket(m));
      if (this.holding) this.held.push(m);
      else ifp.if_input(ifp, m);
    };
  }

  get ifp() {
    return this.nic.port.ifp;
  }

  get priv() {
    return device_get_softc(this.nic.port.dev, gve_priv);
  }

  get isRunning() {
    return (this.ifp.if_drv_flags & IFF_DRV_RUNNING) !== 0;
  }

  get resets() {
    return this.leaf("main_stats.reset_cnt");
  }

  async sh(line: string) {
    const output = await this.machine.sh(line);
    await this.settle();
    return output;
  }

  settle() {
    return this.machine.settle();
  }

  async reset() {
    this.nic.requestReset();
    await this.settle();
  }

  /** The console since the last call. */
  log() {
    const text = readMessages();
    clearMessages();
    return text;
  }

  /** A leaf below dev.gve.0. */
  leaf(name: string) {
    return this.machine.sysctl(`dev.gve.0.${name}`) as number;
  }

  expectLeaves(node: string, expected: Record<string, number>) {
    const actual = Object.keys(expected).map((name) => [name, this.leaf(`${node}.${name}`)]);
    expect(Object.fromEntries(actual), node).to.deep.equal(expected);
  }

  /** Writes a leaf below dev.gve.0. Returns null, or the name of the error. */
  async set(name: string, value: number | string) {
    const error = await this.machine.board.run("sysctl", () => writeSysctl(`dev.gve.0.${name}`, value));
    await this.settle();
    return error === 0 ? null : errnoName(error);
  }

  /** Fails a kernel call, by default from now on. */
  async fail(call: string, { skip = 0, count = 0, error = ENOMEM } = {}) {
    await this.setFailPoint(call, `${skip > 0 ? `${skip}*off->` : ""}${count > 0 ? `${count}*` : ""}return(${error})`);
  }

  async mend(call: string) {
    await this.setFailPoint(call, "off");
  }

  /** The packets that the stack has been given since the last call. */
  takePackets() {
    return this.packets.splice(0);
  }

  /** The frames that have left since the last call. */
  takeWire() {
    return this.wire.splice(0);
  }

  /** Puts frames on the wire, in bursts as long as the device has buffers for, and returns what the stack gets. */
  async receive(...frames: Uint8Array[]) {
    for (const frame of frames) {
      if (this.device.wouldDrop(frame) !== null) await this.settle();
      expect(this.nic.inject(frame), "why the device dropped the frame").to.equal(null);
    }
    await this.settle();
    return this.takePackets();
  }

  /** Hands one packet to the driver. Returns null, or the name of its error. */
  transmit(packet: Uint8Array | mbuf) {
    const error = if_transmit(this.ifp, packet instanceof Uint8Array ? chain(packet) : packet);
    return error === 0 ? null : errnoName(error);
  }

  /** Hands packets to the driver, and returns what reaches the wire. */
  async send(...packets: (Uint8Array | mbuf)[]) {
    for (const packet of packets) expect(this.transmit(packet), "the driver's error").to.equal(null);
    await this.settle();
    return this.takeWire();
  }

  async expectReceives(...frames: Uint8Array[]) {
    expectFrames(await this.receive(...frames), frames);
  }

  async expectSends(...frames: Uint8Array[]) {
    expectFrames(await this.send(...frames), frames);
  }

  /** One frame each way. */
  async expectPing() {
    this.takePackets();
    this.takeWire();
    const [ours, theirs] = ["10.128.0.2", "10.128.0.1"];
    await this.expectSends(ping({ src: ours, dst: theirs, srcMac: this.nic.mac, dstMac: "42:01:0a:80:00:01" }));
    const replies = this.takePackets().map(({ bytes }) => bytes.subarray(34));
    expectFrames(replies, [ping({ reply: true }).subarray(34)]);
  }

  /** The stack lets go of the packets that it holds, or of some. */
  release(start = 0, count = Infinity) {
    for (const m of this.held.splice(start, count)) m_freem(m);
  }

  /** The names of the device's queues. */
  queues() {
    return this.device.inspect().queues.map(({ name }) => name);
  }

  /** A queue's first ring, as the device sees it. */
  ring(queue: string) {
    return this.device.inspect().queues.find(({ name }) => name === queue).rings[0];
  }

  /** The descriptors in txq0, up to the device's tail, from the count `from` on. */
  descriptors(from = 0) {
    const { tail, size, decode } = this.ring("txq0");
    return Array.from({ length: tail - from }, (_, i) => Object.fromEntries(decode((from + i) % size)));
  }

  /** Returns the list to which the device's events of one kind are added from now on. */
  watch(kind: string) {
    const events = [];
    this.device.onTrace((event) => event.kind === kind && events.push(event));
    return events;
  }

  /** Likewise, how many frames each turn of rxq0's task passes up. The turn ends by flushing LRO. */
  watchBatches() {
    const batches: number[] = [];
    stackStandIns.tcp_lro_flush_all = () => void batches.push(this.leaf("rxq0.rx_packets") - sum(batches));
    return batches;
  }

  /** Likewise, the frames that are offered to software LRO, which from now on takes none. */
  watchLro() {
    const offered: Uint8Array[] = [];
    stackStandIns.tcp_lro_rx = (_lc, m) => offered.push(chainToBytes(m));
    return offered;
  }

  private async setFailPoint(call: string, setting: string) {
    expect(await this.machine.board.run("sysctl", () => writeSysctl(`debug.fail_point.${call}`, setting))).to.equal(0);
  }
}

export function liveMbufs() {
  return liveObjects().mbuf ?? 0;
}

/** One NIC with one queue each way and small rings. The driver is not loaded. */
export async function powerOn(format: QueueFormat, setting: Setting = {}) {
  const { nic, faults = {}, tunables = [], verbose = false, ...options } = setting;
  const config = { format, txRingSize: RING, rxRingSize: RING, ...nic };
  const vm = new Vm((await bootMachine(config, { keepFrames: false, ...options })).machine);
  for (const [name, params] of Object.entries(faults)) vm.device.faults.set(name, params);
  for (const name of tunables) kern_setenv(`hw.gve.${name}`, "1");
  bootverbose.value = verbose;
  vm.log();
  return vm;
}

/** After kldload. The console holds what attach printed. */
export async function loaded(format: QueueFormat, setting: Setting = {}) {
  const vm = await powerOn(format, setting);
  await vm.sh("kldload if_gve");
  return vm;
}

/** With gve0 up, and nothing on the console. */
export async function running(format: QueueFormat, setting: Setting = {}) {
  const vm = await loaded(format, setting);
  if (setting.ifconfig !== undefined) await vm.sh(`ifconfig gve0 ${setting.ifconfig}`);
  await vm.sh("ifconfig gve0 up");
  expect(vm.isRunning, vm.log()).to.equal(true);
  return vm;
}

/** Declares the same tests once for each format. */
export function inEach<F extends QueueFormat>(formats: readonly F[], declare: (format: F) => void) {
  for (const format of formats) describe(`in ${format}`, () => declare(format));
}
