/** Matches devices with drivers: probe, attach and detach. Every async call here must run in a kernel thread. */

import { nonnull, ref } from "../libkern/cIdioms";
import { EBUSY, ENOENT, ENXIO, type errno_t } from "../libkern/errno";
import { panic } from "../libkern/panic";
import { atBoot } from "../libkern/sysinit";
import { announce, type BusSlot, device, device_get_nameunit, type device_t, type driver_t } from "./device";
import { printf } from "./msgbuf";
import { scheduler } from "./scheduler";
import { SleepQueue } from "./sleepqueue";
import {
  CTLFLAG_RD,
  CTLTYPE_STRING,
  OID_AUTO,
  SYSCTL_ADD_NODE,
  SYSCTL_ADD_PROC,
  SYSCTL_CHILDREN,
  sysctl_ctx_free,
  sysctl_handle_string,
} from "./sysctl";
import { childrenOf, type sysctl_oid, type sysctl_req } from "./sysctlTree";
import type { Thread } from "./thread";

let devices: device_t[] = [];
let drivers: { readonly busName: string; readonly driver: driver_t }[] = [];
let topologyOwner: Thread | null = null;
let topologyWaiters = new SleepQueue();

atBoot(() => {
  devices = [];
  drivers = [];
  topologyOwner = null;
  topologyWaiters = new SleepQueue();
});

/** One thread at a time attaches, detaches, loads or unloads. It may nest such calls. */
export async function withTopologyLock<T>(body: () => Promise<T>): Promise<T> {
  const thread = scheduler.curthread;
  if (topologyOwner === thread) return body();
  while (topologyOwner !== null) await topologyWaiters.sleep("bus_topo");
  topologyOwner = thread;
  const result = await body();
  topologyOwner = null;
  topologyWaiters.wakeup();
  return result;
}

/** For a bus that has found a device. Nothing probes it yet. */
export function addDevice(slot: BusSlot): device_t {
  const dev = new device(slot);
  devices.push(dev);
  return dev;
}

/** In the order in which they were found. */
export function allDevices(): readonly device_t[] {
  return devices;
}

/** By name and unit, which only a device with a driver has, or by its address on its bus. */
export function device_lookup_by_name(name: string): device_t | null {
  const named = (dev: device_t): boolean => dev.driver !== null && device_get_nameunit(dev) === name;
  return devices.find((dev) => named(dev) || dev.slot.hasAddress(name)) ?? null;
}

/** Gives the device a fresh softc and the driver's lowest free unit, or with null takes both away. */
export function device_set_driver(dev: device_t, driver: driver_t | null): errno_t {
  if (dev.state === "attaching" || dev.state === "attached") return EBUSY;
  if (dev.driver === driver) return 0;
  dev.driver = dev.desc = dev.softc = null;
  dev.unit = -1;
  dev.state = "notPresent";
  if (driver === null) return 0;

  const taken = devices.filter((other) => other.driver?.name === driver.name).map(({ unit }) => unit);
  do dev.unit++;
  while (taken.includes(dev.unit));
  dev.driver = driver;
  dev.softc = new driver.softc();
  return 0;
}

/** Asks one driver, and returns its answer. A driver that accepts stays set. */
export function probeWith(dev: device_t, driver: driver_t): number {
  if (device_set_driver(dev, driver) !== 0) return EBUSY;
  const result = driver.methods.device_probe(dev);
  if (result > 0) device_set_driver(dev, null);
  return result;
}

function reportNomatch(dev: device_t): void {
  if (!dev.doneNomatch) dev.slot.probeNomatch();
  dev.doneNomatch = true;
}

/** Picks the best of the bus's drivers. Returns -1 if the device has one already. */
export function device_probe(dev: device_t): number {
  if (dev.state !== "notPresent") return -1;
  let best: driver_t | null = null;
  let priority = -Infinity;
  for (const { busName, driver } of drivers) {
    if (busName !== dev.slot.busName) continue;
    const result = probeWith(dev, driver);
    if (result <= 0 && result > priority) [best, priority] = [driver, result];
  }
  // Asking another driver has dropped the winner's description, so it is asked again.
  if (best === null || (dev.driver !== best && probeWith(dev, best) > 0)) {
    reportNomatch(dev);
    return ENXIO;
  }
  dev.state = "alive";
  return 0;
}

function device_sysctl_handler(oidp: sysctl_oid, read: () => string, _arg2: number, req: sysctl_req): errno_t {
  return sysctl_handle_string(oidp, ref(read()), 0, req);
}

