/** One function's config space, built from its description alone, so that any host can put it before a driver. */

import type { AccessWidth, PciDescription } from "./deviceModel";
import { MSIX_ENTRY_BYTES, pendingBitsBytes } from "./msixTable";
import * as reg from "./pcireg";

/** The only capability lies just after the header. */
const MSIX_CAPABILITY = 0x40;
const MSIX_CONTROL = MSIX_CAPABILITY + reg.PCIR_MSIX_CTRL;
const SIZE = reg.PCI_REGMAX + 1;

function checkDescription({ barSizes, msix }: PciDescription): void {
  const refuse = (why: string): never => {
    throw new RangeError(`bad PCI description: ${why}`);
  };
  if (barSizes.length > reg.PCIR_MAX_BAR_0 + 1) refuse(`${barSizes.length} BARs are more than 6`);
  barSizes.forEach((size, bar) => {
    const sound = size === 0 || (size >= 16 && size <= 2 ** 30 && Number.isInteger(Math.log2(size)));
    if (!sound) refuse(`the size of BAR ${bar}, ${size}, is not a power of two from 16 bytes to 1 GiB`);
  });
  const { vectors, bar, tableOffset, pendingOffset } = msix;
  if (!(vectors >= 1 && vectors <= reg.PCIM_MSIXCTRL_TABLE_SIZE + 1)) refuse(`${vectors} vectors are not 1 to 2048`);
  if (tableOffset % 8 !== 0 || pendingOffset % 8 !== 0) refuse("an MSI-X offset is not a multiple of 8");
  const tableEnd = tableOffset + vectors * MSIX_ENTRY_BYTES;
  const pendingEnd = pendingOffset + pendingBitsBytes(vectors);
  if (!(Math.max(tableEnd, pendingEnd) <= barSizes[bar])) refuse(`the MSI-X table does not fit in BAR ${bar}`);
  if (tableOffset < pendingEnd && pendingOffset < tableEnd) refuse("the MSI-X table overlaps its pending bits");
}

export class ConfigSpace {
  // Copies of two bits of the command register, for the data path.
  memoryEnabled = false;
  busMaster = false;

  private readonly bytes = new Uint8Array(SIZE);
  /** The bits that a write can change. All of them are 0 after a reset. */
  private readonly writable = new Uint8Array(SIZE);

  /** `onMsixControl` hears the enable bit and the function mask after each write to them, and after a reset. */
  constructor(
    description: PciDescription,
    private readonly onMsixControl: (enabled: boolean, functionMasked: boolean) => void,
  ) {
    checkDescription(description);
    const { msix } = description;
    const commands = reg.PCIM_CMD_MEMEN | reg.PCIM_CMD_BUSMASTEREN | reg.PCIM_CMD_INTxDIS;
    this.define(reg.PCIR_VENDOR, 2, description.vendor);
    this.define(reg.PCIR_DEVICE, 2, description.device);
    this.define(reg.PCIR_COMMAND, 2, 0, commands | reg.PCIM_CMD_PERRESPEN | reg.PCIM_CMD_SERRESPEN);
    this.define(reg.PCIR_STATUS, 2, reg.PCIM_STATUS_CAPPRESENT);
    this.define(reg.PCIR_REVID, 1, description.revision);
    this.define(reg.PCIR_PROGIF, 3, description.classCode);
    this.define(reg.PCIR_CACHELNSZ, 1, 0, 0xff);
    this.define(reg.PCIR_LATTIMER, 1, 0, 0xff);
    // The address bits below a BAR's size stay 0, which is how software learns the size.
    description.barSizes.forEach((size, bar) => this.define(reg.PCIR_BAR(bar), 4, 0, -size));
    this.define(reg.PCIR_SUBVEND_0, 2, description.subvendor);
    this.define(reg.PCIR_SUBDEV_0, 2, description.subdevice);
    this.define(reg.PCIR_CAP_PTR, 1, MSIX_CAPABILITY);
    this.define(reg.PCIR_INTLINE, 1, 0, 0xff);

    this.define(MSIX_CAPABILITY + reg.PCICAP_ID, 1, reg.PCIY_MSIX);
    this.define(MSIX_CONTROL, 2, msix.vectors - 1, reg.PCIM_MSIXCTRL_MSIX_ENABLE | reg.PCIM_MSIXCTRL_FUNCTION_MASK);
    this.define(MSIX_CAPABILITY + reg.PCIR_MSIX_TABLE, 4, msix.tableOffset | msix.bar);
    this.define(MSIX_CAPABILITY + reg.PCIR_MSIX_PBA, 4, msix.pendingOffset | msix.bar);
  }

  /** There is no extended config space: bytes beyond the first 256 read as 0xff. */
  read(offset: number, width: AccessWidth): number {
    let value = 0;
    for (let i = 0; i < width; i++) value |= (this.bytes[offset + i] ?? 0xff) << (8 * i);
    return value >>> 0;
  }

  write(offset: number, width: AccessWidth, value: number): void {
    for (let i = 0; i < width; i++) {
      const mask = this.writable[offset + i] ?? 0;
      if (mask !== 0) this.bytes[offset + i] = (this.bytes[offset + i] & ~mask) | ((value >>> (8 * i)) & mask);
    }
    this.applyCommand();
    if (offset < MSIX_CONTROL + 2 && offset + width > MSIX_CONTROL) this.applyMsixControl();
  }

  /** Where software has put a BAR. */
  barAddress(bar: number): number {
    return this.read(reg.PCIR_BAR(bar), 4);
  }

  reset(): void {
    for (let i = 0; i < SIZE; i++) this.bytes[i] &= ~this.writable[i];
    this.applyCommand();
    this.applyMsixControl();
  }

  private define(offset: number, width: number, value: number, writable = 0): void {
    for (let i = 0; i < width; i++) {
      this.bytes[offset + i] = value >>> (8 * i);
      this.writable[offset + i] = writable >>> (8 * i);
    }
  }

  private applyCommand(): void {
    const command = this.read(reg.PCIR_COMMAND, 2);
    this.memoryEnabled = (command & reg.PCIM_CMD_MEMEN) !== 0;
    this.busMaster = (command & reg.PCIM_CMD_BUSMASTEREN) !== 0;
  }

  private applyMsixControl(): void {
    const control = this.read(MSIX_CONTROL, 2);
    const isSet = (bit: number): boolean => (control & bit) !== 0;
    this.onMsixControl(isSet(reg.PCIM_MSIXCTRL_MSIX_ENABLE), isSet(reg.PCIM_MSIXCTRL_FUNCTION_MASK));
  }
}
