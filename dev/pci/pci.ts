/** pci(9), for drivers. */

import { announce, type device_t } from "../../sys/kern/device";
import { bootverbose } from "../../sys/kern/msgbuf";
import { SYS_RES_IRQ, SYS_RES_MEMORY } from "../../sys/kern/resource";
import { scheduler } from "../../sys/kern/scheduler";
import type { Ref } from "../../sys/libkern/cIdioms";
import { EBUSY, EINVAL, ENODEV, ENXIO, type errno_t } from "../../sys/libkern/errno";
import { FailPoint } from "../../sys/libkern/failPoint";
import type { AccessWidth } from "./deviceModel";
import * as reg from "./pcireg";
import { slotOf } from "./pciSlot";

const allocMsixPoint = new FailPoint("pci_alloc_msix");

export function pci_read_config(dev: device_t, register: number, width: AccessWidth): number {
  return slotOf(dev).hardware.config.read(register, width);
}

export function pci_write_config(dev: device_t, register: number, value: number, width: AccessWidth): void {
  slotOf(dev).hardware.config.write(register, width, value);
}

export function pci_get_vendor(dev: device_t): number {
  return pci_read_config(dev, reg.PCIR_VENDOR, 2);
}

export function pci_get_device(dev: device_t): number {
  return pci_read_config(dev, reg.PCIR_DEVICE, 2);
}

export function pci_enable_busmaster(dev: device_t): errno_t {
  pci_write_config(dev, reg.PCIR_COMMAND, pci_read_config(dev, reg.PCIR_COMMAND, 2) | reg.PCIM_CMD_BUSMASTEREN, 2);
  return 0;
}

export function pci_disable_busmaster(dev: device_t): errno_t {
  pci_write_config(dev, reg.PCIR_COMMAND, pci_read_config(dev, reg.PCIR_COMMAND, 2) & ~reg.PCIM_CMD_BUSMASTEREN, 2);
  return 0;
}

function pci_msix_count(dev: device_t): number {
  return (slotOf(dev).readMsix(reg.PCIR_MSIX_CTRL, 2) & reg.PCIM_MSIXCTRL_TABLE_SIZE) + 1;
}

/** The rid of the memory resource that holds the table. */
export function pci_msix_table_bar(dev: device_t): number {
  return reg.PCIR_BAR(slotOf(dev).readMsix(reg.PCIR_MSIX_TABLE, 4) & reg.PCIM_MSIX_BIR_MASK);
}

/** Such as "24-26,30". */
function formatRuns(numbers: readonly number[]): string {
  const pieces = numbers.map((number, i) => {
    if (numbers[i - 1] !== number - 1) return `,${number}`;
    return numbers[i + 1] === number + 1 ? "" : `-${number}`;
  });
  return pieces.join("").slice(1);
}

/** The driver must hold the table's BAR, active. `count` becomes the number of vectors given, which may be fewer. */
export function pci_alloc_msix(dev: device_t, count: Ref<number>): errno_t {
  scheduler.assertMaySleep("pci_alloc_msix");
  const error = allocMsixPoint.evaluate();
  if (error !== 0) return error;
  if (count.value < 1) return EINVAL;
  const slot = slotOf(dev);
  const table = slot.resources.find(({ type, rid }) => type === SYS_RES_MEMORY && rid === pci_msix_table_bar(dev));
  if (slot.vectors.length > 0 || !table?.res?.active) return ENXIO;

  const supported = pci_msix_count(dev);
  if (bootverbose.value)
    announce(dev, `attempting to allocate ${count.value} MSI-X vectors (${supported} supported)\n`);
  count.value = Math.min(count.value, supported);
  slot.enableMsix(count.value);
  if (bootverbose.value) {
    const irqs = formatRuns(slot.vectors.map(({ irq }) => irq));
    announce(dev, `using ${count.value === 1 ? "IRQ" : "IRQs"} ${irqs} for MSI-X\n`);
  }
  return 0;
}

/** Every vector's handler must have been torn down, and its resource released. */
export function pci_release_msi(dev: device_t): errno_t {
  const slot = slotOf(dev);
  if (slot.vectors.length === 0) return ENODEV;
  if (slot.vectors.some(({ handler }) => handler !== null)) return EBUSY;
  if (slot.resources.some(({ type, res }) => type === SYS_RES_IRQ && res !== null)) return EBUSY;
  slot.disableMsix();
  return 0;
}
