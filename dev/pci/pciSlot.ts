/** What the kernel's PCI bus driver keeps for one device: its resources, its MSI-X vectors, and how it is named. */

import { bus_dma_tag } from "../../sys/kern/bus_dma";
import type { BusSlot, device_t } from "../../sys/kern/device";
import { allocateInterrupt, type intsrc, releaseInterrupt } from "../../sys/kern/interrupt";
import { printf } from "../../sys/kern/msgbuf";
import { reclaimResource, resource_list_entry, SYS_RES_IRQ, SYS_RES_MEMORY } from "../../sys/kern/resource";
import { callers, complain } from "../../sys/libkern/checks";
import { panic } from "../../sys/libkern/panic";
import { format } from "../../sys/libkern/printf";
import { MSIX_ADDRESS, MSIX_ADDRESS_HIGH, MSIX_DATA, MSIX_ENTRY_BYTES, MSIX_VECTOR_CONTROL } from "./msixTable";
import { MSI_INTEL_ADDR_BASE, type PciFunction } from "./pciFunction";
import * as reg from "./pcireg";

/** By class and subclass. */
const CLASS_NAMES = new Map<number, readonly string[]>([
  [0x0200, ["network", "ethernet"]],
  [0x0280, ["network"]],
  [0x0880, ["base peripheral"]],
]);

export class PciSlot implements BusSlot {
  readonly busName = "pci";
  readonly busNameunit = "pci0";
  readonly location: string;
  readonly pnpinfo: string;
  readonly iommu: string;
  readonly dmaTag: bus_dma_tag;
  /** The names of the class and the subclass, as far as they are known. */
  readonly classNames: readonly string[];
  /** The interrupt of each allocated MSI-X vector. */
  vectors: intsrc[] = [];

  constructor(
    readonly slotNumber: number,
    readonly hardware: PciFunction,
    public resources: readonly resource_list_entry[],
  ) {
    const { vendor, device, subvendor, subdevice, classCode } = hardware.model.description;
    const ids = [vendor, device, subvendor, subdevice, classCode];
    this.location = `slot=${slotNumber} function=0 dbsf=${hardware.name}`;
    this.pnpinfo = format("vendor=0x%04x device=0x%04x subvendor=0x%04x subdevice=0x%04x class=0x%06x", ids);
    this.iommu = format("unit=dmar0 rid=%#x", [slotNumber << 3]);
    this.dmaTag = new bus_dma_tag(hardware.iommu);
    this.classNames = CLASS_NAMES.get(classCode >> 8) ?? [];
  }

  /** The domain may be left out. */
  hasAddress(name: string): boolean {
    return name === this.hardware.name || name === `pci0:${this.slotNumber}:0`;
  }

  describeChild(): string {
    const ranges = this.resources
      .filter(({ type }) => type === SYS_RES_MEMORY)
      .map(({ start, count }) => format("%#jx-%#jx", [start, start + count - 1]));
    return ` mem ${ranges.join(",")} at device ${this.slotNumber}.0`;
  }

  probeNomatch(): void {
    const kind = this.classNames.join(", ") || "unknown";
    printf("%s: <%s> at device %d.0 (no driver attached)\n", this.busNameunit, kind, this.slotNumber);
  }

  childDetached(): void {
    const leaked = (what: string): void => complain(`${this.hardware.name}: Device leaked ${what}`);
    if (this.reclaim(SYS_RES_IRQ)) leaked("IRQ resources");
    if (this.vectors.length > 0) {
      leaked(`${this.vectors.length} MSI-X vectors`);
      this.disableMsix();
    }
    if (this.reclaim(SYS_RES_MEMORY)) leaked("memory resources");
  }

  /** A register of the MSI-X capability. */
  readMsix(register: number, width: 2 | 4): number {
    return this.hardware.config.read(this.msixCapability() + register, width);
  }

  /** Gives each of the first `count` vectors an interrupt, as resources 1 and up. All start masked. */
  enableMsix(count: number): void {
    for (let vector = 0; vector < count; vector++) {
      const setMask = (enabled: boolean): void =>
        this.writeEntry(vector, MSIX_VECTOR_CONTROL, enabled ? 0 : reg.PCIM_MSIX_VCTRL_MASK);
      const source = allocateInterrupt(setMask);
      setMask(false);
      this.writeEntry(vector, MSIX_ADDRESS, MSI_INTEL_ADDR_BASE);
      this.writeEntry(vector, MSIX_ADDRESS_HIGH, 0);
      this.writeEntry(vector, MSIX_DATA, source.irq);
      this.vectors.push(source);
    }
    const irqs = this.vectors.map(({ irq }, vector) => new resource_list_entry(SYS_RES_IRQ, vector + 1, irq, 1, null));
    this.resources = [...this.resources, ...irqs];
    this.hardware.config.write(this.msixCapability() + reg.PCIR_MSIX_CTRL, 2, reg.PCIM_MSIXCTRL_MSIX_ENABLE);
  }

  disableMsix(): void {
    this.hardware.config.write(this.msixCapability() + reg.PCIR_MSIX_CTRL, 2, 0);
    this.vectors.forEach(releaseInterrupt);
    this.vectors = [];
    this.resources = this.resources.filter(({ type }) => type !== SYS_RES_IRQ);
  }

  private msixCapability(): number {
    const { config, name } = this.hardware;
    for (let at = config.read(reg.PCIR_CAP_PTR, 1); at !== 0; at = config.read(at + reg.PCICAP_NEXTPTR, 1)) {
      if (config.read(at + reg.PCICAP_ID, 1) === reg.PCIY_MSIX) return at;
    }
    return panic(`${name} has no MSI-X capability`);
  }

  private writeEntry(vector: number, field: number, value: number): void {
    const table = this.readMsix(reg.PCIR_MSIX_TABLE, 4) & ~reg.PCIM_MSIX_BIR_MASK;
    this.hardware.msix.write(table + vector * MSIX_ENTRY_BYTES + field, 4, value);
  }

  /** Returns whether the driver still held any resource of this type. */
  private reclaim(type: number): boolean {
    const held = this.resources.flatMap((entry) => (entry.type === type && entry.res !== null ? [entry.res] : []));
    held.forEach(reclaimResource);
    return held.length > 0;
  }
}

export function slotOf(dev: device_t): PciSlot {
  return dev.slot instanceof PciSlot ? dev.slot : panic(`not a PCI device, from ${callers()}`);
}
