/** A text file on the host. */

import { ConfigError, decodeText, MAX_TEXT_BYTES } from "../console/text";
import { UsageError } from "./errors";
import { readWholeFile } from "./hostFiles";
import { OutputFile } from "./outputFile";

/** With LF line ends, however it was saved. Every failure is a UsageError that names the file. */
export function readText(path: string): string {
  try {
    return decodeText(path, readWholeFile(path, MAX_TEXT_BYTES));
  } catch (error) {
    throw error instanceof ConfigError ? new UsageError(error.message, { cause: error }) : error;
  }
}

/** Leaves either the old file or the whole new one. */
export function writeText(path: string, text: string): void {
  const file = new OutputFile(path);
  file.write(Buffer.from(text));
  file.commit();
}
