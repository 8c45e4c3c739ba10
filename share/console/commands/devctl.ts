import { devctl_attach, devctl_detach } from "../../../sys/kern/newbus";
import { strerror } from "../../../sys/libkern/errno";
import { Flags } from "../getopt";
import { type Command, Failure, UsageError } from "../process";
import { deviceNames } from "./pciconf";

export const devctl: Command = {
  name: "devctl",
  summary: "attach a driver to a device, or detach it",
  usage: ["attach device", "detach [-f] device"],
  complete: (args) => (args.length === 0 ? ["attach", "detach"] : deviceNames()),
  async run(process) {
    const [verb, ...args] = process.args;
    if (verb !== "attach" && verb !== "detach") throw new UsageError(verb && `${verb} is not supported`);
    // -f skips asking the driver whether it is in use, and no driver here has that method.
    const [name] = new Flags(args, verb === "detach" ? "f" : "").expectOperands(1).operands;
    const error = await process.syscall(() => (verb === "attach" ? devctl_attach(name) : devctl_detach(name)));
    if (error !== 0) throw new Failure(`Failed to ${verb} ${name}: ${strerror(error)}`);
    return 0;
  },
};
