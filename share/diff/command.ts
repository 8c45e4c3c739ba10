/** The command behind `make diff-upstream`, `make pin` and `make covers`. */

import { Command, CommanderError, Option } from "commander";
import { counted } from "../../sys/libkern/printf";
import { errorCode, UsageError } from "../bin/errors";
import { makeArgument } from "../bin/makeArgument";
import { audit, currentCovers, isClean } from "./audit";
import { findDriver, readUpstream } from "./c/read";
import { provenanceOf, readCovers, readPin, writeCovers, writePin } from "./records";
import { COVERS, PIN, Project } from "./project";
import { reportOf } from "./report";
import { writeSite } from "./site/folder";
import { pagesOf } from "./site/pages";

interface Options {
  upstream?: string;
  html?: string;
  port?: string;
  pin?: boolean;
  origin?: string;
  commit?: string;
  covers?: boolean;
}

export interface Outcome {
  readonly status: number;
  readonly stdout: string;
  readonly stderr: string;
}

async function movePin(project: Project, { upstream, origin, commit }: Options): Promise<string> {
  if (upstream === undefined) throw new UsageError("moving the pin needs a tree: make pin UPSTREAM=DIR");
  const folder = findDriver(upstream);
  const items = await readUpstream(folder);
  const known = provenanceOf(folder);
  const pin = {
    origin: origin ?? known.origin ?? "origin unknown",
    commit: commit ?? known.commit ?? "unknown",
    items,
  };
  writePin(project, pin);
  const functions = counted(items.filter(({ kind }) => kind === "function").length, "function");
  return `Pinned ${functions} of ${pin.origin}, commit ${pin.commit}, in ${PIN}.`;
}

function recordCovers(project: Project): string {
  const covers = currentCovers(readPin(project), project);
  writeCovers(project, covers);
  const differences = counted([...covers.values()].flatMap((entry) => entry.covers).length, "difference");
  return `Recorded ${differences} in ${counted(covers.size, "marked item")}. Review them with git diff ${COVERS}.`;
}

async function perform(options: Options): Promise<[status: number, text: string]> {
  const { upstream, html, origin, commit } = options;
  const project = new Project(options.port);
  if ((options.pin ?? options.covers) && html !== undefined) throw new UsageError("--html goes with a comparison only");
  if (options.pin) return [0, await movePin(project, options)];
  if ((origin ?? commit) !== undefined) throw new UsageError("--origin and --commit go with --pin");
  if (options.covers && upstream !== undefined) throw new UsageError("--covers reads the pin, and takes no --upstream");
  if (options.covers) return [0, recordCovers(project)];

  const tree = upstream === undefined ? undefined : await readUpstream(findDriver(upstream));
  const result = audit(project, readPin(project), readCovers(project), tree);
  const site = html === undefined ? "" : `Site: ${writeSite(html, pagesOf(result))}\n`;
  return [isClean(result) ? 0 : 1, site + reportOf(result)];
}

export async function runCommand(args: readonly string[]): Promise<Outcome> {
  const output = { stdout: "", stderr: "" };
  const command = new Command("diff-upstream")
    .description("Compares the port with upstream's C, or with the pin if no tree is given.")
    .option("--upstream <dir>", "a FreeBSD source tree, its sys/dev/gve, or Google's driver")
    .option("--html <dir>", "also write a site that shows both side by side")
    .option("--port <dir>", "a copy of this checkout, or of its dev/gve, to read instead")
    .option("--pin", "move the pin to --upstream")
    .option("--origin <text>", "where the pinned tree came from (default: its git remote)")
    .option("--commit <hash>", "its commit (default: its git HEAD)")
    .addOption(new Option("--covers", "record what the markers cover").conflicts("pin"))
    .configureOutput({ writeOut: (text) => (output.stdout += text), writeErr: (text) => (output.stderr += text) })
    .exitOverride();

  try {
    command.parse(args, { from: "user" });
    for (const [name, value] of Object.entries(command.opts())) {
      if (typeof value === "string") command.setOptionValue(name, makeArgument(value));
    }
    const [status, text] = await perform(command.opts<Options>());
    return { status, stdout: `${text}\n`, stderr: "" };
  } catch (error) {
    if (error instanceof CommanderError) return { status: error.exitCode === 0 ? 0 : 2, ...output };
    if (!(error instanceof Error) || (!(error instanceof UsageError) && errorCode(error) === undefined)) throw error;
    return { status: 2, stdout: "", stderr: `diff-upstream: ${error.message}\n` };
  }
}
