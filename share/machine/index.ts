/** The package's entry point. Only what is exported here is promised to users. */

import type { BootOptions, Machine } from "./api";
import { checkBootOptions } from "./arguments";
import { BoardMachine } from "./machine";

export { ConfigError } from "../console/text";
export { type BootOptions, type Machine, type Nic, type NicOptions, ShellError, type TransmitOptions } from "./api";
export { arp, ping, tcp, udp } from "./frames";

/** Powers a machine on. Unless a configuration file loads it, the driver is not loaded. It replaces any that is alive. */
export async function boot(options: BootOptions = {}): Promise<Machine> {
  checkBootOptions(options);
  return BoardMachine.boot(options);
}
