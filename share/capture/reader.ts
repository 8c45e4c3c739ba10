/** Reads pcap and pcapng, plain or gzipped, as Ethernet frames. */

import { be32dec } from "../../sys/libkern/bytes";
import { ByteSource, type Chunks } from "./byteSource";
import { BLOCK_SECTION } from "./formats";
import { type Gunzip, gunzipInMemory, isGzip } from "./gzip";
import { IDENTIFY_BYTES, whyNoCapture } from "./identify";
import { PcapngParser } from "./pcapngParser";
import { isPcapMagic, PcapParser } from "./pcapParser";
import { CaptureError, type CaptureRecord, type Warn } from "./record";

/** A batch this small dies young, which makes it cheap to collect. */
const BATCH_BYTES = 2 ** 16;

async function parserFor(source: ByteSource, context: string): Promise<PcapParser | PcapngParser> {
  const head = await source.peek(4);
  const magic = head.length === 4 ? be32dec(head, 0) : 0;
  if (magic === BLOCK_SECTION) return new PcapngParser();
  if (isPcapMagic(magic)) return new PcapParser();
  throw new CaptureError(context + whyNoCapture(await source.peek(IDENTIFY_BYTES)));
}

/**
 * Yields records in batches as soon as their bytes arrive, and throws a CaptureError after the last good one.
 * Frames point into the chunks, so the caller must not reuse a chunk's memory.
 */
export async function* readCapture(chunks: Chunks, gunzip: Gunzip, warn: Warn): AsyncGenerator<CaptureRecord[], void> {
  const file = new ByteSource(chunks);
  let source = file;
  try {
    if (isGzip(await file.peek(2))) source = new ByteSource(gunzip(file, warn));
    const parser = await parserFor(source, source === file ? "" : "once inflated, ");
    for (let chunk; (chunk = await source.next(BATCH_BYTES)) !== null;) {
      const records: CaptureRecord[] = [];
      try {
        parser.push(chunk, records);
      } finally {
        if (records.length > 0) yield records;
      }
    }
    parser.end(warn);
  } finally {
    if (source !== file) await source.close();
    await file.close();
  }
}

export interface WholeCapture {
  readonly records: CaptureRecord[];
  readonly warnings: string[];
}

/** For a capture that is in memory already. Only gzip makes it wait for anything but promises. */
export async function readWholeCapture(bytes: Uint8Array): Promise<WholeCapture> {
  const capture: WholeCapture = { records: [], warnings: [] };
  const warn: Warn = (message) => capture.warnings.push(message);
  for await (const batch of readCapture([bytes], () => gunzipInMemory(bytes, warn), warn)) {
    capture.records.push(...batch);
  }
  return capture;
}
