/** The hardware in one slot: a device model, and the config space, MSI-X table and IOMMU that stand round it. */

import { intr_lookup_source } from "../../sys/kern/interrupt";
import type { RegisterSpace } from "../../sys/kern/resource";
import { scheduler, Timer } from "../../sys/kern/scheduler";
import { moveInArena } from "../../sys/libkern/arena";
import { callers, complain } from "../../sys/libkern/checks";
import { panic } from "../../sys/libkern/panic";
import { PAGE_SIZE } from "../../sys/libkern/param";
import { allocatePages, memory, type vm_paddr_t } from "../../sys/vm/memory";
import { OWNED_BY_DRIVER, setOwner } from "../../sys/vm/ownership";
import { ConfigSpace } from "./configSpace";
import {
  type AccessWidth,
  DEVICE_RAM_BYTES,
  type DeviceFactory,
  type DeviceHost,
  type DeviceModel,
  type DeviceTimer,
} from "./deviceModel";
import { Iommu } from "./iommu";
import { MsixTable } from "./msixTable";
import { PCIM_CMD_MEMEN, PCIR_COMMAND } from "./pcireg";

/** A message written here interrupts a CPU. Its data is the interrupt's number. */
export const MSI_INTEL_ADDR_BASE = 0xfee00000;

export class PciFunction<D extends DeviceModel = DeviceModel> implements DeviceHost {
  /** The card's memory is a part of the machine's, so that DMA is a move within one array. */
  private readonly ramStart = allocatePages(DEVICE_RAM_BYTES / PAGE_SIZE, true);
  readonly ram = memory.subarray(this.ramStart, this.ramStart + DEVICE_RAM_BYTES);
  readonly iommu = new Iommu();
  readonly model: D;
  readonly config: ConfigSpace;
  readonly msix: MsixTable;

  /** `name` is the slot's address. The model must not use DMA or interrupts while it is being made. */
  constructor(
    readonly name: string,
    factory: DeviceFactory<D>,
  ) {
    setOwner(this.ramStart, DEVICE_RAM_BYTES, OWNED_BY_DRIVER);
    this.model = factory(this);
    const { description } = this.model;
    this.config = new ConfigSpace(description, (enabled, masked) => this.msix.setControl(enabled, masked));
    this.msix = new MsixTable(description, (vector) => this.sendMessage(vector));
  }

  dmaRead(address: number, ramOffset: number, length: number): string | null {
    const card = this.ramAddress(ramOffset, length);
    if (length === 0) return null;
    const host = this.config.busMaster ? this.iommu.translate(address, length, false) : 0;
    if (host === 0) return this.dmaFault(address, length, false);
    moveInArena(card, host, length);
    return null;
  }

  dmaWrite(address: number, ramOffset: number, length: number): string | null {
    const card = this.ramAddress(ramOffset, length);
    if (length === 0) return null;
    const host = this.config.busMaster ? this.iommu.translate(address, length, true) : 0;
    if (host === 0) return this.dmaFault(address, length, true);
    moveInArena(host, card, length);
    return null;
  }

  interrupt(vector: number): void {
    this.msix.signal(vector);
  }

  now(): number {
    return scheduler.now;
  }

  timer(action: () => void): DeviceTimer {
    // What the action returns must not be taken for a promise.
    return new Timer(this.name, "hardware", () => void action());
  }

  /** What the CPU finds at a BAR's addresses. */
  registersOf(bar: number): RegisterSpace {
    return new Bar(this, bar);
  }

  private ramAddress(offset: number, length: number): vm_paddr_t {
    const fits = offset >= 0 && length >= 0 && offset + length <= DEVICE_RAM_BYTES;
    return fits ? this.ramStart + offset : this.overrun(offset, length);
  }

  private overrun(offset: number, length: number): never {
    return panic(`${this.name}: a DMA of ${length} bytes at offset ${offset} overruns the card's own memory`);
  }

  private dmaFault(address: number, length: number, deviceWrites: boolean): string {
    const why = this.config.busMaster ? this.iommu.explainFault(address, length, deviceWrites) : "bus mastering is off";
    const fault = `DMA ${deviceWrites ? "write" : "read"} of ${length} bytes at 0x${address.toString(16)}: ${why}`;
    complain(`${this.name}: ${fault}`);
    return fault;
  }

  /** A message is a memory write like any other, so it needs bus mastering. */
  private sendMessage(vector: number): void {
    const { msix } = this;
    const aimed = msix.messageAddress(vector) === MSI_INTEL_ADDR_BASE;
    const source = aimed ? intr_lookup_source(msix.messageData(vector)) : null;
    if (source !== null && this.config.busMaster) return source.raise();
    const why = source === null ? "it leads to no interrupt" : "bus mastering is off";
    complain(`${this.name}: the message of MSI-X vector ${vector} is lost: ${why}`);
  }
}

class Bar implements RegisterSpace {
  private readonly config: ConfigSpace;
  private readonly model: DeviceModel;
  /** Null unless this is the table's BAR. */
  private readonly msix: MsixTable | null;

  constructor(
    private readonly hardware: PciFunction,
    private readonly bar: number,
  ) {
    this.config = hardware.config;
    this.model = hardware.model;
    this.msix = bar === hardware.model.description.msix.bar ? hardware.msix : null;
  }

  activate(): void {
    this.config.write(PCIR_COMMAND, 2, this.config.read(PCIR_COMMAND, 2) | PCIM_CMD_MEMEN);
  }

  read(offset: number, width: AccessWidth): number {
    if (!this.config.memoryEnabled) {
      this.masterAbort("read", offset);
      return 2 ** (8 * width) - 1;
    }
    return this.msix === null ? this.model.readBar(this.bar, offset, width) : this.msix.read(offset, width);
  }

  write(offset: number, width: AccessWidth, value: number): void {
    if (!this.config.memoryEnabled) this.masterAbort("write", offset);
    else if (this.msix === null) this.model.writeBar(this.bar, offset, width, value);
    else this.msix.write(offset, width, value);
  }

  private masterAbort(access: string, offset: number): void {
    const { name } = this.hardware;
    complain(`${name}: ${access} at offset ${offset} of BAR ${this.bar} while memory decoding is off, by ${callers()}`);
  }
}
