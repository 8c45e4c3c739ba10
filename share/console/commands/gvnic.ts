/** The far side of a NIC, which no cloud VM offers. */

import { FAULTS } from "../../../dev/gvnic/faultCatalogue";
import type { Gvnic } from "../../../dev/gvnic/gvnic";
import { formatViolation } from "../../../dev/gvnic/violations";
import { pciDevices } from "../../../dev/pci/bus";
import { device_lookup_by_name } from "../../../sys/kern/newbus";
import { Flags } from "../getopt";
import { type Command, Failure, type Process, UsageError } from "../process";
import { fault } from "./gvnicFaults";
import { decode, rings, status, trace, TRACE_KINDS } from "./gvnicInspect";
import { flows, inject } from "./gvnicTraffic";

/** Gives the exit status, or nothing for 0. */
type Verb = (process: Process, nic: Gvnic, args: readonly string[]) => number | void | Promise<number | void>;

/** By its number, or by a name that devctl would take. */
function findNic({ hardware: { nics } }: Process, name: string): Gvnic {
  const model = pciDevices().find(({ dev }) => dev === device_lookup_by_name(name))?.model;
  const nic = /^\d+$/.test(name) ? nics.at(Number(name)) : nics.find((candidate) => candidate === model);
  if (nic === undefined)
    throw new Failure(`no NIC is called ${name}: this machine has ${nics.length}, numbered from 0`);
  return nic;
}

const link: Verb = (_process, nic, args) => {
  if (args.length !== 1 || (args[0] !== "up" && args[0] !== "down")) throw new UsageError("link takes up or down");
  nic.setLink(args[0] === "up");
};

const reset: Verb = (_process, nic, args) => {
  new Flags(args, "").expectOperands(0);
  nic.requestReset();
};

const connect: Verb = (process, _nic, args) => {
  const { hardware } = process;
  const [first, second] = new Flags(args, "")
    .expectOperands(2)
    .operands.map((name) => hardware.nics.indexOf(findNic(process, name)));
  if (first === second) throw new Failure("a cable needs two NICs");
  if (hardware.connect === undefined) throw new Failure("this console cannot change the wiring");
  hardware.connect(first, second);
};

const violations: Verb = (process, nic, args) => {
  const found = new Flags(args, "c").expectOperands(0).has("c") ? nic.takeViolations() : nic.violations;
  for (const violation of found) process.print(formatViolation(violation));
  return found.length > 0 ? 1 : 0;
};

const VERBS = new Map<string, Verb>(
  Object.entries({ status, link, reset, inject, flows, rings, decode, trace, fault, violations, connect }),
);

export const gvnic: Command = {
  name: "gvnic",
  summary: "work the device from its far side: link, traffic, rings, trace and faults",
  usage: [
    "[-i nic] [status]",
    "[-i nic] link up | down",
    "[-i nic] reset",
    "[-i nic] inject file",
    "[-i nic] flows [-6t] [-c frames] [-n flows] [-p udp | tcp] [-s bytes]",
    "[-i nic] rings",
    "[-i nic] decode queue [ring] [slot[-slot]]",
    "[-i nic] trace [-c count] [kind ...]",
    "[-i nic] fault [list [name] | set name [parameter=value ...] | clear [name]]",
    "[-i nic] violations [-c]",
    "connect nic nic",
  ],
  complete(words) {
    const [verb, ...args] = words[0] === "-i" ? words.slice(2) : words;
    if (verb === "link") return ["up", "down"];
    if (verb === "trace") return TRACE_KINDS;
    if (verb === "fault") return args.length === 0 ? ["list", "set", "clear"] : FAULTS.map(({ name }) => name);
    return verb === undefined ? [...VERBS.keys()] : [];
  },
  async run(process) {
    const flags = new Flags(process.args, "i:");
    const [name = "status", ...args] = flags.operands;
    const verb = VERBS.get(name);
    if (verb === undefined) throw new UsageError(`unknown command '${name}'`);
    return (await verb(process, findNic(process, flags.value("i") ?? "0"), args)) ?? 0;
  },
};
