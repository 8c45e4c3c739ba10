/** The guest's RAM: a file with no name, which QEMU maps and the device reads and writes. */

import { randomBytes } from "node:crypto";
import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileError } from "../bin/errors";

const SHARED_MEMORY = "/dev/shm";
const WORD = 8;

/** Where a range of the guest's addresses lies in the file. */
export interface MemoryRegion {
  readonly address: number;
  readonly size: number;
  readonly fileOffset: number;
}

/** A full file system would kill QEMU in mid-run, and a container's /dev/shm is often tiny. */
function folderFor(bytes: number): string {
  try {
    fs.accessSync(SHARED_MEMORY, fs.constants.W_OK);
    const { bavail, bsize } = fs.statfsSync(SHARED_MEMORY);
    return bavail * bsize >= bytes ? SHARED_MEMORY : tmpdir();
  } catch {
    return tmpdir();
  }
}

export class GuestMemory {
  readonly fd: number;
  private regions: readonly MemoryRegion[] = [];
  private readonly word = new Uint8Array(WORD);

  /** The file is sparse: only what the guest touches takes room. */
  constructor(private readonly bytes: number) {
    const folder = folderFor(bytes);
    const path = join(folder, `gve-qemu-${randomBytes(6).toString("hex")}`);
    try {
      this.fd = fs.openSync(path, "wx+", 0o600);
      fs.unlinkSync(path);
      fs.ftruncateSync(this.fd, bytes);
    } catch (error) {
      throw fileError("keep the guest's memory in", folder, error);
    }
  }

  /** QEMU also lists other shared files, such as an NVDIMM's. Each starts at offset 0, as ours does only at address 0. */
  setRegions(regions: readonly MemoryRegion[]): void {
    this.regions = regions.filter(
      ({ address, size, fileOffset }) => (fileOffset > 0 || address === 0) && fileOffset + size <= this.bytes,
    );
  }

  /** Returns false, having copied nothing, unless the whole range is RAM. */
  read(address: number, into: Uint8Array, offset: number, length: number): boolean {
    const position = this.positionOf(address, length);
    if (position >= 0) fs.readSync(this.fd, into, offset, length, position);
    return position >= 0;
  }

  write(address: number, from: Uint8Array, offset: number, length: number): boolean {
    const position = this.positionOf(address, length);
    if (position < 0) return false;
    if (length === 4 && position % 4 === 0) this.writeWhole(position, from, offset);
    else for (let n = 0; n < length;) n += fs.writeSync(this.fd, from, offset + n, length - n, position + n);
    return true;
  }

  close(): void {
    fs.closeSync(this.fd);
  }

  /**
   * A running guest must never see half a counter, but Linux may copy less than a word byte by byte. So write the
   * whole word. No gve driver writes the other half while the device may write this one.
   */
  private writeWhole(position: number, from: Uint8Array, offset: number): void {
    const { fd, word } = this;
    const within = position % WORD;
    fs.readSync(fd, word, 0, WORD, position - within);
    for (let i = 0; i < 4; i++) word[within + i] = from[offset + i];
    fs.writeSync(fd, word, 0, WORD, position - within);
  }

  private positionOf(address: number, length: number): number {
    for (const region of this.regions) {
      const within = address - region.address;
      if (within >= 0 && within + length <= region.size) return region.fileOffset + within;
    }
    return -1;
  }
}
