/**
 * Streams gzip (RFC 1952) through zlib. The framing is read here because zlib's own Gunzip fails at trailing garbage
 * and loses the last of the good data when it does.
 */

import { constants, crc32, createInflateRaw, type InflateRaw } from "node:zlib";
import type { ByteSource } from "../capture/byteSource";
import { viewOf } from "../capture/formats";
import { GZIP_TRAILING_GARBAGE, isGzip } from "../capture/gzip";
import { CaptureError, type Warn } from "../capture/record";

const DEFLATE = 8;
const FHCRC = 0x02;
const FEXTRA = 0x04;
const FNAME = 0x08;
const FCOMMENT = 0x10;
const OUTPUT_CHUNK_BYTES = 2 ** 18;

/** Skips up to the first byte that `stopsAt`, and says whether there was one. */
async function skipUntil(source: ByteSource, stopsAt: (byte: number) => boolean): Promise<boolean> {
  for (let chunk; (chunk = await source.next()) !== null;) {
    const index = chunk.findIndex(stopsAt);
    if (index < 0) continue;
    source.unread(chunk.subarray(index));
    return true;
  }
  return false;
}

/** A header that is cut off leaves the source at its end, which the missing trailer then shows. */
async function skipHeader(source: ByteSource): Promise<void> {
  const header = await source.read(10);
  if (header.length < 10) return;
  const [, , method, flags] = header;
  if (method !== DEFLATE) throw new CaptureError(`damaged gzip data: unknown compression method ${method}`);
  if (flags & FEXTRA) {
    const [low = 0, high = 0] = await source.read(2);
    await source.read(low | (high << 8));
  }
  for (const text of [FNAME, FCOMMENT]) {
    if (flags & text && (await skipUntil(source, (byte) => byte === 0))) await source.read(1);
  }
  if (flags & FHCRC) await source.read(2);
}

/** Feeds the inflater until its stream ends, and gives back to the source what lies beyond. */
async function feed(source: ByteSource, inflater: InflateRaw): Promise<void> {
  let fed = 0;
  while (!inflater.destroyed) {
    const chunk = await source.next();
    if (chunk === null) break;
    await new Promise((resolve) => inflater.write(chunk, resolve));
    fed += chunk.length;
    if (fed > inflater.bytesWritten) return source.unread(chunk.subarray(inflater.bytesWritten - fed));
  }
  inflater.end();
}

/** Returns false if the member is cut off. */
async function* inflateMember(source: ByteSource): AsyncGenerator<Uint8Array, boolean> {
  await skipHeader(source);
  const inflater = createInflateRaw({ chunkSize: OUTPUT_CHUNK_BYTES, finishFlush: constants.Z_SYNC_FLUSH });
  const output: AsyncIterable<Uint8Array> = inflater;
  const feeding = feed(source, inflater).catch((error: Error) => inflater.destroy(error));
  let checksum = 0;
  let size = 0;
  try {
    for await (const chunk of output) {
      checksum = crc32(chunk, checksum);
      size = (size + chunk.length) >>> 0;
      yield chunk;
    }
  } catch (error) {
    const isDamage = error instanceof Error && "code" in error && error.code === "Z_DATA_ERROR";
    throw isDamage ? new CaptureError(`damaged gzip data: ${error.message}`) : error;
  }
  await feeding;

  const trailer = viewOf(await source.read(8));
  if (trailer.byteLength < 8) return false;
  if (trailer.getUint32(0, true) !== checksum || trailer.getUint32(4, true) !== size) {
    throw new CaptureError("damaged gzip data: its checksum or length is wrong");
  }
  return true;
}

export async function* gunzip(source: ByteSource, warn: Warn): AsyncGenerator<Uint8Array> {
  while (isGzip(await source.peek(2))) {
    if (!(yield* inflateMember(source))) return warn("its gzip data is cut off");
  }
  // Zeros are the padding of a tape or a disk block, which gzip(1) too passes over in silence.
  if (await skipUntil(source, (byte) => byte !== 0)) warn(GZIP_TRAILING_GARBAGE);
}
