/** The registers of BAR0, by byte offset. All are big-endian. */

import { BIT } from "./gve_plat";

export const DEVICE_STATUS = 0;
export const DRIVER_STATUS = 4;
export const MAX_TX_QUEUES = 8;
export const MAX_RX_QUEUES = 12;
export const ADMINQ_PFN = 16;
export const ADMINQ_DOORBELL = 20;
export const ADMINQ_EVENT_COUNTER = 24;
export const RESERVED = 28;
export const DRIVER_VERSION = 31;
export const ADMINQ_BASE_ADDRESS_HI = 32;
export const ADMINQ_BASE_ADDRESS_LO = 36;
export const ADMINQ_LENGTH = 40;

// enum gve_device_status_flags
export const GVE_DEVICE_STATUS_RESET_MASK = BIT(1);
export const GVE_DEVICE_STATUS_LINK_STATUS_MASK = BIT(2);
