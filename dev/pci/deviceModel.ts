/**
 * All that a device model and its host know of each other. The host is this project's PCI bus, or a bridge to QEMU.
 * It emulates config space and the MSI-X table from the device's description; the device sees neither.
 */

export interface PciDescription {
  readonly vendor: number;
  readonly device: number;
  readonly subvendor: number;
  readonly subdevice: number;
  /** Class, subclass and programming interface, such as 0x020000. */
  readonly classCode: number;
  readonly revision: number;
  /** The size of each 32-bit memory BAR, from BAR 0 on: a power of two, or 0 for none. */
  readonly barSizes: readonly number[];
  /** The table and its pending bits have a BAR to themselves. */
  readonly msix: {
    readonly vectors: number;
    readonly bar: number;
    readonly tableOffset: number;
    readonly pendingOffset: number;
  };
}

export type AccessWidth = 1 | 2 | 4;

/** A register's value is its bytes read low first, as on the bus. A big-endian device swaps them itself. */
export interface DeviceModel {
  readonly description: PciDescription;
  readBar(bar: number, offset: number, width: AccessWidth): number;
  writeBar(bar: number, offset: number, width: AccessWidth, value: number): void;
  /** A PCI reset. */
  reset(): void;
}

/** Made once and started many times, so that the data path allocates nothing. */
export interface DeviceTimer {
  readonly pending: boolean;
  /** Replaces any earlier start. With a delay of 0 the action runs soon, but never inside this call. */
  start(delayNs: number): void;
  cancel(): void;
}

export interface DeviceHost {
  /** The card's own memory, `DEVICE_RAM_BYTES` long. DMA moves bytes between here and the host's memory. */
  readonly ram: Uint8Array;
  /** Copies from a bus address into `ram`. On a fault it copies nothing and says why; otherwise it returns null. */
  dmaRead(address: number, ramOffset: number, length: number): string | null;
  /** Copies from `ram` to a bus address, with the same result. Writes reach memory in the order they are made. */
  dmaWrite(address: number, ramOffset: number, length: number): string | null;
  /** Sends an MSI-X message. A masked vector's message waits in its pending bit. */
  interrupt(vector: number): void;
  /** Nanoseconds since the host started. */
  now(): number;
  timer(action: () => void): DeviceTimer;
}

export const DEVICE_RAM_BYTES = 1 << 20;

/** Builds a device for the host that it is plugged into. */
export type DeviceFactory<D extends DeviceModel = DeviceModel> = (host: DeviceHost) => D;
