import { kldload } from "../../../sys/kern/linker";
import { IFF_UP } from "../../../sys/net/if";
import { ifunit, interfaces } from "../../../sys/net/ifList";
import type { if_t } from "../../../sys/net/ifnet";
import { inetAddresses } from "../../../sys/netinet/in_var";
import { Flags } from "../getopt";
import { type Command, Failure, type Process, UsageError } from "../process";
import { CHANGE_WORDS, InterfaceChange } from "./ifconfigChange";
import { interfaceStatus, type StatusOptions } from "./ifconfigStatus";

export function interfaceNames(): string[] {
  return interfaces().map(({ if_xname }) => if_xname);
}

function familyOf(words: readonly string[]): StatusOptions["family"] {
  if (words.length !== 1) return null;
  return words[0] === "inet" ? "inet" : words[0] === "ether" || words[0] === "link" ? "ether" : null;
}

async function show(process: Process, ifp: if_t, options: StatusOptions): Promise<void> {
  process.print(await process.syscall(() => interfaceStatus(ifp, options)));
}

async function list(process: Process, flags: Flags): Promise<void> {
  const family = familyOf(flags.operands);
  if ((flags.operands.length > 0 && family === null) || (flags.has("u") && flags.has("d"))) throw new UsageError();
  const chosen = interfaces()
    .filter(({ if_flags }) => !flags.has((if_flags & IFF_UP) === 0 ? "u" : "d"))
    .filter((ifp) => family !== "inet" || inetAddresses(ifp).length > 0);
  if (flags.has("l")) process.print(chosen.map(({ if_xname }) => if_xname).join(" "));
  else for (const ifp of chosen) await show(process, ifp, { supported: flags.has("m"), family });
}

export const ifconfig: Command = {
  name: "ifconfig",
  summary: "show or configure an interface",
  usage: [
    "[-mn] interface [inet] [address/width | address netmask mask] [alias | -alias]",
    "[-n] interface [up | down] [mtu n] [[-]rxcsum] [[-]txcsum[6]] [[-]tso[4|6]] [[-]lro]",
    "[-a | -l] [-d | -u] [-m] [inet | ether]",
  ],
  complete: (args) => (args.every((arg) => arg.startsWith("-")) ? interfaceNames() : CHANGE_WORDS),
  async run(process) {
    // -v adds a transceiver's data, which a virtual NIC does not have.
    const flags = new Flags(process.args, "adlmnuv");
    if (flags.has("a") || flags.has("l") || flags.operands.length === 0) {
      await list(process, flags);
      return 0;
    }

    const [name, ...words] = flags.operands;
    if (!flags.has("n") && ifunit(name) === null)
      await process.syscall(() => kldload(`if_${name.replace(/\d+$/, "")}`));
    const ifp = ifunit(name);
    if (ifp === null) throw new Failure(`interface ${name} does not exist`);
    const family = familyOf(words);
    if (words.length === 0 || family !== null) await show(process, ifp, { supported: flags.has("m"), family });
    else await new InterfaceChange(process, name).apply(words);
    return 0;
  },
};
