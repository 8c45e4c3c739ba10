/** IPv4 output on a connected route. */

import { be16dec } from "../libkern/bytes";
import { EMSGSIZE, ENETDOWN, type errno_t } from "../libkern/errno";
import { ETHER_HDR_LEN } from "../net/ethernet";
import { isUpAndRunning } from "../net/etherOutput";
import { fragmentFrame } from "./fragments";
import { sendToNeighbour } from "./if_ether";
import type { in_ifaddr } from "./in_var";
import { IP_DF, ipAt } from "./ip";

/** Sends an untagged frame, whose Ethernet addresses are still to be set, by the route that `ia` gives. */
export function ip_output(ia: in_ifaddr, destination: number, frame: Uint8Array): errno_t {
  const fragments = fragmentFrame(frame, ia.ia_ifp.if_mtu);
  if (fragments.length > 1 && (be16dec(frame, ETHER_HDR_LEN + ipAt.off) & IP_DF) !== 0) return EMSGSIZE;
  if (!isUpAndRunning(ia.ia_ifp)) return ENETDOWN;
  for (const fragment of fragments) {
    ia.ifa_opackets++;
    ia.ifa_obytes += fragment.length - ETHER_HDR_LEN;
  }
  return sendToNeighbour(ia, destination, fragments);
}
