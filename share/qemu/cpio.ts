/** An initramfs: a cpio archive in the "newc" format. */

import { constants } from "node:fs";
import { posix } from "node:path";

function entry(inode: number, name: string, mode: number, data: Uint8Array = new Uint8Array()): Buffer {
  const padding = (length: number): Buffer => Buffer.alloc(-length & 3);
  // Inode, mode, owner, group, links, time, size, four device numbers, the name's size, and a checksum.
  const fields = [inode, mode, 0, 0, 1, 0, data.length, 0, 0, 0, 0, Buffer.byteLength(name) + 1, 0];
  const header = Buffer.from(`070701${fields.map((field) => field.toString(16).padStart(8, "0")).join("")}${name}\0`);
  return Buffer.concat([header, padding(header.length), data, padding(data.length)]);
}

/** Takes relative paths. Every file is executable, and follows the folders that hold it. */
export function cpioArchive(files: ReadonlyMap<string, Uint8Array>): Buffer {
  const entries: Buffer[] = [];
  const folders = new Set(["."]);
  const addFolder = (path: string): void => {
    if (folders.has(path)) return;
    addFolder(posix.dirname(path));
    folders.add(path);
    entries.push(entry(entries.length + 1, path, constants.S_IFDIR | 0o755));
  };
  for (const [path, data] of files) {
    addFolder(posix.dirname(path));
    entries.push(entry(entries.length + 1, path, constants.S_IFREG | 0o755, data));
  }
  return Buffer.concat([...entries, entry(0, "TRAILER!!!", 0)]);
}
