/** The registers of a PCI function's type 0 config header, and of its MSI-X capability. */

export const PCI_REGMAX = 255;

export const PCIR_VENDOR = 0x00;
export const PCIR_DEVICE = 0x02;
export const PCIR_COMMAND = 0x04;
export const PCIM_CMD_MEMEN = 0x0002;
export const PCIM_CMD_BUSMASTEREN = 0x0004;
export const PCIM_CMD_PERRESPEN = 0x0040;
export const PCIM_CMD_SERRESPEN = 0x0100;
export const PCIM_CMD_INTxDIS = 0x0400;
export const PCIR_STATUS = 0x06;
export const PCIM_STATUS_CAPPRESENT = 0x0010;
export const PCIR_REVID = 0x08;
export const PCIR_PROGIF = 0x09;
export const PCIR_CACHELNSZ = 0x0c;
export const PCIR_LATTIMER = 0x0d;
export const PCIR_MAX_BAR_0 = 5;
export const PCIR_SUBVEND_0 = 0x2c;
export const PCIR_SUBDEV_0 = 0x2e;
export const PCIR_CAP_PTR = 0x34;
export const PCIR_INTLINE = 0x3c;

export function PCIR_BAR(n: number): number {
  return 0x10 + 4 * n;
}

// Offsets within a capability.
export const PCICAP_ID = 0x0;
export const PCICAP_NEXTPTR = 0x1;
export const PCIY_MSIX = 0x11;

export const PCIR_MSIX_CTRL = 0x2;
export const PCIM_MSIXCTRL_MSIX_ENABLE = 0x8000;
export const PCIM_MSIXCTRL_FUNCTION_MASK = 0x4000;
export const PCIM_MSIXCTRL_TABLE_SIZE = 0x07ff;
export const PCIR_MSIX_TABLE = 0x4;
export const PCIR_MSIX_PBA = 0x8;
export const PCIM_MSIX_BIR_MASK = 0x7;
export const PCIM_MSIX_VCTRL_MASK = 0x1;
