import { clearMessages, readMessages } from "../../../sys/kern/msgbuf";
import { Flags } from "../getopt";
import type { Command } from "../process";

export const dmesg: Command = {
  name: "dmesg",
  summary: "show the kernel's messages",
  usage: ["[-ac]"],
  run({ args, stdout }) {
    // -a adds what programs wrote to the console, and here none does.
    const flags = new Flags(args, "ac").expectOperands(0);
    stdout(readMessages().replace(/(?<=[^\n])$/, "\n"));
    if (flags.has("c")) clearMessages();
    return 0;
  },
};
