/** What an administrator, a stack and bad luck can do to the driver. */

import { expect } from "chai";
import { gve_priv } from "../../../../dev/gve/gve";
import type { Gvnic } from "../../../../dev/gvnic/gvnic";
import type { GvnicConfig } from "../../../../dev/gvnic/profiles";
import { DEVICE_RAM_BYTES } from "../../../../dev/pci/deviceModel";
import { bringUp, interfaceIoctl } from "../../../../share/machine/bringUp";
import { device_get_softc } from "../../../../sys/kern/device";
import { kern_setenv } from "../../../../sys/kern/kenv";
import { kldload } from "../../../../sys/kern/linker";
import { devctl_detach } from "../../../../sys/kern/newbus";
import { writeSysctl } from "../../../../sys/kern/sysctlUser";
import { nonnull } from "../../../../sys/libkern/cIdioms";
import { ENOMEM } from "../../../../sys/libkern/errno";
import { failPoints } from "../../../../sys/libkern/failPoint";
import { IFF_DRV_RUNNING, IFF_UP, SIOCSIFFLAGS, SIOCSIFMTU } from "../../../../sys/net/if";
import { udp } from "../../../support/frames";
import { bootMachine } from "../../../support/machine";

export const DQO_FORMATS = ["dqo-rda", "dqo-qpl"] as const;
export const QPL_FORMATS = ["gqi-qpl", "dqo-qpl"] as const;
/** The smallest that a sysctl accepts. */
export const TX_RING = 256;
export const RX_RING = 512;

type Booted = Awaited<ReturnType<typeof bootMachine>>;

export class Rig {
  readonly machine: Booted["machine"];
  readonly nic: Booted["nic"];
  readonly device: Gvnic;

  /** The driver is not loaded. */
  static async boot(config: GvnicConfig = {}) {
    return new Rig(await bootMachine({ txRingSize: TX_RING, rxRingSize: RX_RING, ...config }));
  }

  static async up(config: GvnicConfig = {}, tunables: Record<string, string> = {}) {
    const rig = await Rig.boot(config);
    for (const [name, value] of Object.entries(tunables)) kern_setenv(name, value);
    await bringUp(rig.machine.board, rig.nic.port);
    return rig;
  }

  private constructor({ machine, nic, device }: Booted) {
    this.machine = machine;
    this.nic = nic;
    this.device = device;
  }

  get ifp() {
    return nonnull(this.nic.port.ifp);
  }

  get priv() {
    return device_get_softc(this.nic.port.dev, gve_priv);
  }

  get isRunning() {
    return (this.ifp.if_drv_flags & IFF_DRV_RUNNING) !== 0;
  }

  /** Makes a system call, and waits for all that follows from it. */
  async call<T>(body: () => Promise<T>) {
    const result = await this.machine.board.run("test", body);
    await this.machine.settle();
    return result;
  }

  /** Resolves to whether the driver attached. */
  async load() {
    await this.call(() => kldload("if_gve"));
    return this.nic.port.ifp !== null;
  }

  detach() {
    return this.call(() => devctl_detach("gve0"));
  }

  setUp(up: boolean) {
    const ifr_flags = up ? this.ifp.if_flags | IFF_UP : this.ifp.if_flags & ~IFF_UP;
    return this.call(() => interfaceIoctl(this.ifp, SIOCSIFFLAGS, { ifr_flags }));
  }

  setMtu(ifr_mtu: number) {
    return this.call(() => interfaceIoctl(this.ifp, SIOCSIFMTU, { ifr_mtu }));
  }

  reset() {
    this.nic.requestReset();
    return this.machine.settle();
  }

  /** `leaf` is below dev.gve.0. */
  read(leaf: string) {
    return Number(this.machine.sysctl(`dev.gve.0.${leaf}`));
  }

  write(leaf: string, value: number) {
    return this.call(() => writeSysctl(`dev.gve.0.${leaf}`, value));
  }

  send(frame: Uint8Array) {
    expect(this.machine.transmit("gve0", frame)).to.equal(null);
    return this.machine.settle();
  }

  receive(frame: Uint8Array) {
    expect(this.nic.inject(frame)).to.equal(null);
    return this.machine.settle();
  }

  /** Withholds completions, and sends until one packet has to wait in the buf_ring. */
  async fillTxRing() {
    this.nic.setFault("tx-hold-completions");
    while (!this.priv.tx[0].stopped.value) await this.send(udp());
  }

  /** One frame each way, and no other. */
  async expectTraffic() {
    const frame = udp({ payload: "still working" });
    const [sent, received] = [this.nic.sent().length, this.machine.received("gve0").length];
    await this.send(frame);
    await this.receive(frame);
    expect(this.nic.sent().slice(sent)).to.deep.equal([frame]);
    expect(this.machine.received("gve0").slice(received)).to.deep.equal([frame]);
  }

  /** Has the device write a big-endian 16-bit field, to tell a lie that none of its faults tells. */
  forge(busAddress: number, value: number) {
    const { host } = this.device["chip"];
    host.ram.set([value >> 8, value], DEVICE_RAM_BYTES - 2);
    expect(host.dmaWrite(busAddress, DEVICE_RAM_BYTES - 2, 2)).to.equal(null);
  }
}

/** Fails `count` calls with ENOMEM, after letting `skip` pass. Returns the function that ends the failures. */
export function failCalls(name: string, { skip = 0, count = 1 } = {}) {
  const point = nonnull(failPoints.get(name) ?? null);
  point.rule = (_, cannotFail) => (!cannotFail && skip-- <= 0 && count-- > 0 ? ENOMEM : 0);
  return () => void (point.rule = null);
}
