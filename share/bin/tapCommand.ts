/** gve tap. */

import type { Command } from "commander";
import { parseFormat } from "../../dev/gvnic/profiles";
import { runTap, type TapSettings } from "../tap/run";
import { checkedBy, withMachineFlags } from "./options";

export function addTapCommand(program: Command): void {
  withMachineFlags(program.command("tap"))
    .summary("carry real traffic between two TAP interfaces")
    .description("Puts the driver and the device between two Linux TAP interfaces, until Ctrl-C.")
    .argument("<STACK_TAP>", "stands for the network stack above the driver")
    .argument("<WIRE_TAP>", "stands for the far end of the device's wire")
    .option("--format <F>", "gqi-qpl, dqo-rda or dqo-qpl", checkedBy(parseFormat), "gqi-qpl")
    .option("--console", "run each line of standard input as a command of gve sh")
    .action((stackName: string, wireName: string, flags: TapSettings) => runTap(stackName, wireName, flags));
}
