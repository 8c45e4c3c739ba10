/** The commands that belong to the shell itself. */

import { Flags, interval, wholeNumber } from "../getopt";
import type { BackgroundJob, JobTable } from "../jobs";
import { type Command, Failure, type Process, UsageError, usageOf } from "../process";
import { PROGRAMS } from "./index";

export interface Session {
  readonly jobs: JobTable;
  /** `$?` */
  status: number;
  exiting: boolean;
  /** `set -e` */
  stopsOnError: boolean;
}

function findJobs(table: JobTable, names: readonly string[]): readonly BackgroundJob[] {
  if (names.length === 0) return table.running;
  return names.map((name) => {
    const job = table.running.findLast(({ id }) => name === `%${id}` || name === "%%");
    if (job === undefined) throw new Failure(`No such job: ${name}`);
    return job;
  });
}

function help(process: Process, session: Session): number {
  const programs = [...PROGRAMS, ...builtins(session)];
  for (const topic of process.args) {
    const program = programs.find(({ name }) => name === topic);
    if (program === undefined) throw new Failure(`no command is named ${topic}`);
    process.stdout(`${program.name}: ${program.summary}\n${usageOf(program)}`);
  }
  if (process.args.length > 0) return 0;
  for (const { name, summary } of programs) process.print(`  ${name.padEnd(11)}${summary}`);
  process.print("\nJoin commands with ; && || | and &. help COMMAND shows a command's flags.");
  process.print("To begin: kldload if_gve; ifconfig gve0 10.128.0.2/20; ping -c 3 10.128.0.1");
  return 0;
}

export function builtins(session: Session): Command[] {
  const { jobs } = session;
  return [
    {
      name: "sleep",
      summary: "let time pass on the virtual clock",
      usage: ["number[s|m|h|d]"],
      async run(process) {
        await process.wait(interval(new Flags(process.args, "").expectOperands(1).operands[0]));
        return 0;
      },
    },
    {
      name: "echo",
      summary: "print the arguments",
      usage: ["[-n] [string ...]"],
      run({ args, stdout }) {
        stdout(args[0] === "-n" ? args.slice(1).join(" ") : `${args.join(" ")}\n`);
        return 0;
      },
    },
    { name: "true", summary: "succeed", usage: [""], run: () => 0 },
    { name: "false", summary: "fail", usage: [""], run: () => 1 },
    {
      name: "jobs",
      summary: "list the commands that were started with &",
      usage: [""],
      run(process) {
        new Flags(process.args, "").expectOperands(0);
        for (const { id, text } of jobs.running) process.print(`[${id}]   Running   ${text}`);
        return 0;
      },
    },
    {
      name: "kill",
      summary: "interrupt a job, as Ctrl-C would",
      usage: ["%job ..."],
      async run({ args }) {
        await jobs.interrupt(findJobs(jobs, new Flags(args, "").expectOperands(1, Infinity).operands));
        return 0;
      },
    },
    {
      name: "wait",
      summary: "let time pass until jobs end",
      usage: ["[%job ...]"],
      async run(process) {
        const awaited = findJobs(jobs, process.args);
        const ended = (): boolean => awaited.every(({ status }) => status !== null);
        const isEndless = (): boolean => awaited.some(({ status, endless }) => status === null && endless);
        while (!ended() && !process.interrupted) {
          if (isEndless()) process.runUntilStopped();
          await process.wait(interval("1"), ended);
        }
        return process.args.length === 0 ? 0 : (awaited.at(-1)?.status ?? 1);
      },
    },
    {
      name: "set",
      summary: "with -e, stop at the first command that fails",
      usage: ["-e | +e"],
      run({ args }) {
        if (args.length !== 1 || !/^[-+]e$/.test(args[0])) throw new UsageError();
        session.stopsOnError = args[0] === "-e";
        return 0;
      },
    },
    {
      name: "help",
      summary: "list the commands, or show how one is used",
      usage: ["[command ...]"],
      complete: () => PROGRAMS.map(({ name }) => name),
      run: (process) => help(process, session),
    },
    {
      name: "exit",
      summary: "shut the machine down and leave",
      usage: ["[status]"],
      run({ args }) {
        const [status = String(session.status)] = new Flags(args, "").expectOperands(0, 1).operands;
        session.exiting = true;
        return wholeNumber(status, "status", 0, 255, 2);
      },
    },
  ];
}
