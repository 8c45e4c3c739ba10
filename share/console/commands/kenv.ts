import { kern_getenv, kern_setenv, kern_unsetenv, kernelEnvironment } from "../../../sys/kern/kenv";
import { Flags } from "../getopt";
import { type Command, Failure, UsageError } from "../process";

const FAILED = 255;

export const kenv: Command = {
  name: "kenv",
  summary: "show or change the kernel environment, where tunables come from",
  usage: ["[-N]", "[-qv] variable[=value]", "[-q] -u variable"],
  complete: () => [...kernelEnvironment.keys()],
  run(process) {
    const flags = new Flags(process.args, "Nquv").expectOperands(0, 1);
    const show = (name: string, value: string): void => process.print(flags.has("N") ? name : `${name}="${value}"`);
    const failure = (message: string): Failure => new Failure(flags.has("q") ? "" : message, FAILED);
    if (flags.operands.length === 0) {
      if (flags.has("u") || flags.has("v")) throw new UsageError();
      for (const [name, value] of kernelEnvironment) show(name, value);
      return 0;
    }

    const [name, ...rest] = flags.operands[0].split("=");
    if (name === "" || flags.has("N") || (flags.has("u") && rest.length > 0)) throw new UsageError();
    if (flags.has("u")) {
      if (kern_unsetenv(name) !== 0) throw failure(`unable to unset ${name}`);
    } else if (rest.length > 0) {
      const value = rest.join("=");
      if (kern_setenv(name, value) !== 0) throw failure(`unable to set ${name} to ${value}`);
      show(name, value);
    } else {
      const value = kern_getenv(name);
      if (value === null) throw failure(`unable to get ${name}`);
      if (flags.has("v")) show(name, value);
      else process.print(value);
    }
    return 0;
  },
};
