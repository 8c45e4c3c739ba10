/** A capture named on the command line. */

import { fstatSync, type Stats } from "node:fs";
import { type FileHandle, open, stat } from "node:fs/promises";
import { isatty } from "node:tty";
import { readCapture } from "../capture/reader";
import { CaptureError, type CaptureRecord } from "../capture/record";
import { fileError, UsageError } from "./errors";
import { gunzip } from "./gunzip";

const STDIN_FILENO = 0;
/** These are not opened anew, which Linux refuses when standard input is a socket. */
const STDIN_PATHS = ["-", "/dev/stdin", "/dev/fd/0"];
const FILE_CHUNK_BYTES = 2 ** 18;
const PIPE_CHUNK_BYTES = 2 ** 16;

/** Never reads ahead: a read left waiting on a FIFO would keep the process from exiting after an error. */
async function* readChunks(handle: FileHandle, chunkBytes: number): AsyncGenerator<Uint8Array> {
  for (;;) {
    const { buffer, bytesRead } = await handle.read(Buffer.allocUnsafeSlow(chunkBytes), 0, chunkBytes, null);
    if (bytesRead === 0) return;
    yield buffer.subarray(0, bytesRead);
  }
}

/** Iterate over it, once, for batches of records. Bad input throws a UsageError that names the file. */
export class CaptureFile implements AsyncIterable<CaptureRecord[]> {
  /** Of the file as stored, so it compares with `totalBytes` for a compressed one too. */
  bytesRead = 0;
  /** Null for a pipe or a device. */
  readonly totalBytes: number | null;
  /** Each starts with the file's name. All are here once the records have ended. */
  readonly warnings: string[] = [];

  private constructor(
    /** Null for standard input. */
    private readonly path: string | null,
    /** For messages. */
    readonly name: string,
    readonly stats: Stats,
  ) {
    this.totalBytes = stats.isFile() ? stats.size : null;
  }

  /** `-` is standard input. Nothing is held open until the iteration starts, and its end closes the file. */
  static async open(path: string): Promise<CaptureFile> {
    const name = path === "-" ? "standard input" : path;
    const isStdin = STDIN_PATHS.includes(path);
    if (isStdin && isatty(STDIN_FILENO)) {
      throw new UsageError("standard input is a terminal: name a capture file, or pipe one in");
    }
    try {
      const stats = isStdin ? fstatSync(STDIN_FILENO) : await stat(path);
      if (stats.isDirectory()) throw new UsageError(`cannot read ${name}: is a directory`);
      return new CaptureFile(isStdin ? null : path, name, stats);
    } catch (error) {
      throw fileError("read", name, error);
    }
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<CaptureRecord[], void> {
    try {
      yield* readCapture(this.chunks(), gunzip, (message) => this.warnings.push(`${this.name}: ${message}`));
    } catch (error) {
      if (error instanceof CaptureError) throw new UsageError(`${this.name}: ${error.message}`, { cause: error });
      throw fileError("read", this.name, error);
    }
  }

  private async *chunks(): AsyncGenerator<Uint8Array> {
    const handle = this.path === null ? null : await open(this.path, "r");
    try {
      const chunkBytes = this.stats.isFile() ? FILE_CHUNK_BYTES : PIPE_CHUNK_BYTES;
      const chunks: AsyncIterable<Uint8Array> = handle === null ? process.stdin : readChunks(handle, chunkBytes);
      for await (const chunk of chunks) {
        this.bytesRead += chunk.length;
        yield chunk;
      }
    } finally {
      await handle?.close();
    }
  }
}
