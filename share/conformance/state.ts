/** The outputs that a trace gives as changes: the interface's fields and the driver's sysctl leaves. */

import { findSysctl, readSysctl, walkSysctl } from "../../sys/kern/sysctlUser";
import { toHex } from "../../sys/libkern/bytes";
import * as net from "../../sys/net/if";
import { if_getcounter, type if_t } from "../../sys/net/ifnet";
import { natural, objectOf, type Reader, text } from "./json";
import { CAPABILITIES, formatFlags, INTERFACE_FLAGS, LINK_STATES, nameOf, TRANSMIT_CHECKSUMS } from "./notation";

export type Value = string | number;
export type Values = ReadonlyMap<string, Value>;

/** By "rx" and "tx". */
export type QueueCounts = Readonly<Record<string, number>>;

const TEXT_FIELDS: Record<string, (ifp: if_t) => string> = {
  flags: (ifp) => formatFlags(ifp.if_flags, INTERFACE_FLAGS),
  drv_flags: (ifp) => formatFlags(ifp.if_drv_flags, INTERFACE_FLAGS),
  capabilities: (ifp) => formatFlags(ifp.if_capabilities, CAPABILITIES),
  capenable: (ifp) => formatFlags(ifp.if_capenable, CAPABILITIES),
  hwassist: (ifp) => formatFlags(ifp.if_hwassist, TRANSMIT_CHECKSUMS),
  link_state: (ifp) => nameOf(ifp.if_link_state, LINK_STATES),
  lladdr: (ifp) => toHex(ifp.lladdr, ":"),
};

const NUMBER_FIELDS: Record<string, (ifp: if_t) => number> = {
  hw_tsomax: (ifp) => ifp.if_hw_tsomax,
  hw_tsomaxsegcount: (ifp) => ifp.if_hw_tsomaxsegcount,
  hw_tsomaxsegsize: (ifp) => ifp.if_hw_tsomaxsegsize,
  ipackets: (ifp) => if_getcounter(ifp, net.IFCOUNTER_IPACKETS),
  ierrors: (ifp) => if_getcounter(ifp, net.IFCOUNTER_IERRORS),
  opackets: (ifp) => if_getcounter(ifp, net.IFCOUNTER_OPACKETS),
  ibytes: (ifp) => if_getcounter(ifp, net.IFCOUNTER_IBYTES),
  obytes: (ifp) => if_getcounter(ifp, net.IFCOUNTER_OBYTES),
  iqdrops: (ifp) => if_getcounter(ifp, net.IFCOUNTER_IQDROPS),
  oqdrops: (ifp) => if_getcounter(ifp, net.IFCOUNTER_OQDROPS),
};

const IFNET_FIELDS: Record<string, (ifp: if_t) => Value> = { ...TEXT_FIELDS, ...NUMBER_FIELDS };

const DEVICE_NODE = "dev.gve.0";
const MODULE_STRINGS = ["hw.gve.queue_format", "hw.gve.driver_version"];

export const ifnetChanges: Reader<Values> = objectOf((fields) => {
  const known = fields.names.filter((name) => Object.hasOwn(IFNET_FIELDS, name));
  return new Map(known.map((name) => [name, fields.required<Value>(name, name in TEXT_FIELDS ? text : natural)]));
});

export const sysctlChanges: Reader<Values> = objectOf(
  (fields) =>
    new Map(
      fields.names.map((name) => [name, fields.required<Value>(name, MODULE_STRINGS.includes(name) ? text : natural)]),
    ),
);

/** A name, what the trace says of it, and what the port does. A leaf that the port lacks is null. */
export type Difference = readonly [name: string, upstream: Value, port: Value | null];

function isDifferent([, upstream, port]: Difference): boolean {
  return upstream !== port;
}

/** The driver's own leaves. Those that begin with `%` belong to the bus. */
function deviceLeaves(): string[] {
  const node = findSysctl(DEVICE_NODE);
  const leaves = node === null ? [] : walkSysctl(node).filter((oid) => !oid.isNode && !oid.oid_name.startsWith("%"));
  return leaves.map(({ path }) => path.slice(DEVICE_NODE.length + 1));
}

function readLeaf(name: string): Value | null {
  return readSysctl(`${DEVICE_NODE}.${name}`);
}

export function queueCounts(): QueueCounts {
  return { rx: Number(readLeaf("num_rx_queues")), tx: Number(readLeaf("num_tx_queues")) };
}

/** What upstream's state was, from the changes so far. */
export class ExpectedState {
  private readonly ifnet = new Map<string, Value>();
  private readonly sysctl = new Map<string, Value>();
  /** The queues whose leaves are compared: those that exist now and did at attach. Null while not attached. */
  private queues: QueueCounts | null = null;

  /** `queuesAtAttach` is null unless the driver is attached after the step. */
  merge(ifnet: Values, sysctl: Values, queuesAtAttach: QueueCounts | null): void {
    for (const [name, value] of ifnet) this.ifnet.set(name, value);
    for (const [name, value] of sysctl) this.sysctl.set(name, value);
    this.queues = null;
    if (queuesAtAttach === null) return;
    const { rx, tx } = queueCounts();
    this.queues = { rx: Math.min(rx, queuesAtAttach.rx), tx: Math.min(tx, queuesAtAttach.tx) };
    for (const name of this.sysctl.keys()) if (!this.isCompared(name)) this.sysctl.delete(name);
  }

  compareIfnet(ifp: if_t): Difference[] {
    return [...this.ifnet]
      .map(([name, value]): Difference => [name, value, IFNET_FIELDS[name](ifp)])
      .filter(isDifferent);
  }

  compareSysctls(): Difference[] {
    const strings = MODULE_STRINGS.map((name): Difference => [name, this.sysctl.get(name) ?? "", readSysctl(name)]);
    const leaves = [...new Set([...deviceLeaves(), ...this.sysctl.keys()])]
      .filter((name) => !MODULE_STRINGS.includes(name) && this.isCompared(name))
      .map((name): Difference => [name, this.sysctl.get(name) ?? 0, readLeaf(name)]);
    return [...strings, ...leaves].filter(isDifferent);
  }

  private isCompared(leaf: string): boolean {
    if (this.queues === null) return false;
    const queue = /^(rx|tx)q(\d+)\./.exec(leaf);
    return queue === null || Number(queue[2]) < this.queues[queue[1]];
  }
}
