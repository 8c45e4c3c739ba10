/**
 * One function's MSI-X table and pending bits, built from its description alone. An entry is little-endian:
 *  0x0  message address, low   0x8  message data
 *  0x4  message address, high  0xc  vector control: bit 0 masks the vector, and is set by a reset
 */

import type { AccessWidth, PciDescription } from "./deviceModel";
import { PCIM_MSIX_VCTRL_MASK } from "./pcireg";

export const MSIX_ENTRY_BYTES = 16;
export const MSIX_ADDRESS = 0x0;
export const MSIX_ADDRESS_HIGH = 0x4;
export const MSIX_DATA = 0x8;
export const MSIX_VECTOR_CONTROL = 0xc;

/** The pending bits come in 64-bit words. */
export function pendingBitsBytes(vectors: number): number {
  return Math.ceil(vectors / 64) * 8;
}

export class MsixTable {
  private readonly layout: PciDescription["msix"];
  private readonly table: DataView;
  private readonly pending: Uint8Array;
  private enabled = false;
  private functionMasked = false;

  /** `send` is to write the vector's message data to its message address. */
  constructor(
    description: PciDescription,
    private readonly send: (vector: number) => void,
  ) {
    this.layout = description.msix;
    this.table = new DataView(new ArrayBuffer(this.layout.vectors * MSIX_ENTRY_BYTES));
    this.pending = new Uint8Array(pendingBitsBytes(this.layout.vectors));
    this.reset();
  }

  /** The device asks for an interrupt. While MSI-X is disabled there is none, now or later. */
  signal(vector: number): void {
    if (!(vector >= 0 && vector < this.layout.vectors)) throw new RangeError(`there is no MSI-X vector ${vector}`);
    if (!this.enabled) return;
    if (this.isMasked(vector)) this.pending[vector >> 3] |= 1 << (vector & 7);
    else this.send(vector);
  }

  messageAddress(vector: number): number {
    const entry = vector * MSIX_ENTRY_BYTES;
    const high = this.table.getUint32(entry + MSIX_ADDRESS_HIGH, true);
    return high * 2 ** 32 + this.table.getUint32(entry + MSIX_ADDRESS, true);
  }

  messageData(vector: number): number {
    return this.table.getUint32(vector * MSIX_ENTRY_BYTES + MSIX_DATA, true);
  }

  /** Follows the two control bits in config space. */
  setControl(enabled: boolean, functionMasked: boolean): void {
    this.enabled = enabled;
    this.functionMasked = functionMasked;
    for (let vector = 0; vector < this.layout.vectors; vector++) this.sendIfPending(vector);
  }

  /** `offset` counts from the start of the BAR. What is neither table nor pending bits reads as 0. */
  read(offset: number, width: AccessWidth): number {
    let value = 0;
    for (let i = 0; i < width; i++) value |= this.readByte(offset + i) << (8 * i);
    return value >>> 0;
  }

  /** Only the table can be written, and of a vector's control word only the mask. */
  write(offset: number, width: AccessWidth, value: number): void {
    for (let i = 0; i < width; i++) {
      const at = offset + i - this.layout.tableOffset;
      const field = at % MSIX_ENTRY_BYTES;
      if (at < 0 || at >= this.table.byteLength || field > MSIX_VECTOR_CONTROL) continue;
      this.table.setUint8(at, (value >>> (8 * i)) & (field === MSIX_VECTOR_CONTROL ? PCIM_MSIX_VCTRL_MASK : 0xff));
      if (field === MSIX_VECTOR_CONTROL) this.sendIfPending((at - field) / MSIX_ENTRY_BYTES);
    }
  }

  reset(): void {
    this.enabled = this.functionMasked = false;
    this.pending.fill(0);
    for (let at = 0; at < this.table.byteLength; at++) {
      this.table.setUint8(at, at % MSIX_ENTRY_BYTES === MSIX_VECTOR_CONTROL ? PCIM_MSIX_VCTRL_MASK : 0);
    }
  }

  private readByte(offset: number): number {
    const at = offset - this.layout.tableOffset;
    if (at >= 0 && at < this.table.byteLength) return this.table.getUint8(at);
    return this.pending[offset - this.layout.pendingOffset] ?? 0;
  }

  private isMasked(vector: number): boolean {
    return this.functionMasked || this.table.getUint8(vector * MSIX_ENTRY_BYTES + MSIX_VECTOR_CONTROL) !== 0;
  }

  private sendIfPending(vector: number): void {
    const bit = 1 << (vector & 7);
    if (!this.enabled || this.isMasked(vector) || (this.pending[vector >> 3] & bit) === 0) return;
    this.pending[vector >> 3] &= ~bit;
    this.send(vector);
  }
}
