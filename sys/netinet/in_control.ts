/** Adding and removing an interface's IPv4 addresses. */

import { EADDRNOTAVAIL, EINVAL, type errno_t } from "../libkern/errno";
import { ifreq, SIOCDIFADDR, SIOCSIFADDR } from "../net/if";
import type { if_t } from "../net/ifnet";
import { arprequest, arpScrub } from "./if_ether";
import { INADDR_ANY, INADDR_BROADCAST } from "./in";
import { addInetAddress, findInetAddress, in_ifaddr, inetAddresses, removeInetAddress } from "./in_var";

/** The argument of SIOCAIFADDR. */
export class in_aliasreq extends ifreq {
  /** With no `ifra_broadaddr`, it is the subnet's last address, or all ones in a /31. */
  constructor(
    name: string,
    readonly ifra_addr: number,
    readonly ifra_mask: number,
    readonly ifra_broadaddr = INADDR_ANY,
  ) {
    super(name);
  }
}

const IN_RFC3021_MASK = 0xfffffffe;

function removeAddress(ia: in_ifaddr): void {
  removeInetAddress(ia);
  arpScrub(ia.ia_ifp);
}

/** SIOCAIFADDR adds an address or replaces an equal one. SIOCDIFADDR removes `ifr_addr`, or if that is 0 the first. */
export async function in_control(cmd: number, data: ifreq, ifp: if_t): Promise<errno_t> {
  if (cmd === SIOCDIFADDR) {
    const ia = data.ifr_addr === INADDR_ANY ? inetAddresses(ifp).at(0) : findInetAddress(data.ifr_addr, ifp);
    if (!ia) return EADDRNOTAVAIL;
    removeAddress(ia);
    return 0;
  }

  if (!(data instanceof in_aliasreq)) return EINVAL;
  const { ifra_addr: address, ifra_mask: mask } = data;
  const broadcast = data.ifra_broadaddr || (mask === IN_RFC3021_MASK ? INADDR_BROADCAST : (address | ~mask) >>> 0);
  const old = findInetAddress(address, ifp);
  if (old !== null) removeAddress(old);
  // Listed before the driver can sleep, so that another ioctl meanwhile finds it.
  const ia = new in_ifaddr(ifp, address, mask, broadcast);
  addInetAddress(ia);
  data.ifr_addr = address;
  const error = await ifp.if_ioctl(ifp, SIOCSIFADDR, data);
  if (error !== 0) removeAddress(ia);
  else if (address !== INADDR_ANY && inetAddresses().includes(ia)) arprequest(ia, address);
  return error;
}

export function in_ifdetach(ifp: if_t): void {
  for (const ia of inetAddresses(ifp)) removeAddress(ia);
}
