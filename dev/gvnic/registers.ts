/**
 * BAR0. Big-endian, and 32 bits wide unless noted.
 *
 *  0x00  DEVICE_STATUS         R   see DeviceStatus                            [gve_service_task]
 *  0x04  DRIVER_STATUS         W   1 runs the admin queue, 2 releases it       [Linux gve_adminq_alloc]
 *  0x08  MAX_TX_QUEUES         R                                               [Linux gve_probe]
 *  0x0C  MAX_RX_QUEUES         R
 *  0x10  ADMINQ_PFN            RW  page number of the queue; 0 releases it     [gve_release_adminq]
 *  0x14  ADMINQ_DOORBELL       W   commands posted so far, free-running        [gve_adminq_kick_cmd]
 *  0x18  ADMINQ_EVENT_COUNTER  R   commands finished so far                    [gve_adminq_wait_for_cmd]
 *  0x1E  DMA_WIDTH             R   8 bits: 64                                  [Windows GetDmaRegistrationFlags]
 *  0x1F  DRIVER_VERSION        W   8 bits: a line of text, a byte a write      [Linux gve_write_version]
 *  0x20  ADMINQ_BASE_HI        W   from revision 1 on, like DRIVER_STATUS      [Linux gve_adminq_alloc]
 *  0x24  ADMINQ_BASE_LO        W
 *  0x28  ADMINQ_LENGTH         W   16 bits, which iPXE writes as the first half of 32
 */

import { be16toh, be32toh, htobe32 } from "../../sys/libkern/endian";
import { PAGE_SIZE } from "../../sys/libkern/param";
import type { AccessWidth } from "../pci/deviceModel";
import { nameOf } from "./adminLayout";
import type { AdminQueue } from "./adminQueue";
import type { Chip } from "./chip";
import type { Resources } from "./resources";
import { hex } from "./violations";

const Register = {
  DEVICE_STATUS: 0x00,
  DRIVER_STATUS: 0x04,
  MAX_TX_QUEUES: 0x08,
  MAX_RX_QUEUES: 0x0c,
  ADMINQ_PFN: 0x10,
  ADMINQ_DOORBELL: 0x14,
  ADMINQ_EVENT_COUNTER: 0x18,
  DMA_WIDTH: 0x1e,
  DRIVER_VERSION: 0x1f,
  ADMINQ_BASE_HI: 0x20,
  ADMINQ_BASE_LO: 0x24,
  ADMINQ_LENGTH: 0x28,
} as const;

const DeviceStatus = { WANTS_RESET: 0x02, LINK_UP: 0x04, WANTS_STATS: 0x08, IN_RESET: 0x10 } as const;
const DriverStatus = { RUN: 0x01, RESET: 0x02 } as const;

const FIRST_NARROW_OFFSET = 0x1c;
const DMA_BITS = 64;
const MAX_VERSION_LENGTH = 256;

/** The widths in which each register can be written. */
const WRITE_WIDTHS = new Map<number, readonly AccessWidth[]>([
  [Register.DRIVER_STATUS, [4]],
  [Register.ADMINQ_PFN, [4]],
  [Register.ADMINQ_DOORBELL, [4]],
  [Register.DRIVER_VERSION, [1]],
  [Register.ADMINQ_BASE_HI, [4]],
  [Register.ADMINQ_BASE_LO, [4]],
  [Register.ADMINQ_LENGTH, [2, 4]],
]);

export class Registers {
  /** The last whole line written to DRIVER_VERSION. */
  driverVersion = "";
  private versionSoFar = "";
  private wantsReset = false;
  private wantsStats = false;
  private releasing = false;
  /** The device dropped everything by itself, and the driver cannot be blamed for not knowing yet. */
  private dead = false;
  private baseHigh = 0;
  private baseLow = 0;
  private length = 0;

  constructor(
    private readonly chip: Chip,
    private readonly adminQueue: AdminQueue,
    private readonly resources: Resources,
  ) {}

  get status(): number {
    return (
      (this.wantsReset ? DeviceStatus.WANTS_RESET : 0) |
      (this.chip.linkUp ? DeviceStatus.LINK_UP : 0) |
      (this.wantsStats ? DeviceStatus.WANTS_STATS : 0) |
      (this.adminQueue.running ? 0 : DeviceStatus.IN_RESET)
    );
  }

  read(offset: number, width: AccessWidth): number {
    if (offset >= FIRST_NARROW_OFFSET) {
      const byte = Register.DMA_WIDTH - offset;
      const hasDmaWidth = byte >= 0 && byte < width;
      this.traceAccess("read", offset, hasDmaWidth ? DMA_BITS : 0);
      return hasDmaWidth ? DMA_BITS << (8 * byte) : 0;
    }
    if (width !== 4 || offset % 4 !== 0) {
      this.chip.violation("V1", null, `a ${width}-byte read of register ${nameOf(Register, offset)}`);
      return 0;
    }
    const value = this.readWord(offset);
    this.traceAccess("read", offset, value);
    return htobe32(value);
  }

