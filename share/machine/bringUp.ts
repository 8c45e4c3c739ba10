/** Loading the driver and configuring an interface, for tools that have no use for the shell. */

import { kldload } from "../../sys/kern/linker";
import type { errno_t } from "../../sys/libkern/errno";
import { IFF_DRV_RUNNING, IFF_UP, ifreq, SIOCSIFCAP, SIOCSIFFLAGS, SIOCSIFMTU } from "../../sys/net/if";
import { ifioctl } from "../../sys/net/ifioctl";
import { if_getdrvflags, type if_t } from "../../sys/net/ifnet";
import type { Board } from "./board";
import type { Port } from "./port";

export interface InterfaceSettings {
  mtu?: number;
  /** IFCAP_ bits to turn off. */
  without?: number;
}

/** Like each of ifconfig's words, this is one ioctl. It must run in a kernel thread. */
export function interfaceIoctl(ifp: if_t, command: number, fields: Partial<ifreq>): Promise<errno_t> {
  return ifioctl(command, Object.assign(new ifreq(ifp.if_xname), fields));
}

/** Loads if_gve unless it is loaded, and brings a NIC's interface up. Rejects if it does not end up running. */
export async function bringUp(board: Board, port: Port, { mtu, without = 0 }: InterfaceSettings = {}): Promise<if_t> {
  const ifp = await board.run("ifconfig", async () => {
    await kldload("if_gve");
    const { ifp } = port;
    if (ifp === null) return null;

    // A change of either kind restarts the queues, so they come before the interface is marked up.
    if (without !== 0) await interfaceIoctl(ifp, SIOCSIFCAP, { ifr_reqcap: ifp.if_capenable & ~without });
    if (mtu !== undefined) await interfaceIoctl(ifp, SIOCSIFMTU, { ifr_mtu: mtu });
    await interfaceIoctl(ifp, SIOCSIFFLAGS, { ifr_flags: ifp.if_flags | IFF_UP });
    return ifp;
  });
  await board.settle();

  if (ifp === null) throw board.explain(new BringUpError("the driver did not attach"));
  if (mtu !== undefined && ifp.if_mtu !== mtu) throw board.explain(new BringUpError(`the driver refused MTU ${mtu}`));
  if ((if_getdrvflags(ifp) & IFF_DRV_RUNNING) === 0)
    throw board.explain(new BringUpError(`${ifp.if_xname} did not come up`));
  return ifp;
}

/** The driver said no, and the console says why. */
export class BringUpError extends Error {
  override readonly name = "BringUpError";
}
