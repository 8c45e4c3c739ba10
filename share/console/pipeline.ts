/** Runs one command, and the filters that its output passes through. */

import { scheduler } from "../../sys/kern/scheduler";
import type { Job } from "./jobs";
import {
  type Command,
  Failure,
  type Files,
  type Hardware,
  type Manual,
  Process,
  UsageError,
  usageOf,
  type Write,
} from "./process";

const NOT_FOUND = 127;

export interface LineReader {
  /** Returns false once it has had enough. */
  line(text: string): boolean;
  /** Gives the exit status. */
  end(): number;
}

/** A command that reads another's output. It works a line at a time, so that it can follow one that never ends. */
export interface Filter extends Manual {
  open(process: Process): LineReader;
}

export interface Stage {
  readonly argv: readonly string[];
  readonly redirections: readonly string[];
  /** What the shell's own messages about it start with. */
  readonly where: string;
}

export interface Surroundings {
  readonly programs: readonly (Command | Filter)[];
  readonly hardware: Hardware;
  readonly files: Files | undefined;
  readonly job: Job;
  readonly stdout: Write;
  readonly stderr: Write;
}

/** Everyone is root here, and every command is in every directory. */
export function withoutSudoOrPath(argv: readonly string[]): string[] {
  const [name, ...args] = argv.map((arg, i) => (i === 0 ? arg.replace(/^(\/usr(\/local)?)?\/s?bin\//, "") : arg));
  return (name === "sudo" || name === "doas") && args.length > 0 ? withoutSudoOrPath(args) : [name, ...args];
}

function spawn({ argv, redirections }: Stage, stdout: Write, { stderr, job, hardware, files }: Surroundings): Process {
  const discard: Write = () => {};
  for (const redirection of redirections) {
    if (redirection === "2>&1") stderr = stdout;
    else if (redirection.endsWith("&2")) stdout = stderr;
    else if (redirection.startsWith("2")) stderr = discard;
    else if (redirection.startsWith("&")) stdout = stderr = discard;
    else stdout = discard;
  }
  return new Process(argv[0], argv.slice(1), stdout, stderr, job, hardware, files);
}

/** Turns a command's own failure into its message and status. Anything else is a panic, and goes on up. */
function report(error: unknown, program: Manual, process: Process): number {
  if (!(error instanceof Failure || error instanceof UsageError)) throw error;
  if (error.message !== "") process.warn(error.message);
  if (error instanceof Failure) return error.status;
  process.stderr(usageOf(program));
  return program.usageStatus ?? 1;
}

/** Feeds a reader with whole lines. */
class Pipe {
  private partial = "";
  private open = true;

  constructor(
    private readonly reader: LineReader,
    private readonly onClose: () => void,
  ) {}

  readonly write: Write = (text) => {
    const lines = (this.partial + text).split("\n");
    this.partial = lines.pop() ?? "";
    for (const line of lines) this.open &&= this.reader.line(line);
    if (!this.open) this.onClose();
  };

  end(): number {
    if (this.partial !== "") this.write("\n");
    return this.reader.end();
  }
}

/** Gives the status of the last stage. */
export async function runPipeline(stages: readonly Stage[], surroundings: Surroundings): Promise<number> {
  const processes: Process[] = [];
  const pipes: Pipe[] = [];
  let status = 0;
  for (const stage of stages.toReversed()) {
    const process = spawn(stage, pipes.at(0)?.write ?? surroundings.stdout, surroundings);
    processes.unshift(process);
    const program = surroundings.programs.find(({ name }) => name === process.name);
    if (program === undefined) {
      process.stderr(`${stage.where}${process.name}: not found (help lists the commands)\n`);
      return NOT_FOUND;
    }
    try {
      if (stage === stages[0]) {
        if ("open" in program) throw new UsageError("it reads only from a pipe, as in: dmesg | " + program.name);
        status = await program.run(process);
      } else {
        if ("run" in program) throw new Failure("it does not read from a pipe", 2);
        pipes.unshift(new Pipe(program.open(process), () => (processes[0].pipeClosed = true)));
      }
    } catch (error) {
      status = report(error, program, process);
      if (stage !== stages[0]) return status;
    }
  }
  await scheduler.settle();
  return pipes.reduce((_status, pipe) => pipe.end(), status);
}
