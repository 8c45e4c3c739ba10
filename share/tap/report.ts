/** The counters that a bridge prints when it ends. */

import {
  IFCOUNTER_IPACKETS,
  IFCOUNTER_IQDROPS,
  IFCOUNTER_OPACKETS,
  IFCOUNTER_OQDROPS,
  type ift_counter,
} from "../../sys/net/if";
import { if_getcounter } from "../../sys/net/ifnet";
import type { Port } from "../machine/port";
import type { Bridge } from "./bridge";

function reasons(counts: object): string {
  const some = Object.entries(counts).filter(([, count]) => count !== 0);
  return some.map(([reason, count]) => `${count} ${reason}`).join(", ") || "none";
}

/** The driver's own counters start again whenever a ring is resized. The device's never do. */
export function describeCounters({ ifp, device }: Port, { refused, overMtu }: Bridge): string {
  const { rx, tx, interrupts, resets } = device.counters;
  const driver = (counter: ift_counter): number => (ifp === null ? 0 : if_getcounter(ifp, counter));
  return [
    `stack to wire: ${driver(IFCOUNTER_OPACKETS)} packets through the driver; ${tx.frames} frames, ${tx.bytes} bytes on the wire`,
    `  TSO: ${tx.tsoPackets} packets became ${tx.tsoSegments} segments`,
    `  dropped: ${reasons({ "over the MTU": overMtu, "by the driver": driver(IFCOUNTER_OQDROPS), ...tx.drops, "by the host": refused.wire })}`,
    `wire to stack: ${rx.frames} frames, ${rx.bytes} bytes on the wire; ${driver(IFCOUNTER_IPACKETS)} packets through the driver`,
    `  hardware LRO: ${rx.rscFrames + rx.rscMerges} segments became ${rx.rscFrames} packets`,
    `  dropped: ${reasons({ ...rx.drops, "by the driver": driver(IFCOUNTER_IQDROPS), "by the host": refused.stack })}`,
    `device: ${interrupts} interrupts, ${resets} resets`,
    "",
  ].join("\n");
}
