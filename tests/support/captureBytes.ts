/** Builds capture files field by field, independently of the writers, and reads them back. */

import { gunzip } from "../../share/bin/gunzip";
import { readCapture } from "../../share/capture/reader";
import type { CaptureRecord } from "../../share/capture/record";

export const hex = (text: string) => Buffer.from(text.replaceAll(" ", ""), "hex");

export function captureBuilder(littleEndian = true) {
  const integer = (size: number) => (value: number | bigint) => {
    const digits = BigInt.asUintN(size * 8, BigInt(value)).toString(16);
    const bytes = hex(digits.padStart(size * 2, "0"));
    return littleEndian ? bytes.reverse() : bytes;
  };
  const [u16, u32, u64] = [2, 4, 8].map(integer);
  const join = (...parts: Uint8Array[]) => Buffer.concat(parts);
  const padded = (bytes: Uint8Array) => join(bytes, Buffer.alloc(-bytes.length & 3));
  const block = (type: number, ...parts: Uint8Array[]) => {
    const body = padded(join(...parts));
    return join(u32(type), u32(body.length + 12), body, u32(body.length + 12));
  };
  const packetFields = (data: Uint8Array, ticks: bigint, length: number) =>
    join(u32(ticks >> 32n), u32(ticks), u32(data.length), u32(length), padded(data));
  return {
    u32,
    u64,
    block,
    pcapHeader: ({ magic = 0xa1b2c3d4, linkType = 1, major = 2, minor = 4 } = {}) =>
      join(u32(magic), u16(major), u16(minor), u64(0), u32(65535), u32(linkType)),
    pcapPacket: (data: Uint8Array, { seconds = 0, fraction = 0, length = data.length, extra = 0 } = {}) =>
      join(u32(seconds), u32(fraction), u32(data.length), u32(length), Buffer.alloc(extra, 0xee), data),
    section: (major = 1) => block(0x0a0d0d0a, u32(0x1a2b3c4d), u16(major), u16(0), u64(-1)),
    option: (code: number, value: Uint8Array) => join(u16(code), u16(value.length), padded(value)),
    iface: ({ linkType = 1, snapLength = 0 } = {}, ...options: Uint8Array[]) =>
      block(1, u16(linkType), u16(0), u32(snapLength), ...options),
    enhanced: (data: Uint8Array, { id = 0, ticks = 0n, length = data.length } = {}, ...options: Uint8Array[]) =>
      block(6, u32(id), packetFields(data, ticks, length), ...options),
    obsolete: (data: Uint8Array, id = 0) => block(2, u16(id), u16(7), packetFields(data, 0n, data.length)),
    simple: (data: Uint8Array, length = data.length) => block(3, u32(length), data),
  };
}

/** Reads the chunks as the command would. `frames` are in hexadecimal. */
export async function readChunks(...chunks: Uint8Array[]) {
  const records: CaptureRecord[] = [];
  const warnings: string[] = [];
  for await (const batch of readCapture(chunks, gunzip, (message) => warnings.push(message))) records.push(...batch);
  return { records, warnings, frames: records.map(({ frame }) => Buffer.from(frame).toString("hex")) };
}

/** Cuts `bytes` into chunks of the given sizes, used in turn. */
export function chunked(bytes: Uint8Array, sizes: number[]): Uint8Array[] {
  const chunks: Uint8Array[] = [];
  for (let at = 0; at < bytes.length; at += chunks[chunks.length - 1].length) {
    chunks.push(bytes.subarray(at, at + sizes[chunks.length % sizes.length]));
  }
  return chunks;
}
