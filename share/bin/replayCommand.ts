/** gve replay. */

import { type Command, Option } from "commander";
import { setImmediate as nextTurn } from "node:timers/promises";
import { MAX_QUEUES, type QueueFormat } from "../../dev/gvnic/profiles";
import { type Direction, DIRECTIONS } from "../../dev/gvnic/trace";
import { replay } from "../replay/replay";
import { isClean, type ReplayResult } from "../replay/result";
import { DEFAULT_QUEUES, parseReplayFormats } from "../replay/settings";
import { formatSummary } from "../replay/summary";
import { DRIVER_FORMATS } from "../machine/formats";
import { CaptureFile } from "./captureFile";
import { UsageError } from "./errors";
import { checkedBy, type MachineFlags, wholeNumber, withMachineFlags } from "./options";
import { OutputFile } from "./outputFile";
import { Progress } from "./progress";

interface ReplayFlags extends MachineFlags {
  format?: readonly QueueFormat[];
  direction: Direction | "both";
  queues: number;
  offload?: boolean;
  out?: string;
  json?: boolean;
}

function describeProgress({ bytesRead, totalBytes }: CaptureFile, frames: number): string {
  const share = totalBytes === null || bytesRead > totalBytes ? "" : `, ${Math.floor((100 * bytesRead) / totalBytes)}%`;
  return `replaying: ${frames} frames${share}`;
}

async function replayFile(capture: CaptureFile, output: OutputFile | null, flags: ReplayFlags): Promise<ReplayResult> {
  const { format, direction, queues, mtu, offload, seed } = flags;
  const progress = new Progress();
  try {
    const result = await replay(capture, {
      formats: format,
      directions: direction === "both" ? DIRECTIONS : [direction],
      queues,
      mtu,
      offload,
      seed,
      out: output?.write,
      onProgress: (frames) => {
        progress.update(() => describeProgress(capture, frames));
        // Signals are seen only when the event loop turns.
        return nextTurn();
      },
    });
    return { ...result, warnings: [...capture.warnings, ...result.warnings] };
  } finally {
    progress.clear();
  }
}

async function runReplay(path: string, flags: ReplayFlags): Promise<void> {
  const capture = await CaptureFile.open(path);
  const output = flags.out === undefined ? null : new OutputFile(flags.out, capture);
  try {
    const takesStdout = output?.isStandardOutput === true;
    if (takesStdout && process.stdout.isTTY) {
      throw new UsageError("standard output is a terminal: give --out a file, or pipe it to a program");
    }
    const result = await replayFile(capture, output, flags);
    output?.commit();

    if (!isClean(result)) process.exitCode = 1;
    for (const warning of result.warnings) process.stderr.write(`gve: warning: ${warning}\n`);
    const report = flags.json === true ? `${JSON.stringify(result)}\n` : formatSummary(result);
    (takesStdout ? process.stderr : process.stdout).write(report);
  } finally {
    output?.abort();
  }
}

export function addReplayCommand(program: Command): void {
  const command = program
    .command("replay")
    .description("send a capture through the driver and the device, and check what comes out")
    .argument("<FILE>", "pcap or pcapng, plain or gzipped; - is standard input")
    .option("--format <F>", `${DRIVER_FORMATS.join(", ")} or all (default: all)`, checkedBy(parseReplayFormats))
    .addOption(
      new Option("--direction <D>", "rx is from the wire to the stack")
        .choices([...DIRECTIONS, "both"])
        .default("both"),
    )
    .option("--queues <N>", "queues each way", wholeNumber(1, MAX_QUEUES), DEFAULT_QUEUES)
    .option("--offload", "use checksum offload, TSO and LRO")
    .option("--out <FILE>", "write what came out as pcapng, one interface a run; - is standard output")
    .option("--json", "print the result as JSON");
  withMachineFlags(command).action(runReplay);
}
