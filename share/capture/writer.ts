/** Writes Ethernet frames as pcapng or classic pcap, little-endian. */

import { roundup2 } from "../../sys/libkern/param";
import {
  BLOCK_ENHANCED_PACKET,
  BLOCK_INTERFACE,
  BLOCK_SECTION,
  BYTE_ORDER_MAGIC,
  IF_NAME,
  IF_TSRESOL,
  LINKTYPE_ETHERNET,
  OPT_ENDOFOPT,
  PCAP_MAGIC,
  viewOf,
} from "./formats";
import type { Timestamp } from "./record";

/** Takes the file piece by piece, and may keep each piece. */
export type ChunkSink = (chunk: Uint8Array) => void;

const CHUNK_BYTES = 2 ** 18;
/** libpcap and Wireshark take a file with a longer Ethernet frame for a damaged one. */
const SNAP_LENGTH = 262144;
const NANOSECONDS = 9;
/** Where 64 bits of nanoseconds run out. */
const MAX_PCAPNG_SECONDS = 18_446_744_072;

function clamp(value: number, most: number): number {
  return Math.max(0, Math.min(value, most));
}

abstract class ChunkWriter {
  private chunk = new Uint8Array(0);
  private view = viewOf(this.chunk);
  private used = 0;

  constructor(private readonly sink: ChunkSink) {}

  /** Hands over all that is written so far, which makes a whole file. Call it at least at the end. */
  flush(): void {
    if (this.used === 0) return;
    const written = this.chunk.subarray(0, this.used);
    this.use(this.chunk.subarray(this.used));
    this.sink(written);
  }

  /** Makes room for the next `length` bytes. They are zero until written, which gives padding. */
  protected reserve(length: number): void {
    if (this.used + length <= this.chunk.length) return;
    this.flush();
    this.use(new Uint8Array(Math.max(length, CHUNK_BYTES)));
  }

  protected u32(value: number): void {
    this.view.setUint32(this.used, value, true);
    this.used += 4;
  }

  protected u16Pair(first: number, second: number): void {
    this.u32(first | (second << 16));
  }

  protected bytes(bytes: Uint8Array, alignment: number): void {
    this.chunk.set(bytes, this.used);
    this.used += roundup2(bytes.length, alignment);
  }

  private use(chunk: Uint8Array<ArrayBuffer>): void {
    this.chunk = chunk;
    this.view = viewOf(chunk);
    this.used = 0;
  }
}

export class PcapngWriter extends ChunkWriter {
  private interfaces = 0;

  constructor(sink: ChunkSink) {
    super(sink);
    const length = this.openBlock(BLOCK_SECTION, 16);
    this.u32(BYTE_ORDER_MAGIC);
    this.u16Pair(1, 0);
    // The section's length is not known.
    this.u32(-1);
    this.u32(-1);
    this.u32(length);
  }

  /** Returns the number that `write` takes. An interface may be added at any time. */
  addInterface(name: string): number {
    const encoded = new TextEncoder().encode(name).subarray(0, 0xffff);
    const length = this.openBlock(BLOCK_INTERFACE, 24 + encoded.length);
    this.u16Pair(LINKTYPE_ETHERNET, 0);
    this.u32(SNAP_LENGTH);
    this.u16Pair(IF_NAME, encoded.length);
    this.bytes(encoded, 4);
    this.u16Pair(IF_TSRESOL, 1);
    this.u32(NANOSECONDS);
    this.u16Pair(OPT_ENDOFOPT, 0);
    this.u32(length);
    return this.interfaces++;
  }

  /** Copies the frame. A CaptureRecord serves as `time`. */
  write(interfaceId: number, frame: Uint8Array, time: Timestamp, originalLength = frame.length): void {
    if (!(interfaceId < this.interfaces)) throw new RangeError(`interface ${interfaceId} has not been added`);
    const captured = frame.length > SNAP_LENGTH ? frame.subarray(0, SNAP_LENGTH) : frame;
    // The count of nanoseconds is too big for a double, so it is built as upper * 2^16 + the low 16 bits of lower.
    const seconds = clamp(time.seconds, MAX_PCAPNG_SECONDS);
    const lower = (seconds & 0xffff) * 1e9 + time.nanoseconds;
    const upper = Math.floor(seconds / 0x10000) * 1e9 + Math.floor(lower / 0x10000);

    const length = this.openBlock(BLOCK_ENHANCED_PACKET, 20 + captured.length);
    this.u32(interfaceId);
    this.u32(upper / 0x10000);
    this.u16Pair(lower & 0xffff, upper & 0xffff);
    this.u32(captured.length);
    this.u32(clamp(Math.max(originalLength, frame.length), 0xffffffff));
    this.bytes(captured, 4);
    this.u32(length);
  }

  /** Returns the block's length, with which it must also end. */
  private openBlock(type: number, bodyLength: number): number {
    const length = 12 + roundup2(bodyLength, 4);
    this.reserve(length);
    this.u32(type);
    this.u32(length);
    return length;
  }
}

/** With microsecond timestamps, as tcpdump -w writes. */
export class PcapWriter extends ChunkWriter {
  private readonly snapLength: number;

  /** A snap length of 0 is the largest, as with tcpdump -s. */
  constructor(sink: ChunkSink, snapLength = 0) {
    super(sink);
    this.snapLength = Math.min(snapLength || SNAP_LENGTH, SNAP_LENGTH);
    this.reserve(24);
    this.u32(PCAP_MAGIC);
    this.u16Pair(2, 4);
    this.u32(0);
    this.u32(0);
    this.u32(this.snapLength);
    this.u32(LINKTYPE_ETHERNET);
  }

  /** Copies the frame, up to the snap length. */
  write(frame: Uint8Array, time: Timestamp, originalLength = frame.length): void {
    const captured = frame.length > this.snapLength ? frame.subarray(0, this.snapLength) : frame;
    this.reserve(16 + captured.length);
    this.u32(clamp(time.seconds, 0xffffffff));
    this.u32(time.nanoseconds / 1000);
    this.u32(captured.length);
    this.u32(clamp(Math.max(originalLength, frame.length), 0xffffffff));
    this.bytes(captured, 1);
  }
}
