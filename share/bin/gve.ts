#!/usr/bin/env node
/** The gve command. Status 0 is success, 1 a run that found something wrong, and 2 bad usage or bad input. */

import { Command, CommanderError } from "commander";
import { createRequire } from "node:module";
import { UsageError } from "./errors";
import { addQemuCommand } from "./qemuCommand";
import { addReplayCommand } from "./replayCommand";
import { addShCommand } from "./shCommand";
import { addSimCommand } from "./simCommand";
import { addTapCommand } from "./tapCommand";

function packageVersion(): string {
  const manifest = createRequire(__filename)("if_gve/package.json") as { version: string };
  return manifest.version;
}

function exitStatusOf(error: unknown): number {
  // Commander has printed its own message.
  if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : 2;
  process.stderr.write(`gve: ${error instanceof Error ? error.message : String(error)}\n`);
  return error instanceof UsageError ? 2 : 1;
}

// A reader that has seen enough, such as head(1), is no error.
process.stdout.on("error", (error: NodeJS.ErrnoException) => {
  process.exit(
    error.code === "EPIPE" ? process.exitCode : exitStatusOf(new UsageError(`cannot write: ${error.message}`)),
  );
});

const program = new Command("gve")
  .description("FreeBSD's gve(4) driver, on an emulated gVNIC")
  .version(packageVersion())
  .configureOutput({ outputError: (text, write) => write(text.replace(/^error:/, "gve:")) })
  .exitOverride();

// Each command sets process.exitCode if its run found something wrong.
addReplayCommand(program);
addQemuCommand(program);
addShCommand(program);
addSimCommand(program);
addTapCommand(program);

program.parseAsync().catch((error: unknown) => (process.exitCode = exitStatusOf(error)));
