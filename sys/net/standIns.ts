/** Lets a test stand in for the stack above every driver. Set these before the driver attaches; a boot clears them. */

import type { mbuf } from "../kern/mbuf";
import { atBoot } from "../libkern/sysinit";
import type { lro_ctrl } from "../netinet/tcp_lro";
import type { if_t } from "./ifnet";

class StackStandIns {
  /** Owns the packet. */
  if_input: ((ifp: if_t, m: mbuf) => void) | null = null;
  /** Owns the packet if it returns 0. */
  tcp_lro_rx: ((lc: lro_ctrl, m: mbuf, csum: number) => number) | null = null;
  tcp_lro_flush_all: ((lc: lro_ctrl) => void) | null = null;
  /** Replaces nothing: it is told at once of each if_link_state_change that changed the state. */
  onLinkStateChange: ((ifp: if_t, linkState: number) => void) | null = null;
}

export const stackStandIns = new StackStandIns();
atBoot(() => Object.assign(stackStandIns, new StackStandIns()));
