/** The package's entry point. Only what is exported here is promised to users. */

import { BoardMachine, type BootOptions, type Machine } from "./machine";

export { buildArp as arp, buildPing as ping, buildTcp as tcp, buildUdp as udp } from "../../sys/netinet/frameBuilder";
export { type BootOptions, type Machine, ShellError, type TransmitOptions } from "./machine";
export type { Nic, NicOptions } from "./nic";

/** Powers a machine on, with its NICs on the bus and the driver not yet loaded. It replaces any that is alive. */
export function boot(options?: BootOptions): Promise<Machine> {
  return BoardMachine.boot(options);
}
