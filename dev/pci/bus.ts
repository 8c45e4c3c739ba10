/** The machine's one PCI bus, pci0: plugging devices in, and giving their BARs addresses as firmware does. */

import type { device_t } from "../../sys/kern/device";
import { addDevice } from "../../sys/kern/newbus";
import { resource_list_entry, SYS_RES_MEMORY } from "../../sys/kern/resource";
import { atBoot } from "../../sys/libkern/sysinit";
import type { DeviceFactory, DeviceModel } from "./deviceModel";
import { PciFunction } from "./pciFunction";
import { PCIR_BAR, PCIR_MAX_BAR_0 } from "./pcireg";
import { PciSlot } from "./pciSlot";

/** On Compute Engine the slots below hold the chipset and the disk. */
const FIRST_SLOT = 4;
const PCI_SLOTMAX = 31;
/** The addresses that the host bridge passes on to the bus. */
const APERTURE_START = 0xc0000000;
const APERTURE_END = 0xfec00000;

export interface PluggedDevice<D extends DeviceModel = DeviceModel> {
  readonly model: D;
  readonly dev: device_t;
  readonly slot: PciSlot;
}

let plugged: PluggedDevice[] = [];
let nextAddress = APERTURE_START;

atBoot(() => {
  plugged = [];
  nextAddress = APERTURE_START;
});

/** Learns each BAR's size from the bits that stick when all ones are written, and gives it an aligned address. */
function assignBars(hardware: PciFunction): resource_list_entry[] {
  const { config } = hardware;
  const entries: resource_list_entry[] = [];
  for (let bar = 0; bar <= PCIR_MAX_BAR_0; bar++) {
    config.write(PCIR_BAR(bar), 4, 0xffffffff);
    const size = -config.barAddress(bar) >>> 0;
    if (size === 0) continue;
    const start = Math.ceil(nextAddress / size) * size;
    if (start + size > APERTURE_END) throw new RangeError(`pci0 has no room for a BAR of ${size} bytes`);
    nextAddress = start + size;
    config.write(PCIR_BAR(bar), 4, start);
    entries.push(new resource_list_entry(SYS_RES_MEMORY, PCIR_BAR(bar), start, size, hardware.registersOf(bar)));
  }
  return entries;
}

/** Puts a device in the next slot. It gets a driver at the next `attachDevices` or `kldload`. */
export function plugDevice<D extends DeviceModel>(factory: DeviceFactory<D>): PluggedDevice<D> {
  const slotNumber = FIRST_SLOT + plugged.length;
  if (slotNumber > PCI_SLOTMAX) throw new RangeError(`pci0 has room for only ${plugged.length} devices`);
  const hardware = new PciFunction(`pci0:0:${slotNumber}:0`, factory);
  const slot = new PciSlot(slotNumber, hardware, assignBars(hardware));
  const device = { model: hardware.model, dev: addDevice(slot), slot };
  plugged.push(device);
  return device;
}

/** By slot. */
export function pciDevices(): readonly PluggedDevice[] {
  return plugged;
}
