/** The administrator's system calls. */

import { device_detach, device_probe_and_attach } from "../../sys/kern/newbus";
import { findSysctl, readSysctl, walkSysctl, writeSysctl } from "../../sys/kern/sysctlUser";
import { ENXIO, type errno_t } from "../../sys/libkern/errno";
import { IFF_UP, SIOCAIFADDR, SIOCGIFMEDIA, SIOCSIFCAP, SIOCSIFFLAGS, SIOCSIFMTU } from "../../sys/net/if";
import { ifioctl } from "../../sys/net/ifioctl";
import { ifmediareq } from "../../sys/net/ifmedia";
import { in_aliasreq } from "../../sys/netinet/in_control";
import { interfaceIoctl } from "../machine/bringUp";
import type { Port } from "../machine/port";
import type { Control } from "./scenario";
import { readCounters } from "./statistics";

export const DEVICE_SYSCTLS = "dev.gve.0";
const ADDRESS = 0x0a800002;
const NETMASK = 0xffffff00;

/** Must run in a kernel thread. */
export async function control({ dev, ifp }: Port, call: Control): Promise<errno_t> {
  switch (call.do) {
    case "attach":
      return device_probe_and_attach(dev);
    case "detach":
      return device_detach(dev);
    case "num_rx_queues":
    case "num_tx_queues":
    case "rx_ring_size":
    case "tx_ring_size":
      return writeSysctl(`${DEVICE_SYSCTLS}.${call.do}`, call.value);
    case "statistics": {
      const tree = findSysctl(DEVICE_SYSCTLS);
      if (tree !== null) for (const { path } of walkSysctl(tree)) readSysctl(path);
      if (ifp !== null) readCounters(ifp);
      return 0;
    }
  }

  if (ifp === null) return ENXIO;
  switch (call.do) {
    case "up":
      return interfaceIoctl(ifp, SIOCSIFFLAGS, { ifr_flags: ifp.if_flags | IFF_UP });
    case "down":
      return interfaceIoctl(ifp, SIOCSIFFLAGS, { ifr_flags: ifp.if_flags & ~IFF_UP });
    case "mtu":
      return interfaceIoctl(ifp, SIOCSIFMTU, { ifr_mtu: call.value });
    case "toggle-capabilities":
      return interfaceIoctl(ifp, SIOCSIFCAP, { ifr_reqcap: ifp.if_capenable ^ call.value });
    case "address":
      return ifioctl(SIOCAIFADDR, new in_aliasreq(ifp.if_xname, ADDRESS, NETMASK));
    case "media":
      return ifioctl(SIOCGIFMEDIA, new ifmediareq(ifp.if_xname));
  }
}
