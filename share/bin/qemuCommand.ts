/** gve qemu: gives a QEMU guest the emulated device. */

import type { Command } from "commander";
import { createRequire } from "node:module";
import { parseFormat, parseProfile } from "../../dev/gvnic/profiles";
import { PEER_ADDRESS } from "../qemu/addresses";
import type * as Qemu from "../qemu/run";
import { UsageError } from "./errors";
import { checkedBy, withMachineFlags } from "./options";

const EXAMPLES = `
Examples:
  gve qemu --debian --format dqo-rda
  gve qemu --tap tap0 -- -m 2G -nographic -drive file=disk.qcow2,if=virtio`;

export function addQemuCommand(program: Command): void {
  const command = program
    .command("qemu")
    .description("give a QEMU guest the emulated device")
    .usage("[options] -- QEMU_ARGS...")
    .argument("[QEMU_ARGS...]", "QEMU's own arguments, such as a kernel or a disk, and -m")
    .option("--format <F>", "gqi-qpl (the default), gqi-rda, dqo-rda or dqo-qpl", checkedBy(parseFormat))
    .option("--profile <P>", "the kind of device", checkedBy(parseProfile))
    .option("--debian", "boot to a Linux shell, in a guest built from Debian's packages")
    .option("--tap <NAME>", `lead the wire to a TAP interface, and not to the port at ${PEER_ADDRESS}`)
    .option("--fault <NAME[,KEY=VALUE...]>", "set a fault; may be repeated", (text, all: string[] = []) => [
      ...all,
      text,
    ])
    .option("--control <PATH>", "take faults, link changes and resets from a Unix socket")
    .option("--trace <FILE>", "write down all that the device does")
    .option("--qemu <PROGRAM>", "the QEMU to run", "qemu-system-x86_64")
    .addHelpText("after", EXAMPLES);

  withMachineFlags(command).action(async (args: string[], run: Qemu.QemuRun) => {
    if (args.length === 0 && !run.debian) {
      throw new UsageError("there is no guest: use --debian, or give QEMU's arguments after --");
    }
    const { runQemu } = createRequire(__filename)("../qemu/run") as typeof Qemu;
    process.exitCode = await runQemu(run, args);
  });
}
