/** `gve sh`. */

import type { Command } from "commander";
import { parseFormat, parseProfile, PROFILES, QUEUE_FORMATS } from "../../dev/gvnic/profiles";
import { MAX_NICS } from "../machine/board";
import { checkedBy, wholeNumber, withMachineFlags } from "./options";
import { runConsole, type ShFlags } from "./shSession";

export function addShCommand(program: Command): void {
  const addLine = (line: string, earlier: string | undefined): string =>
    earlier === undefined ? line : `${earlier}\n${line}`;
  const command = program
    .command("sh")
    .description("a FreeBSD console on a machine with a gVNIC; type help in it")
    .argument("[SCRIPT]", "a file of commands, or - for standard input")
    .option("-c <LINE>", "run these commands", addLine)
    .option("--format <F>", QUEUE_FORMATS.join(", "), checkedBy(parseFormat))
    .option("--profile <P>", Object.keys(PROFILES).join(", "), checkedBy(parseProfile))
    .option("--nics <N>", "how many NICs the machine has", wholeNumber(1, MAX_NICS), 1)
    .option("--loader-conf <FILE>", "if_gve_load, tunables and boot_verbose")
    .option("--sysctl-conf <FILE>", "sysctls to set at boot")
    .option("--rc-conf <FILE>", "kld_list and ifconfig_gve0")
    .option("--kernconf <FILE>", "a kernel configuration, such as one with device gve");
  withMachineFlags(command).action(async (script: string | undefined, flags: ShFlags) => {
    process.exitCode = await runConsole(script, flags);
  });
}
