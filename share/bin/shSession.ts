/** Boots a machine for `gve sh`, runs its commands, and shuts it down. */

import { isatty } from "node:tty";
import type { ProfileName, QueueFormat } from "../../dev/gvnic/profiles";
import { Panic } from "../../sys/libkern/panic";
import type { ConfigFiles } from "../console/config/bootConfig";
import { ConfigError, decodeText, MAX_TEXT_BYTES } from "../console/text";
import { BoardMachine } from "../machine/machine";
import { UsageError } from "./errors";
import { fileName, hostFiles, readWholeFile } from "./hostFiles";
import type { MachineFlags } from "./options";
import { converse, runOptions } from "./terminal";

export interface ShFlags extends MachineFlags, Partial<Record<keyof ConfigFiles, string>> {
  c?: string;
  format?: QueueFormat;
  profile?: ProfileName;
  nics: number;
}

interface Script {
  readonly name?: string;
  readonly text: string;
}

/** Null means that the commands are typed. */
function readScript(path: string | undefined, line: string | undefined): Script | null {
  if (line !== undefined && path !== undefined)
    throw new UsageError("give a script or -c, not both; put -c's line in quotes");
  if (line !== undefined) return { text: line };
  if (path === undefined && isatty(0)) return null;
  const name = fileName(path ?? "-");
  return { name, text: decodeText(name, readWholeFile(path ?? "-", MAX_TEXT_BYTES)) };
}

function bootMachine(flags: ShFlags): Promise<BoardMachine> {
  const { seed, format, profile, mtu } = flags;
  const read = (kind: keyof ConfigFiles): Uint8Array | undefined =>
    flags[kind] === undefined ? undefined : readWholeFile(flags[kind], MAX_TEXT_BYTES);
  return BoardMachine.boot(
    {
      seed,
      nics: Array.from({ length: flags.nics }, () => ({ format, profile, mtu })),
      loaderConf: read("loaderConf"),
      sysctlConf: read("sysctlConf"),
      rcConf: read("rcConf"),
      kernconf: read("kernconf"),
    },
    { files: hostFiles, paths: flags },
  );
}

async function runScript({ shell }: BoardMachine, { name, text }: Script): Promise<number> {
  const interruption = new AbortController();
  const interrupt = (): void => interruption.abort();
  process.on("SIGINT", interrupt);
  try {
    // With its output in a pipe or a file, a command must end by itself, even if a terminal started it.
    return await shell.run(text, { ...runOptions(interruption.signal, isatty(0) && isatty(1)), script: name });
  } finally {
    process.off("SIGINT", interrupt);
  }
}

/** Gives the last command's status. A panic, a leak or a violation rejects. */
export async function runConsole(scriptPath: string | undefined, flags: ShFlags): Promise<number> {
  try {
    const script = readScript(scriptPath, flags.c);
    const machine = await bootMachine(flags);
    for (const notice of machine.notices) process.stderr.write(`gve: ${notice}\n`);
    const status = await machine.board.guard(async () => {
      const last = await (script === null ? converse(machine.shell) : runScript(machine, script));
      await machine.shell.hangUp();
      return last;
    });
    await machine.shutdown();
    return status;
  } catch (error) {
    if (error instanceof ConfigError) throw new UsageError(error.message, { cause: error });
    throw error instanceof Panic ? new Error(`panic: ${error.message}`, { cause: error }) : error;
  }
}
