/** `make conformance`: plays every trace in a folder. */

import fs from "node:fs";
import path from "node:path";
import { fileError, UsageError } from "../bin/errors";
import { makeArgument } from "../bin/makeArgument";
import { readText } from "../bin/textFile";
import { Refusal } from "./json";
import { playTrace } from "./player";
import { parseTrace } from "./trace";

export const BUNDLED_TRACES = path.join(__dirname, "../../tests/traces");

/** In order. Hidden files are left out, such as the `._` twins that macOS adds to an archive. */
export function listTraces(folder: string): string[] {
  let names: string[];
  try {
    names = fs.readdirSync(folder).filter((name) => /^[^.].*\.json$/is.test(name));
  } catch (error) {
    throw fileError("read the folder", folder, error);
  }
  if (names.length === 0) throw new UsageError(`${folder} holds no traces (*.json)`);
  return names.sort();
}

/** Null if the trace passes. Otherwise, why it failed or was refused. */
export async function playFile(file: string): Promise<string | null> {
  try {
    return await playTrace(parseTrace(readText(file)));
  } catch (error) {
    if (error instanceof Refusal || error instanceof UsageError) return `refused: ${error.message}`;
    throw error;
  }
}

async function playFolder(folder: string, print: (line: string) => void): Promise<number> {
  const names = listTraces(folder);
  let failed = 0;
  for (const name of names) {
    const failure = await playFile(path.join(folder, name));
    if (failure !== null) failed++;
    print(failure === null ? `ok   ${name}` : `FAIL ${name}: ${failure}`);
  }
  print(`${names.length - failed} passed, ${failed} failed`);
  return failed === 0 ? 0 : 1;
}

/** Returns the exit status. */
export async function runConformance(
  args: readonly string[],
  terminal: Pick<Console, "log" | "error">,
): Promise<number> {
  try {
    const folders = args.flatMap((arg) => makeArgument(arg) ?? []);
    if (folders.length > 1) throw new UsageError("usage: make conformance [TRACES=DIR]");
    return await playFolder(folders.at(0) ?? BUNDLED_TRACES, (line) => terminal.log(line));
  } catch (error) {
    if (!(error instanceof UsageError)) throw error;
    terminal.error(`conformance: ${error.message}`);
    return 2;
  }
}
