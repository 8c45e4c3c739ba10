/** bus_alloc_resource(9), and the register accesses of bus_space(9). */

import { callers, here } from "../libkern/checks";
import type { Ref } from "../libkern/cIdioms";
import type { errno_t } from "../libkern/errno";
import { FailPoint } from "../libkern/failPoint";
import { Ledger } from "../libkern/ledger";
import { panic } from "../libkern/panic";
import type { device_t } from "./device";
import { scheduler } from "./scheduler";

export const SYS_RES_IRQ = 1;
export const SYS_RES_MEMORY = 3;

export const RF_ACTIVE = 0x0002;

/** The registers behind a memory resource. A value is its bytes read low first. */
export interface RegisterSpace {
  /** Makes the device answer at these addresses. */
  activate(): void;
  read(offset: number, width: 1 | 2 | 4): number;
  write(offset: number, width: 1 | 2 | 4, value: number): void;
}

/** Something that a bus has set aside for a device: a range of addresses, or an interrupt number. */
export class resource_list_entry {
  /** Null while no driver holds it. */
  res: resource | null = null;

  constructor(
    readonly type: number,
    readonly rid: number,
    readonly start: number,
    readonly count: number,
    readonly registers: RegisterSpace | null,
  ) {}
}

export class resource {
  releasedBy: string | null = null;
  /** Null unless this is active memory that is still held, so that an access needs one test. */
  mapped: RegisterSpace | null;
  readonly size: number;

  constructor(
    readonly dev: device_t,
    readonly entry: resource_list_entry,
    readonly active: boolean,
  ) {
    this.mapped = active ? entry.registers : null;
    this.size = entry.count;
  }
}

const ledger = new Ledger("resource");
const allocPoint = new FailPoint("bus_alloc_resource_any");
const releasePoint = new FailPoint("bus_release_resource");

/** Panics unless a driver holds the resource. */
export function heldResource(call: string, r: resource | null): resource {
  if (r === null) panic(`${call}: null resource, from ${callers()}`);
  if (r.releasedBy === null) return r;
  panic(`${call}: use of released resource ${r.entry.rid}\n  released by ${r.releasedBy}\n  now ${callers()}`);
}

/** Null if the device has no such resource, or it is taken. */
export function bus_alloc_resource_any(dev: device_t, type: number, rid: Ref<number>, flags: number): resource | null {
  if (allocPoint.evaluate() !== 0) return null;
  const entry = dev.slot.resources.find((candidate) => candidate.type === type && candidate.rid === rid.value);
  if (entry === undefined || entry.res !== null) return null;
  const r = new resource(dev, entry, (flags & RF_ACTIVE) !== 0);
  r.mapped?.activate();
  ledger.acquire(r);
  entry.res = r;
  return r;
}

/** For a bus, which has no fail point to pass. */
export function reclaimResource(r: resource): void {
  r.releasedBy = here();
  r.mapped = r.entry.res = null;
  ledger.release(r);
}

export function bus_release_resource(dev: device_t, type: number, rid: number, r: resource | null): errno_t {
  const held = heldResource("bus_release_resource", r);
  if (held.dev !== dev || held.entry.type !== type || held.entry.rid !== rid) {
    panic(`bus_release_resource: this is not the device's resource ${rid} of type ${type}, from ${callers()}`);
  }
  const error = releasePoint.evaluate();
  if (error === 0) reclaimResource(held);
  return error;
}

export function rman_get_rid(r: resource | null): number {
  return heldResource("rman_get_rid", r).entry.rid;
}

function badAccess(call: string, r: resource | null, offset: number, width: number): never {
  const { mapped, size, entry } = heldResource(call, r);
  if (mapped === null) panic(`${call}: resource ${entry.rid} is not active memory, from ${callers()}`);
  const fault = offset % width === 0 ? `lies outside the ${size} bytes of` : "is misaligned in";
  panic(`${call}: offset ${offset} ${fault} resource ${entry.rid}, from ${callers()}`);
}

function registersAt(call: string, r: resource | null, offset: number, width: number): RegisterSpace {
  if (r !== null && r.mapped !== null && offset >= 0 && offset < r.size && (offset & (width - 1)) === 0)
    return r.mapped;
  return badAccess(call, r, offset, width);
}

// The device may run just before a read and just after a write, which is when its doing so matters most.

export function bus_read_4(r: resource | null, offset: number): number {
  scheduler.preempt();
  return registersAt("bus_read_4", r, offset, 4).read(offset, 4) >>> 0;
}

export function bus_write_4(r: resource | null, offset: number, value: number): void {
  registersAt("bus_write_4", r, offset, 4).write(offset, 4, value >>> 0);
  scheduler.preempt();
}

/** Writes each byte to the same register. */
export function bus_write_multi_1(r: resource | null, offset: number, data: Uint8Array, count: number): void {
  if (count > data.length) panic(`bus_write_multi_1: ${count} bytes overrun a buffer of ${data.length}`);
  for (let i = 0; i < count; i++) {
    registersAt("bus_write_multi_1", r, offset, 1).write(offset, 1, data[i]);
    scheduler.preempt();
  }
}
