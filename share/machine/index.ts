/** The package's entry point. Only what is exported here is promised to users. */

import { BoardMachine, type BootOptions, type Machine } from "./machine";
import type { NicOptions } from "./nic";

export { buildArp as arp, buildPing as ping, buildTcp as tcp, buildUdp as udp } from "../../sys/netinet/frameBuilder";
export { ConfigError } from "../console/text";
export { type BootOptions, type Machine, ShellError, type TransmitOptions } from "./machine";
export type { Nic, NicOptions } from "./nic";

// prettier-ignore
const BOOT_OPTIONS: readonly (keyof BootOptions)[] = [
  "nics", "seed", "keepFrames", "checks", "recordPlaces", "races", "loaderConf", "sysctlConf", "rcConf", "kernconf",
];
// prettier-ignore
const NIC_OPTIONS: readonly (keyof NicOptions)[] = [
  "format", "profile", "queues", "defaultQueues", "txRingSize", "rxRingSize", "maxRingSize", "mtu", "mac",
];

/** A misspelt option would otherwise give a test that passes on the wrong machine. */
function checkNames(options: unknown, known: readonly string[], whose: string): void {
  if (typeof options !== "object" || options === null || Array.isArray(options)) {
    throw new TypeError(`${whose} takes an object with any of ${known.join(", ")}`);
  }
  const unknown = Object.keys(options).find((name) => !known.includes(name));
  if (unknown !== undefined) throw new TypeError(`${whose} has no option "${unknown}": use ${known.join(", ")}`);
}

/** Powers a machine on. Unless a configuration file loads it, the driver is not loaded. It replaces any that is alive. */
export async function boot(options: BootOptions = {}): Promise<Machine> {
  checkNames(options, BOOT_OPTIONS, "boot()");
  const nics: unknown = options.nics ?? [];
  if (!Array.isArray(nics)) throw new TypeError('nics must be a list, such as [{ format: "dqo-rda" }]');
  nics.forEach((nic, i) => checkNames(nic, NIC_OPTIONS, `nics[${i}]`));
  return BoardMachine.boot(options);
}
