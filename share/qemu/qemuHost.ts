/** A PCI function in a QEMU guest: the host that a device model sees, on real time and the guest's memory. */

import { ConfigSpace } from "../../dev/pci/configSpace";
import {
  type AccessWidth,
  DEVICE_RAM_BYTES,
  type DeviceFactory,
  type DeviceHost,
  type DeviceModel,
  type DeviceTimer,
} from "../../dev/pci/deviceModel";
import { MsixTable } from "../../dev/pci/msixTable";
import { NS_PER_MS } from "../../sys/kern/scheduler";
import type { GuestMemory } from "./guestMemory";

const NO_BUS_MASTER = "bus mastering is off";
const NOT_RAM = "it is not in the guest's RAM";

/** Writes a word at an address of the guest, as an MSI-X message does. */
export type MessageSender = (address: number, data: number) => void;

class RealTimer implements DeviceTimer {
  private immediate: NodeJS.Immediate | undefined;
  private timeout: NodeJS.Timeout | undefined;

  /** `running` holds the timers that are pending. */
  constructor(
    private readonly action: () => void,
    private readonly running: Set<DeviceTimer>,
  ) {}

  get pending(): boolean {
    return this.running.has(this);
  }

  start(delayNs: number): void {
    if (delayNs <= 0 && this.immediate !== undefined) return;
    this.cancel();
    this.running.add(this);
    if (delayNs <= 0) this.immediate = setImmediate(this.fire);
    else this.timeout = setTimeout(this.fire, Math.ceil(delayNs / NS_PER_MS));
  }

  cancel(): void {
    clearImmediate(this.immediate);
    clearTimeout(this.timeout);
    this.forget();
  }

  private forget(): void {
    this.immediate = this.timeout = undefined;
    this.running.delete(this);
  }

  private readonly fire = (): void => {
    this.forget();
    this.action();
  };
}

export class QemuHost<D extends DeviceModel = DeviceModel> implements DeviceHost {
  readonly ram = new Uint8Array(DEVICE_RAM_BYTES);
  private readonly startedAt = performance.now();
  private readonly timers = new Set<DeviceTimer>();
  readonly model: D;
  readonly config: ConfigSpace;
  /** Set once QEMU runs. */
  sendMessage: MessageSender = () => {};
  private readonly msix: MsixTable;

  constructor(
    readonly memory: GuestMemory,
    build: DeviceFactory<D>,
  ) {
    this.model = build(this);
    const { description } = this.model;
    const msix = (this.msix = new MsixTable(description, (vector) => {
      if (this.config.busMaster) this.sendMessage(msix.messageAddress(vector), msix.messageData(vector));
    }));
    this.config = new ConfigSpace(description, (enabled, masked) => msix.setControl(enabled, masked));
  }

  // What the device sees.

  dmaRead(address: number, ramOffset: number, length: number): string | null {
    if (!this.config.busMaster) return NO_BUS_MASTER;
    return length === 0 || this.memory.read(address, this.ram, ramOffset, length) ? null : NOT_RAM;
  }

  dmaWrite(address: number, ramOffset: number, length: number): string | null {
    if (!this.config.busMaster) return NO_BUS_MASTER;
    return length === 0 || this.memory.write(address, this.ram, ramOffset, length) ? null : NOT_RAM;
  }

  interrupt(vector: number): void {
    this.msix.signal(vector);
  }

  now(): number {
    return Math.round((performance.now() - this.startedAt) * NS_PER_MS);
  }

  timer(action: () => void): DeviceTimer {
    return new RealTimer(action, this.timers);
  }

  // What QEMU sees. It gives an address, not a BAR.

  read(address: number, width: AccessWidth): number {
    const bar = this.barAt(address);
    if (bar < 0) return 2 ** (8 * width) - 1;
    const offset = address - this.config.barAddress(bar);
    if (bar === this.model.description.msix.bar) return this.msix.read(offset, width);
    return this.model.readBar(bar, offset, width) >>> 0;
  }

  write(address: number, width: AccessWidth, value: number): void {
    const bar = this.barAt(address);
    if (bar < 0) return;
    const offset = address - this.config.barAddress(bar);
    if (bar === this.model.description.msix.bar) this.msix.write(offset, width, value);
    else this.model.writeBar(bar, offset, width, value);
  }

  reset(): void {
    this.model.reset();
    this.msix.reset();
    this.config.reset();
  }

  /** Cancels the device's timers, so that it does nothing more by itself. */
  stop(): void {
    for (const timer of this.timers) timer.cancel();
  }

  private barAt(address: number): number {
    const { config } = this;
    if (!config.memoryEnabled) return -1;
    return this.model.description.barSizes.findIndex(
      (size, bar) => address >= config.barAddress(bar) && address < config.barAddress(bar) + size,
    );
  }
}
