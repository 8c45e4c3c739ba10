/**
 * The protocol of QEMU's x-pci-proxy-dev (include/hw/remote/mpqemu-link.h), as a 64-bit little-endian host lays it out.
 * A message is `command@0:4 size@8:8` and a payload. QEMU waits for each answer before it asks again.
 *
 *  0 SYNC_SYSMEM   8 addresses, 8 sizes and 8 file offsets, of 8 bytes each; no answer
 *  1 RET           the answer: value@0:8
 *  2, 3 CFGWRITE, CFGREAD   offset@0:4 value@4:4 width@8:4
 *  4, 5 BAR_WRITE, BAR_READ   address@0:8 value@8:8 width@16:4
 *  6 SET_IRQFD     for INTx, which the device lacks; no answer
 *  7 DEVICE_RESET
 */

import type { Duplex } from "node:stream";
import type { AccessWidth } from "../../dev/pci/deviceModel";
import { arrayOf } from "../../sys/libkern/cIdioms";
import { UsageError } from "../bin/errors";
import type { QemuHost } from "./qemuHost";
import type { Qtest } from "./qtest";

const [SYNC_SYSMEM, RET, CFGWRITE, CFGREAD, BAR_WRITE, BAR_READ, SET_IRQFD, DEVICE_RESET] = [0, 1, 2, 3, 4, 5, 6, 7];
const HEADER_BYTES = 16;
const REGIONS = 8;
const PAYLOAD_BYTES = new Map([
  [SYNC_SYSMEM, 3 * REGIONS * 8],
  [CFGWRITE, 12],
  [CFGREAD, 12],
  [BAR_WRITE, 24],
  [BAR_READ, 24],
  [SET_IRQFD, 0],
  [DEVICE_RESET, 0],
]);

const u64 = (bytes: Buffer, at: number): number => bytes.readUInt32LE(at + 4) * 2 ** 32 + bytes.readUInt32LE(at);

function unknownProtocol(what: string): UsageError {
  return new UsageError(`this QEMU's proxy device speaks another protocol: it sent ${what}`);
}

function accessWidth(width: number): AccessWidth {
  if (width === 1 || width === 2 || width === 4) return width;
  throw unknownProtocol(`an access of ${width} bytes`);
}

export class ProxyLink {
  private unread: Buffer = Buffer.alloc(0);

  constructor(
    private readonly socket: Duplex,
    private readonly host: QemuHost,
    private readonly qtest: Qtest,
  ) {
    socket.on("data", (chunk: Buffer) => this.receive(chunk));
  }

  private receive(chunk: Buffer): void {
    let bytes = this.unread.length === 0 ? chunk : Buffer.concat([this.unread, chunk]);
    while (bytes.length >= HEADER_BYTES) {
      const command = bytes.readInt32LE(0);
      const size = u64(bytes, 8);
      if (size !== PAYLOAD_BYTES.get(command)) throw unknownProtocol(`command ${command} with ${size} bytes`);
      if (bytes.length < HEADER_BYTES + size) break;
      this.serve(command, bytes.subarray(HEADER_BYTES));
      bytes = bytes.subarray(HEADER_BYTES + size);
    }
    this.unread = bytes;
  }

  private serve(command: number, payload: Buffer): void {
    const { host } = this;
    switch (command) {
      case SYNC_SYSMEM: {
        const field = (array: number, i: number): number => u64(payload, (array * REGIONS + i) * 8);
        const regions = arrayOf(REGIONS, (i) => ({ address: field(0, i), size: field(1, i), fileOffset: field(2, i) }));
        return host.memory.setRegions(regions);
      }
      case CFGWRITE:
        host.config.write(payload.readUInt32LE(0), accessWidth(payload.readUInt32LE(8)), payload.readUInt32LE(4));
        return this.answer(0);
      case CFGREAD:
        return this.answer(host.config.read(payload.readUInt32LE(0), accessWidth(payload.readUInt32LE(8))));
      case BAR_WRITE:
        return this.writeBar(u64(payload, 0), payload.readUInt32LE(16), payload);
      case BAR_READ:
        return this.readBar(u64(payload, 0), payload.readUInt32LE(16));
      case DEVICE_RESET:
        host.reset();
        return this.answer(0);
    }
  }

  /** The bus is 32 bits wide, so an access of 8 bytes is two. */
  private writeBar(address: number, width: number, payload: Buffer): void {
    this.host.write(address, width === 8 ? 4 : accessWidth(width), payload.readUIntLE(8, Math.min(width, 4)));
    if (width === 8) this.host.write(address + 4, 4, payload.readUInt32LE(12));
    this.answer(0);
  }

  private readBar(address: number, width: number): void {
    const low = this.host.read(address, width === 8 ? 4 : accessWidth(width));
    const high = width === 8 ? this.host.read(address + 4, 4) : 0;
    // On PCI a read's result cannot overtake earlier messages. A kernel relies on that when it masks a vector to free it.
    this.qtest.flush(() => this.answer(low, high));
  }

  private answer(low: number, high = 0): void {
    const message = Buffer.alloc(HEADER_BYTES + 8);
    message.writeInt32LE(RET, 0);
    message.writeUInt32LE(8, 8);
    message.writeUInt32LE(low, HEADER_BYTES);
    message.writeUInt32LE(high, HEADER_BYTES + 4);
    this.socket.write(message);
  }
}
