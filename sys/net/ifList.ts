/** The list of attached interfaces. */

import { taskqueue_drain, taskqueue_swi } from "../kern/taskqueue";
import { callers } from "../libkern/checks";
import { ENXIO } from "../libkern/errno";
import { panic } from "../libkern/panic";
import { MCLBYTES } from "../libkern/param";
import { atBoot } from "../libkern/sysinit";
import { ETHER_HDR_LEN, ETHER_VLAN_ENCAP_LEN } from "./ethernet";
import { IFCAP_TSO, IFF_UP } from "./if";
import { if_printf, if_qflush, type if_t, ifdead_input, ifdead_transmit } from "./ifnet";

let attached: readonly if_t[] = [];
atBoot(() => (attached = []));

/** In the order in which they attached. */
export function interfaces(): readonly if_t[] {
  return attached;
}

export function ifunit(name: string): if_t | null {
  return attached.find((ifp) => ifp.if_xname === name) ?? null;
}

/** Holds off a detach until `if_rele`. */
export function ifunit_ref(name: string): if_t | null {
  const ifp = ifunit(name);
  if (ifp !== null) ifp.if_refcount++;
  return ifp;
}

export function if_rele(ifp: if_t): void {
  if (--ifp.if_refcount === 0) ifp.unreferenced.wakeup();
}

export function if_attach(ifp: if_t): void {
  const name = ifp.if_xname;
  if (ifp.state !== "new") panic(`if_attach: "${name}" has been attached before`);
  if (name === "" || ifunit(name) !== null) panic(`if_attach: the name "${name}" is empty or taken`);
  if (ifp.if_transmit === ifdead_transmit) panic(`if_attach: "${name}" has no if_transmit`);

  if (ifp.if_hw_tsomax === 0 && ifp.if_hw_tsomaxsegcount === 0 && ifp.if_hw_tsomaxsegsize === 0) {
    const size = (ifp.if_hw_tsomax = 32 * MCLBYTES - (ETHER_HDR_LEN + ETHER_VLAN_ENCAP_LEN));
    const count = (ifp.if_hw_tsomaxsegcount = 35);
    const each = (ifp.if_hw_tsomaxsegsize = MCLBYTES);
    if ((ifp.if_capabilities & IFCAP_TSO) !== 0)
      if_printf(ifp, "Using defaults for TSO: %u/%u/%u\n", size, count, each);
  }
  ifp.state = "attached";
  attached = [...attached, ifp];
}

/** Does not tell the driver, beyond having it drop what it has queued. */
export function if_down(ifp: if_t): void {
  ifp.if_flags &= ~IFF_UP;
  ifp.if_qflush(ifp);
}

/** When this returns, no ioctl is in the driver, and the stack never calls it again. */
export async function if_detach(ifp: if_t): Promise<void> {
  if (ifp.state !== "attached") panic(`if_detach: ${callers()} detaches "${ifp.if_xname}", which is not attached`);
  ifp.state = "detaching";
  attached = attached.filter((other) => other !== ifp);
  while (ifp.if_refcount > 0) await ifp.unreferenced.sleep("ifdetach");
  await taskqueue_drain(taskqueue_swi(), ifp.if_linktask);
  if_down(ifp);
  if_dead(ifp);
}

function if_dead(ifp: if_t): void {
  ifp.state = "dead";
  ifp.if_input = ifdead_input;
  ifp.if_transmit = ifdead_transmit;
  ifp.if_ioctl = () => Promise.resolve(ENXIO);
  ifp.if_qflush = if_qflush;
  ifp.if_get_counter = () => 0;
  ifp.if_bpf = [];
}