function device_sysctl_init(dev: device_t, driver: driver_t): void {
  const { sysctl_ctx: ctx, slot } = dev;
  const units = SYSCTL_ADD_NODE(ctx, childrenOf("dev"), OID_AUTO, driver.name, CTLFLAG_RD, null, "");
  const tree = SYSCTL_ADD_NODE(ctx, SYSCTL_CHILDREN(units), OID_AUTO, String(dev.unit), CTLFLAG_RD, null, "");
  const add = (name: string, read: () => string, descr: string): void => {
    const kind = CTLTYPE_STRING | CTLFLAG_RD;
    SYSCTL_ADD_PROC(ctx, SYSCTL_CHILDREN(tree), OID_AUTO, name, kind, read, 0, device_sysctl_handler, "A", descr);
  };
  add("%desc", () => dev.desc ?? "", "device description");
  add("%driver", () => driver.name, "device driver name");
  add("%location", () => slot.location, "device location relative to parent");
  add("%pnpinfo", () => slot.pnpinfo, "device identification");
  add("%parent", () => slot.busNameunit, "parent device");
  add("%iommu", () => slot.iommu, "iommu unit handling the device requests");
  dev.sysctl_tree = tree;
}

/**
 * As in FreeBSD, the sysctls go last: they stay within reach all through the driver's detach method, and a handler
 * that is asleep then wakes to a softc whose locks and memory have been freed.
 */
async function dropDriver(dev: device_t): Promise<void> {
  dev.slot.childDetached();
  dev.state = "notPresent";
  device_set_driver(dev, null);
  await sysctl_ctx_free(dev.sysctl_ctx);
  dev.sysctl_tree = null;
}

/** Attaches the driver that device_probe or device_set_driver chose. Failure takes the driver away again. */
export function device_attach(dev: device_t): Promise<errno_t> {
  return withTopologyLock(async () => {
    const driver = dev.driver ?? panic(`device_attach: the device at ${dev.slot.location} has no driver`);
    if (dev.state === "attached") return EBUSY;
    device_sysctl_init(dev, driver);
    const desc = dev.desc === null ? "" : `: <${dev.desc}>`;
    printf("%s%s%s on %s\n", device_get_nameunit(dev), desc, dev.slot.describeChild(), dev.slot.busNameunit);

    dev.state = "attaching";
    const error = await driver.methods.device_attach(dev);
    if (error === 0) {
      dev.state = "attached";
      dev.doneNomatch = false;
    } else {
      printf("device_attach: %s attach returned %d\n", device_get_nameunit(dev), error);
      await dropDriver(dev);
    }
    return error;
  });
}

/** Succeeds at once if the device is not attached. If the driver refuses, it stays attached. */
export function device_detach(dev: device_t): Promise<errno_t> {
  return withTopologyLock(async () => {
    if (dev.state === "attaching") return EBUSY;
    if (dev.state !== "attached") return 0;
    const error = await nonnull(dev.driver).methods.device_detach(dev);
    if (error !== 0) return error;
    announce(dev, "detached\n");
    await dropDriver(dev);
    return 0;
  });
}

export function device_probe_and_attach(dev: device_t): Promise<errno_t> {
  return withTopologyLock(async () => {
    const error = device_probe(dev);
    if (error === 0) return device_attach(dev);
    return error === -1 ? 0 : error;
  });
}

/** Offers every device that has no driver to the drivers of its bus, as a boot does. */
export async function attachDevices(): Promise<void> {
  for (const dev of devices) await device_probe_and_attach(dev);
}

/** Registers a driver, and offers it the devices that have none. */
export async function addDriver(busName: string, driver: driver_t): Promise<void> {
  drivers.push({ busName, driver });
  await attachDevices();
}

/** Detaches the driver's devices, and forgets it. It stops at the first that refuses, and the driver then stays. */
export async function deleteDriver(driver: driver_t): Promise<errno_t> {
  for (const dev of devices) {
    if (dev.driver !== driver) continue;
    const error = await device_detach(dev);
    if (error !== 0) return error;
    device_set_driver(dev, null);
    reportNomatch(dev);
  }
  drivers = drivers.filter((entry) => entry.driver !== driver);
  return 0;
}

/** devctl(3). */
export function devctl_attach(name: string): Promise<errno_t> {
  return withTopologyLock(async () => {
    const dev = device_lookup_by_name(name);
    if (dev === null) return ENOENT;
    return dev.state === "attached" ? EBUSY : device_probe_and_attach(dev);
  });
}

export function devctl_detach(name: string): Promise<errno_t> {
  return withTopologyLock(async () => {
    const dev = device_lookup_by_name(name);
    if (dev === null) return ENOENT;
    return dev.state === "attached" ? device_detach(dev) : ENXIO;
  });
}