  write(offset: number, width: AccessWidth, busValue: number): void {
    const isShort = width === 2 || offset === Register.ADMINQ_LENGTH;
    const value = width === 1 ? busValue & 0xff : isShort ? be16toh(busValue) : be32toh(busValue);
    this.traceAccess("write", offset, value);
    const widths = WRITE_WIDTHS.get(offset);
    if (widths?.includes(width)) return this.writeValue(offset, value);
    const problem = widths === undefined ? "cannot be written" : `is ${widths[0]} bytes wide`;
    const access = `a ${width}-byte write of ${hex(value)} to register ${nameOf(Register, offset)}`;
    this.chip.violation("V1", null, `${access}, which ${problem}`);
  }

  setLink(up: boolean): void {
    if (up === this.chip.linkUp) return;
    this.chip.linkUp = up;
    this.chip.trace?.({ kind: "link", up });
    this.resources.receiver.roomChanged();
    this.resources.interruptManagement();
  }

  requestReset(): void {
    this.wantsReset = true;
    this.resources.interruptManagement();
  }

  /** ASSUMED: reading DEVICE_STATUS clears the request. */
  requestStats(): void {
    this.wantsStats = true;
    this.resources.interruptManagement();
  }

  /** Drops everything first, and asks for a reset afterwards [iPXE gve_watchdog]. */
  die(): void {
    const vector = this.resources.managementVector;
    if (vector === null) return this.requestReset();
    this.reset();
    this.dead = this.wantsReset = true;
    this.chip.interrupt("management", vector);
  }

  /** Link and identity stay. */
  reset(): void {
    this.chip.faults.forget(this);
    this.releasing = this.dead = this.wantsReset = this.wantsStats = false;
    this.baseHigh = this.baseLow = this.length = 0;
    // ASSUMED: a second release does nothing more.
    if (!this.adminQueue.running) return;
    this.resources.reset();
    this.adminQueue.stop();
    this.chip.counters.resets++;
    this.chip.trace?.({ kind: "reset" });
  }

  private traceAccess(access: "read" | "write", offset: number, value: number): void {
    this.chip.trace?.({ kind: "register", access, name: nameOf(Register, offset), value });
  }

  private readWord(offset: number): number {
    const { spec, faults } = this.chip;
    switch (offset) {
      case Register.DEVICE_STATUS: {
        const { status } = this;
        this.wantsStats = false;
        return status;
      }
      case Register.MAX_TX_QUEUES:
      case Register.MAX_RX_QUEUES:
        return faults.fire("too-few-vectors") ? spec.vectors : spec.queues;
      case Register.ADMINQ_PFN:
        return this.adminQueue.address / PAGE_SIZE;
      case Register.ADMINQ_EVENT_COUNTER:
        return this.adminQueue.finished;
      default:
        return 0;
    }
  }

  private writeValue(offset: number, value: number): void {
    switch (offset) {
      case Register.ADMINQ_PFN:
        return value === 0 ? this.release() : this.start(value * PAGE_SIZE, PAGE_SIZE);
      case Register.ADMINQ_DOORBELL:
        return this.dead ? undefined : this.adminQueue.ring(value);
      case Register.DRIVER_VERSION:
        return this.appendToVersion(String.fromCharCode(value));
      case Register.DRIVER_STATUS:
        return this.writeDriverStatus(value);
      case Register.ADMINQ_BASE_HI:
        this.baseHigh = value;
        break;
      case Register.ADMINQ_BASE_LO:
        this.baseLow = value;
        break;
      case Register.ADMINQ_LENGTH:
        this.length = value;
    }
  }

  private writeDriverStatus(value: number): void {
    // ASSUMED: revision 0 knows only the PFN.
    if (this.chip.spec.revision === 0) return;
    const base = this.baseHigh * 2 ** 32 + this.baseLow;
    if (value & DriverStatus.RESET) this.release();
    else if (value & DriverStatus.RUN && !(this.adminQueue.running && base === 0)) this.start(base, this.length);
  }

  private start(address: number, length: number): void {
    this.dead = false;
    this.adminQueue.start(address, length);
  }

  private release(): void {
    if (this.releasing) return;
    const { faults } = this.chip;
    const hang = this.adminQueue.running ? faults.fire("release-hang") : null;
    const fault = hang ?? (this.adminQueue.running ? faults.fire("release-slow") : null);
    if (fault === null) return this.reset();
    this.releasing = true;
    faults.later(fault, this, () => this.reset(), hang ? Infinity : fault.params.delay);
  }

  private appendToVersion(character: string): void {
    if (character === "\n") [this.driverVersion, this.versionSoFar] = [this.versionSoFar, ""];
    else if (this.versionSoFar.length < MAX_VERSION_LENGTH) this.versionSoFar += character;
  }
}
