/** Reading the user's files, and writing ours. */

import fs from "node:fs";

/** The user's mistake, not ours: shown without a stack trace, with exit status 2. */
export class BadInput extends Error {}

/** Upstream's largest file has 32 KiB. */
const MAX_FILE_BYTES = 2 << 20;

export function isFolder(name: string): boolean {
  return fs.existsSync(name) && fs.statSync(name).isDirectory();
}

/** A file's text with LF line ends, whatever its line ends and byte order mark were. */
export function readText(file: string): string {
  const stats = fs.statSync(file);
  if (!stats.isFile()) throw new BadInput(`${file} is not a file`);
  if (stats.size > MAX_FILE_BYTES) throw new BadInput(`${file} is larger than the limit of 2 MiB`);
  const bytes = fs.readFileSync(file);
  const mark = bytes.toString("hex", 0, 2);
  const text = new TextDecoder(mark === "fffe" ? "utf-16le" : mark === "feff" ? "utf-16be" : "utf-8").decode(bytes);
  if (text.includes("\0")) throw new BadInput(`${file} is not text`);
  return text.replace(/\r\n?/g, "\n");
}

/** Leaves either the old file or the whole new one. */
export function replaceFile(file: string, text: string): void {
  const draft = `${file}.${process.pid}.tmp`;
  try {
    fs.writeFileSync(draft, text);
    fs.renameSync(draft, file);
  } finally {
    fs.rmSync(draft, { force: true });
  }
}

export function lineAt(text: string, offset: number): number {
  let line = 1;
  for (let at = text.indexOf("\n"); at !== -1 && at < offset; at = text.indexOf("\n", at + 1)) line++;
  return line;
}
