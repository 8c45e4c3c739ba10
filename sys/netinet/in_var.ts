/** The host's IPv4 addresses, and the routes that they imply. */

import { atBoot } from "../libkern/sysinit";
import { IFF_UP } from "../net/if";
import type { if_t } from "../net/ifnet";
import { prefixLengthOf } from "./addressText";
import { INADDR_BROADCAST } from "./in";

export class in_ifaddr {
  /** IP packets, fragments counted singly. */
  ifa_ipackets = 0;
  ifa_ibytes = 0;
  ifa_opackets = 0;
  ifa_obytes = 0;

  constructor(
    readonly ia_ifp: if_t,
    readonly ia_addr: number,
    readonly ia_subnetmask: number,
    readonly ia_broadaddr: number,
  ) {}

  get ia_subnet(): number {
    return (this.ia_addr & this.ia_subnetmask) >>> 0;
  }

  covers(address: number): boolean {
    return ((address ^ this.ia_addr) & this.ia_subnetmask) === 0;
  }

  /** A /32 has its own address for a broadcast address, and that is no broadcast. */
  isBroadcast(address: number): boolean {
    return address === INADDR_BROADCAST || (address === this.ia_broadaddr && address !== this.ia_addr);
  }
}

let addresses: readonly in_ifaddr[] = [];
atBoot(() => (addresses = []));

/** Those of one interface, or of all, oldest first. */
export function inetAddresses(ifp?: if_t): readonly in_ifaddr[] {
  return ifp === undefined ? addresses : addresses.filter((ia) => ia.ia_ifp === ifp);
}

export function addInetAddress(ia: in_ifaddr): void {
  addresses = [...addresses, ia];
}

export function removeInetAddress(ia: in_ifaddr): void {
  addresses = addresses.filter((other) => other !== ia);
}

/** `address`, if it is the host's: on `ifp`, or on any interface. */
export function findInetAddress(address: number, ifp?: if_t): in_ifaddr | null {
  for (const ia of addresses) if (ia.ia_addr === address && (ifp === undefined || ia.ia_ifp === ifp)) return ia;
  return null;
}

/**
 * The address whose subnet leads to `destination`: the longest prefix, then one on `preferred`, then one that is up,
 * then the oldest.
 *
 * FreeBSD loops back all that is sent to its own addresses. Here only the interface that has the address is passed
 * over, so that a ping between two NICs on one subnet goes through both drivers.
 */
export function routeTo(destination: number, preferred: if_t | null): in_ifaddr | null {
  const rank = ({ ia_subnetmask, ia_ifp }: in_ifaddr): number =>
    4 * prefixLengthOf(ia_subnetmask) + (ia_ifp === preferred ? 2 : 0) + (ia_ifp.if_flags & IFF_UP);
  let best: in_ifaddr | null = null;
  for (const ia of addresses) {
    if (!ia.covers(destination) || findInetAddress(destination, ia.ia_ifp) !== null) continue;
    if (best === null || rank(ia) > rank(best)) best = ia;
  }
  return best;
}
