/** The host's memory as the scripted device reaches it: by bus address, or through a registered page list. */

import type { DeviceHost } from "../../../dev/pci/deviceModel";
import { unplayable } from "../script";

export const PAGE_BYTES = 4096;

/** An offset in a page list. Without a list it is a bus address. */
export interface Place {
  readonly list?: number;
  readonly offset: number;
}

/** Such as ` qpl1+2048`. A bus address differs from run to run, so it is not shown. */
export function formatPlace({ list, offset }: Place): string {
  return list === undefined ? "" : ` qpl${list}+${offset}`;
}

function refuseFault(fault: string | null): void {
  if (fault !== null) unplayable(`the device's ${fault}`);
}

export class HostMemory {
  /** The bus addresses of the pages, by the list's id. */
  readonly pageLists = new Map<number, number[]>();

  constructor(private readonly host: DeviceHost) {}

  read(address: number, length: number): Buffer {
    refuseFault(this.host.dmaRead(address, 0, length));
    return Buffer.from(this.host.ram.subarray(0, length));
  }

  write(address: number, bytes: Uint8Array): void {
    this.host.ram.set(bytes);
    refuseFault(this.host.dmaWrite(address, 0, bytes.length));
  }

  /** Writes 32-bit big-endian words. */
  writeWords(address: number, ...words: number[]): void {
    const bytes = Buffer.alloc(4 * words.length);
    words.forEach((word, index) => bytes.writeUInt32BE(word >>> 0, 4 * index));
    this.write(address, bytes);
  }

  readAt(place: Place, length: number): Buffer {
    return Buffer.concat(this.pieces(place, length).map(({ address, from, to }) => this.read(address, to - from)));
  }

  writeAt(place: Place, bytes: Uint8Array): void {
    for (const { address, from, to } of this.pieces(place, bytes.length)) this.write(address, bytes.subarray(from, to));
  }

  /** Where a bus address lies in the registered lists. */
  findInLists(address: number): Place {
    const inPage = address % PAGE_BYTES;
    for (const [list, pages] of this.pageLists) {
      const index = pages.indexOf(address - inPage);
      if (index >= 0) return { list, offset: index * PAGE_BYTES + inPage };
    }
    return unplayable(`a descriptor's address, 0x${address.toString(16)}, is in no registered page list`);
  }

  private pieces({ list, offset }: Place, length: number): { address: number; from: number; to: number }[] {
    if (list === undefined) return [{ address: offset, from: 0, to: length }];
    const pages = this.pageLists.get(list) ?? unplayable(`page list ${list} is not registered`);
    const pieces = [];
    for (let from = 0; from < length;) {
      const inPage = (offset + from) % PAGE_BYTES;
      const page = pages.at(Math.floor((offset + from) / PAGE_BYTES));
      if (page === undefined) unplayable(`${length} bytes at qpl${list}+${offset} overrun the page list`);
      const to = Math.min(length, from + PAGE_BYTES - inPage);
      pieces.push({ address: page + inPage, from, to });
      from = to;
    }
    return pieces;
  }
}
