import { pciDevices, type PluggedDevice } from "../../../dev/pci/bus";
import { pci_get_device, pci_get_vendor, pci_read_config } from "../../../dev/pci/pci";
import { PCIR_REVID, PCIR_SUBDEV_0, PCIR_SUBVEND_0 } from "../../../dev/pci/pcireg";
import { device_get_nameunit } from "../../../sys/kern/device";
import { format } from "../../../sys/libkern/printf";
import { Flags } from "../getopt";
import { type Command, Failure, UsageError } from "../process";

const PCIR_HDRTYPE = 0x0e;
const ETHERNET_CLASS = 0x0200;

/** The lines of pci_vendors that this machine needs. */
const VENDORS = new Map([
  [0x1ae0, { name: "Google, Inc.", devices: new Map([[0x0042, "Compute Engine Virtual Ethernet [gVNIC]"]]) }],
]);

function selectorOf({ slot }: PluggedDevice): string {
  return slot.hardware.name;
}

function nameOf(device: PluggedDevice): string {
  if (device.dev.driver !== null) return device_get_nameunit(device.dev);
  const orphans = pciDevices().filter(({ dev }) => dev.driver === null);
  return `none${orphans.indexOf(device)}`;
}

/** Every way to name a device. */
export function deviceNames(): string[] {
  return pciDevices().flatMap((device) => [
    selectorOf(device),
    ...(device.dev.driver === null ? [] : [nameOf(device)]),
  ]);
}

function describe(device: PluggedDevice, verbose: boolean): string[] {
  const { dev } = device;
  const classCode = pci_read_config(dev, PCIR_REVID, 4) >>> 8;
  const ids = format(
    "class=0x%06x rev=0x%02x hdr=0x%02x vendor=0x%04x device=0x%04x subvendor=0x%04x subdevice=0x%04x",
    [
      classCode,
      pci_read_config(dev, PCIR_REVID, 1),
      pci_read_config(dev, PCIR_HDRTYPE, 1),
      pci_get_vendor(dev),
      pci_get_device(dev),
      pci_read_config(dev, PCIR_SUBVEND_0, 2),
      pci_read_config(dev, PCIR_SUBDEV_0, 2),
    ],
  );
  const lines = [`${nameOf(device)}@${selectorOf(device)}:\t${ids}`];
  if (!verbose) return lines;

  const vendor = VENDORS.get(pci_get_vendor(dev));
  const product = vendor?.devices.get(pci_get_device(dev));
  if (vendor !== undefined) lines.push(`    vendor     = '${vendor.name}'`);
  if (product !== undefined) lines.push(`    device     = '${product}'`);
  if (classCode >> 8 === ETHERNET_CLASS) lines.push("    class      = network", "    subclass   = ethernet");
  return lines;
}

export const pciconf: Command = {
  name: "pciconf",
  summary: "list the devices on the PCI bus",
  usage: ["-l [-v] [device]"],
  complete: deviceNames,
  run(process) {
    const flags = new Flags(process.args, "lv").expectOperands(0, 1);
    if (!flags.has("l")) throw new UsageError();
    const wanted = flags.operands.at(0)?.replace(/^.*@|:$/g, "");
    const devices = pciDevices().filter(
      (device) =>
        wanted === undefined ||
        device.slot.hasAddress(wanted) ||
        (device.dev.driver !== null && nameOf(device) === wanted),
    );
    if (wanted !== undefined && devices.length === 0) throw new Failure("Device not found");
    for (const line of devices.flatMap((device) => describe(device, flags.has("v")))) process.print(line);
    return 0;
  },
};
