/** The console's shell. It stands outside the kernel, as a program does, and never runs a command of the host. */

import { builtins, type Session } from "./commands/builtins";
import { PROGRAMS } from "./commands/index";
import { ForegroundJob, type Host, type Job, JobTable } from "./jobs";
import { ShellSyntaxError, type Token, tokenize } from "./lexer";
import { type List, parse } from "./parser";
import { runPipeline, withoutSudoOrPath } from "./pipeline";
import type { Files, Hardware, Write } from "./process";

const SYNTAX_ERROR = 2;
const INTERRUPTED = 130;

export interface ShellOptions extends Hardware {
  /** For `gvnic inject` and `tcpdump -w`. */
  readonly files?: Files;
}

export interface RunOptions extends Host {
  readonly stdout: Write;
  readonly stderr: Write;
  /** The name of the script that the text is. The shell's own messages then give it, and the line. */
  readonly script?: string;
}

export class Shell {
  /** Lasts from line to line at a terminal. Any other run has its own, so that several can go on at once. */
  private readonly terminal = newSession();

  constructor(private readonly options: ShellOptions) {}

  /** Whether an interactive line has run `exit`. */
  get exited(): boolean {
    return this.terminal.exiting;
  }

  /** Gives the last command's status. Nothing runs if there is a syntax error. It rejects if the kernel panics. */
  async run(text: string, io: RunOptions): Promise<number> {
    const session = io.interactive ? this.terminal : newSession();
    let lists: List[];
    try {
      const tokens = tokenize(text);
      lists = parse(tokens);
      if (lists.length === 0) warnOfRootPrompt(tokens, io);
    } catch (error) {
      if (!(error instanceof ShellSyntaxError)) throw error;
      io.stderr(`${where(io, error.line)}Syntax error: ${error.message}\n`);
      return (session.status = SYNTAX_ERROR);
    }

    for (const list of lists) {
      if (list.inBackground) {
        const subshell = { ...session, jobs: new JobTable() };
        await session.jobs.start(list.text, (job) => this.runList(list, subshell, io, job));
        session.status = 0;
      } else {
        await this.runList(list, session, io, null);
      }
      await io.pause?.(0);
      if (io.signal?.aborted) session.status = INTERRUPTED;
      if (io.signal?.aborted || session.exiting) break;
    }
    if (!io.interactive) await session.jobs.interrupt();
    return session.status;
  }

  /** Runs one command whose words are already known, so that nothing in them is special. */
  execute(argv: readonly string[], { stdout, stderr }: RunOptions): Promise<number> {
    const { options } = this;
    const job = new ForegroundJob(new JobTable(), {});
    const surroundings = { programs: PROGRAMS, hardware: options, files: options.files, job, stdout, stderr };
    return runPipeline([{ argv, redirections: [], where: "" }], surroundings);
  }

  /** Interrupts the jobs that interactive lines have left running. */
  hangUp(): Promise<void> {
    return this.terminal.jobs.interrupt();
  }

  /** The words that could finish the last word of `line`, and that word. */
  complete(line: string): [candidates: string[], partial: string] {
    const words = (line.split(/[;&|]/).at(-1) ?? "").trimStart().split(/\s+/);
    const partial = words.pop() ?? "";
    const programs = [...PROGRAMS, ...builtins(this.terminal)];
    const [name, ...args] = withoutSudoOrPath(words);
    const all =
      words.length === 0 || name === "sudo"
        ? programs.map((program) => program.name)
        : (programs.find((program) => program.name === name)?.complete?.(args) ?? []);
    // A dotted name is finished one part at a time.
    const nextPart = (word: string): string => word.slice(0, word.indexOf(".", partial.length) + 1 || undefined);
    return [[...new Set(all.filter((word) => word.startsWith(partial)).map(nextPart))].sort(), partial];
  }

  private async runList(list: List, session: Session, io: RunOptions, background: Job | null): Promise<number> {
    const { options } = this;
    const programs = [...PROGRAMS, ...builtins(session)];
    for (const { after, commands } of list.pipelines) {
      if (after === (session.status === 0 ? "failure" : "success")) continue;
      const job = background ?? new ForegroundJob(session.jobs, io);
      if (job.interrupted || session.exiting) break;
      const stages = commands.map(({ words, redirections, line }) => ({
        argv: withoutSudoOrPath(words.map((word) => word.join(String(session.status)))),
        redirections,
        where: where(io, line),
      }));
      const { stdout, stderr } = io;
      session.status = await runPipeline(stages, {
        programs,
        hardware: options,
        files: options.files,
        job,
        stdout,
        stderr,
      });
      await session.jobs.runReady();
      const isTested = commands !== list.pipelines.at(-1)?.commands;
      if (session.stopsOnError && session.status !== 0 && !isTested) session.exiting = true;
    }
    return session.status;
  }
}

function newSession(): Session {
  return { jobs: new JobTable(), status: 0, exiting: false, stopsOnError: false };
}

function where({ script }: RunOptions, line: number): string {
  return script === undefined ? "sh: " : `${script}:${line}: `;
}

/** Text that is nothing but comments was probably pasted with root's prompt. */
function warnOfRootPrompt(tokens: readonly Token[], io: RunOptions): void {
  const pasted = tokens.find(({ text }) => {
    const [name] = withoutSudoOrPath(text.slice(1).trim().split(/\s+/));
    return PROGRAMS.some((program) => program.name === name);
  });
  if (pasted !== undefined)
    io.stderr(`${where(io, pasted.line)}nothing ran: "#" starts a comment, so leave the prompt out\n`);
}
