/** The host's files, for the console. */

import { closeSync, openSync, readSync } from "node:fs";
import type { Files } from "../console/process";
import { errorCode, fileError, UsageError } from "./errors";
import { OutputFile } from "./outputFile";

const STDIN_FILENO = 0;
const CHUNK_BYTES = 2 ** 16;
const RETRY_MS = 10;
/** `gvnic inject` holds a capture in memory. `gve replay` streams one of any size. */
const MAX_FILE_BYTES = 256 * 2 ** 20;

/** A descriptor that was inherited may be non-blocking. */
function readChunk(fd: number): Buffer {
  const chunk = Buffer.allocUnsafe(CHUNK_BYTES);
  for (;;) {
    try {
      return chunk.subarray(0, readSync(fd, chunk));
    } catch (error) {
      if (errorCode(error) !== "EAGAIN") throw error;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, RETRY_MS);
    }
  }
}

export function fileName(path: string): string {
  return path === "-" ? "standard input" : path;
}

/** `-` is standard input. It stops at the limit, so that a device which never ends is refused too. */
export function readWholeFile(path: string, limit: number): Uint8Array {
  let fd = STDIN_FILENO;
  try {
    if (path !== "-" && path !== "/dev/stdin") fd = openSync(path, "r");
    const chunks: Buffer[] = [];
    for (let chunk, length = 0; (chunk = readChunk(fd)).length > 0; chunks.push(chunk)) {
      length += chunk.length;
      if (length > limit) throw new UsageError(`cannot read ${fileName(path)}: larger than ${limit / 2 ** 20} MiB`);
    }
    return Buffer.concat(chunks);
  } catch (error) {
    throw fileError("read", fileName(path), error);
  } finally {
    if (fd !== STDIN_FILENO) closeSync(fd);
  }
}

export const hostFiles: Files = {
  read: (path) => readWholeFile(path, MAX_FILE_BYTES),
  create(path) {
    const file = new OutputFile(path);
    return { write: file.write, close: () => file.commit() };
  },
};
