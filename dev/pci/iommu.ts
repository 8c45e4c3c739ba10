/**
 * One device's address space. Each DMA segment is shown through a window of its own, exact to the byte. Windows lie
 * above 4 GiB and far apart, so a dropped high word or an assumed contiguity faults at once.
 */

import type { bus_addr_t, bus_dmamap, DmaDomain } from "../../sys/kern/bus_dma";
import { checks, here } from "../../sys/libkern/checks";
import { panic } from "../../sys/libkern/panic";
import type { vm_paddr_t } from "../../sys/vm/memory";
import { ownershipFault } from "../../sys/vm/ownership";

const WINDOW_BYTES = 2 ** 22;
/** Window 0 begins one window above 4 GiB. */
const FIRST_WINDOW = 2 ** 32 / WINDOW_BYTES + 1;
const MAX_WINDOWS = 2 ** 44 / WINDOW_BYTES - FIRST_WINDOW;
/** While checks are on, a closed window stays out of use until so many more have closed. */
const QUARANTINE = 8192;

// A window's row in the table: the offsets that it spans, what turns one into a physical address, and a list link.
const FIRST = 0;
const END = 1;
const TO_PHYSICAL = 2;
const NEXT_CLOSED = 3;
const ROW = 4;

export class Iommu implements DmaDomain {
  /** Half a window, so that the addresses after a segment are never another's. */
  readonly maxSegmentSize = WINDOW_BYTES / 2;

  /** A closed window's END is 0. */
  private table = new Int32Array(256 * ROW);
  private windowCount = 0;
  /** The closed windows, in the order in which they will be used again. */
  private firstClosed = 0;
  private lastClosed = 0;
  private closedCount = 0;

  // By window, and kept only while checks are on.
  private readonly maps: bus_dmamap[] = [];
  private readonly loadedBy: (string | null)[] = [];
  private readonly unloadedBy: string[] = [];

  open(map: bus_dmamap, start: vm_paddr_t, length: number, offset: number): number {
    const window = this.closedCount > (checks.enabled ? QUARANTINE : 0) ? this.reuse() : this.grow();
    const { table } = this;
    table[window * ROW + FIRST] = offset;
    table[window * ROW + END] = offset + length;
    table[window * ROW + TO_PHYSICAL] = start - offset;
    if (checks.enabled) this.noteLoad(window, map);
    return window;
  }

  baseOf(window: number): bus_addr_t {
    return (FIRST_WINDOW + window) * WINDOW_BYTES;
  }

  close(window: number): void {
    const { table } = this;
    table[window * ROW + END] = 0;
    if (checks.enabled) this.unloadedBy[window] = here();
    if (this.closedCount++ === 0) this.firstClosed = window;
    else table[this.lastClosed * ROW + NEXT_CLOSED] = window;
    this.lastClosed = window;
  }

  /** The physical address for an access of the device, or 0 if it may not make it. */
  translate(address: bus_addr_t, length: number, deviceWrites: boolean): vm_paddr_t {
    const window = this.windowAt(address);
    if (window < 0) return 0;
    const { table } = this;
    const row = window * ROW;
    const offset = address & (WINDOW_BYTES - 1);
    if (offset < table[row + FIRST] || offset + length > table[row + END]) return 0;
    const physical = offset + table[row + TO_PHYSICAL];
    return !checks.enabled || this.checkAccess(window, physical, length, deviceWrites) ? physical : 0;
  }

  /** Why `translate` refused an access. Further lines name the places that are known. */
  explainFault(address: bus_addr_t, length: number, deviceWrites: boolean): string {
    const window = this.windowAt(address);
    if (window < 0) return "nothing is mapped there";
    const [first, end, toPhysical] = this.table.subarray(window * ROW);
    const loaded = checks.enabled ? `\n  loaded by ${this.loadedBy[window]}` : "";
    if (end === 0) {
      return `the map was unloaded${loaded}${checks.enabled ? `\n  unloaded by ${this.unloadedBy[window]}` : ""}`;
    }
    const offset = address & (WINDOW_BYTES - 1);
    const inside = offset >= first && offset + length <= end;
    const segment = `the ${end - first} bytes mapped at 0x${(this.baseOf(window) + first).toString(16)}`;
    return `${inside ? ownershipFault(offset + toPhysical, length, deviceWrites) : `outside ${segment}`}${loaded}`;
  }

  private noteLoad(window: number, map: bus_dmamap): void {
    this.maps[window] = map;
    this.loadedBy[window] = map.loadedBy;
    this.unloadedBy[window] = "";
  }

  private checkAccess(window: number, physical: vm_paddr_t, length: number, deviceWrites: boolean): boolean {
    if (ownershipFault(physical, length, deviceWrites) !== null) return false;
    this.maps[window].noteDeviceAccess(deviceWrites);
    return true;
  }

  /** -1 if no window was ever there. */
  private windowAt(address: bus_addr_t): number {
    const window = address / WINDOW_BYTES - FIRST_WINDOW;
    return window >= 0 && window < this.windowCount ? window | 0 : -1;
  }

  private reuse(): number {
    const window = this.firstClosed;
    this.firstClosed = this.table[window * ROW + NEXT_CLOSED];
    this.closedCount--;
    return window;
  }

  private grow(): number {
    if (this.windowCount === MAX_WINDOWS) panic(`IOMMU: a device can have at most ${MAX_WINDOWS} segments mapped`);
    if (this.windowCount * ROW === this.table.length) {
      const larger = new Int32Array(2 * this.table.length);
      larger.set(this.table);
      this.table = larger;
    }
    return this.windowCount++;
  }
}
