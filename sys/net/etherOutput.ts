/** The host's way out to a driver. */

import { NET_EPOCH_ENTER, NET_EPOCH_EXIT } from "../kern/epoch";
import { chainFromBytes } from "../kern/mbufBytes";
import { ENETDOWN, type errno_t } from "../libkern/errno";
import { ETHER_ADDR_LEN } from "./ethernet";
import { IFF_DRV_RUNNING, IFF_UP } from "./if";
import { if_transmit, type if_t } from "./ifnet";

export function isUpAndRunning(ifp: if_t): boolean {
  return (ifp.if_flags & IFF_UP) !== 0 && (ifp.if_drv_flags & IFF_DRV_RUNNING) !== 0;
}

/** Writes the Ethernet addresses into `frame`, and sends a copy. */
export function sendFrame(ifp: if_t, frame: Uint8Array, destination: Uint8Array): errno_t {
  if (!isUpAndRunning(ifp)) return ENETDOWN;
  frame.set(destination);
  frame.set(ifp.lladdr, ETHER_ADDR_LEN);
  NET_EPOCH_ENTER();
  const error = if_transmit(ifp, chainFromBytes(frame));
  NET_EPOCH_EXIT();
  return error;
}
