/** Interface ioctls as a program makes them, with the kernel's checks before the driver's. */

import { scheduler } from "../kern/scheduler";
import { EINVAL, ENXIO, type errno_t } from "../libkern/errno";
import { in_control } from "../netinet/in_control";
import { IF_MAXMTU, IF_MINMTU, IFF_CANTCHANGE, IFF_UP, type ifreq, SIOCAIFADDR, SIOCDIFADDR } from "./if";
import { SIOCGIFCAP, SIOCGIFFLAGS, SIOCGIFMTU, SIOCSIFADDR, SIOCSIFCAP, SIOCSIFFLAGS, SIOCSIFMTU } from "./if";
import { if_down, if_rele, ifunit_ref } from "./ifList";
import type { if_t } from "./ifnet";

/** Must run in a kernel thread. Several may be in flight; a detach waits for them, and later ones get ENXIO. */
export async function ifioctl(cmd: number, data: ifreq): Promise<errno_t> {
  scheduler.assertMaySleep("ifioctl");
  const ifp = ifunit_ref(data.ifr_name);
  if (ifp === null) return ENXIO;
  const error = await ifhwioctl(cmd, ifp, data);
  if_rele(ifp);
  return error;
}

async function ifhwioctl(cmd: number, ifp: if_t, ifr: ifreq): Promise<errno_t> {
  switch (cmd) {
    case SIOCGIFFLAGS:
      ifr.ifr_flags = ifp.if_flags | ifp.if_drv_flags;
      return 0;
    case SIOCGIFCAP:
      ifr.ifr_reqcap = ifp.if_capabilities;
      ifr.ifr_curcap = ifp.if_capenable;
      return 0;
    case SIOCGIFMTU:
      ifr.ifr_mtu = ifp.if_mtu;
      return 0;
    case SIOCSIFFLAGS: {
      const changed = ifp.if_flags ^ ifr.ifr_flags;
      const goesUp = (changed & ifr.ifr_flags & IFF_UP) !== 0;
      if ((changed & ifp.if_flags & IFF_UP) !== 0) if_down(ifp);
      ifp.if_flags = (ifp.if_flags & IFF_CANTCHANGE) | (ifr.ifr_flags & ~IFF_CANTCHANGE);
      // FreeBSD does not pass the driver's error on.
      await ifp.if_ioctl(ifp, cmd, ifr);
      if (goesUp) ifp.if_flags |= IFF_UP;
      return 0;
    }
    case SIOCSIFCAP:
      if ((ifr.ifr_reqcap & ~ifp.if_capabilities) !== 0) return EINVAL;
      break;
    case SIOCSIFMTU:
      if (!(Number.isInteger(ifr.ifr_mtu) && ifr.ifr_mtu >= IF_MINMTU && ifr.ifr_mtu <= IF_MAXMTU)) return EINVAL;
      break;
    case SIOCAIFADDR:
    case SIOCDIFADDR:
      return in_control(cmd, ifr, ifp);
    case SIOCSIFADDR:
      // Only the kernel may send this one.
      return EINVAL;
  }
  return ifp.if_ioctl(ifp, cmd, ifr);
}
