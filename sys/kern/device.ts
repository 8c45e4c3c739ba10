/** device(9) and driver(9), as a driver sees them. `newbus.ts` matches devices with drivers. */

import { callers } from "../libkern/checks";
import type { errno_t } from "../libkern/errno";
import { FailPoint } from "../libkern/failPoint";
import { panic } from "../libkern/panic";
import { format, type PrintfArgument } from "../libkern/printf";
import type { bus_dma_tag } from "./bus_dma";
import { printf } from "./msgbuf";
import type { resource_list_entry } from "./resource";
import { scheduler } from "./scheduler";
import { sysctl_ctx_list, type sysctl_oid } from "./sysctlTree";

export const BUS_PROBE_DEFAULT = -20;
export const BUS_PROBE_GENERIC = -100;

export interface device_method_t {
  /** An errno, or a BUS_PROBE value. The greatest of those wins the device. */
  device_probe(dev: device_t): number;
  device_attach(dev: device_t): Promise<errno_t>;
  device_detach(dev: device_t): Promise<errno_t>;
}

export interface driver_t {
  readonly name: string;
  readonly methods: device_method_t;
  /** Stands where C gives the softc's size. */
  readonly softc: new () => object;
}

/** What a bus knows of one child, and does for it. */
export interface BusSlot {
  /** Such as "pci", and "pci0". */
  readonly busName: string;
  readonly busNameunit: string;
  /** The values of the device's sysctls of these names. */
  readonly location: string;
  readonly pnpinfo: string;
  readonly iommu: string;
  readonly dmaTag: bus_dma_tag;
  readonly resources: readonly resource_list_entry[];
  /** Whether this is the slot's address, such as "pci0:0:4:0". */
  hasAddress(name: string): boolean;
  /** What follows the description in the attach line. */
  describeChild(): string;
  /** Says on the console that no driver wants the device. */
  probeNomatch(): void;
  /** Takes back whatever a driver that has gone still holds. */
  childDetached(): void;
}

export class device {
  state: "notPresent" | "alive" | "attaching" | "attached" = "notPresent";
  driver: driver_t | null = null;
  /** -1 without a driver. */
  unit = -1;
  desc: string | null = null;
  softc: object | null = null;
  readonly sysctl_ctx = new sysctl_ctx_list();
  sysctl_tree: sysctl_oid | null = null;
  /** The console has been told that no driver wants it. */
  doneNomatch = false;
  /** Each hears the text of every device_printf, without the prefix. */
  readonly printfListeners: ((text: string) => void)[] = [];

  constructor(readonly slot: BusSlot) {}
}

export type device_t = device;

const genericDetachPoint = new FailPoint("bus_generic_detach");

function driverOf(call: string, dev: device_t): driver_t {
  return dev.driver ?? panic(`${call}: the device at ${dev.slot.location} has no driver, from ${callers()}`);
}

export function device_get_name(dev: device_t): string {
  return driverOf("device_get_name", dev).name;
}

export function device_get_unit(dev: device_t): number {
  return dev.unit;
}

export function device_get_nameunit(dev: device_t): string {
  return `${driverOf("device_get_nameunit", dev).name}${dev.unit}`;
}

export function device_set_desc(dev: device_t, desc: string): void {
  dev.desc = desc;
}

/** False during the attach method, and true during the detach method. */
export function device_is_attached(dev: device_t): boolean {
  return dev.state === "attached";
}

export function device_get_softc<T>(dev: device_t, type: new () => T): T {
  const { softc } = dev;
  return softc instanceof type ? softc : panic(`device_get_softc: the device has no ${type.name}, from ${callers()}`);
}

export function device_get_sysctl_ctx(dev: device_t): sysctl_ctx_list {
  return dev.sysctl_ctx;
}

export function device_get_sysctl_tree(dev: device_t): sysctl_oid {
  return dev.sysctl_tree ?? panic(`device_get_sysctl_tree: attach has not begun, from ${callers()}`);
}

/** Prints about a device on the shim's own behalf, so that its listeners do not hear. */
export function announce(dev: device_t, text: string): void {
  printf("%s: %s", dev.driver === null ? "unknown" : device_get_nameunit(dev), text);
}

export function device_printf(dev: device_t, fmt: string, ...args: PrintfArgument[]): void {
  const text = format(fmt, args);
  announce(dev, text);
  for (const listener of dev.printfListeners) listener(text);
}

export function bus_get_dma_tag(dev: device_t): bus_dma_tag {
  return dev.slot.dmaTag;
}

/** Detaches a device's children. Only a bus has any here, so this succeeds unless it is made to fail. */
export function bus_generic_detach(dev: device_t): Promise<errno_t> {
  driverOf("bus_generic_detach", dev);
  scheduler.assertMaySleep("bus_generic_detach");
  return Promise.resolve(genericDetachPoint.evaluate());
}
