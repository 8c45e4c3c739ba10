/** pcapng, as in the IETF's draft-ietf-opsawg-pcapng. */

import { htobe32 } from "../../sys/libkern/endian";
import { roundup2 } from "../../sys/libkern/param";
import {
  BLOCK_ENHANCED_PACKET,
  BLOCK_INTERFACE,
  BLOCK_OBSOLETE_PACKET,
  BLOCK_SECTION,
  BLOCK_SIMPLE_PACKET,
  BYTE_ORDER_MAGIC,
  IF_NAME,
  IF_TSOFFSET,
  IF_TSRESOL,
  OPT_ENDOFOPT,
} from "./formats";
import { type LinkLayer, linkLayerOf } from "./linkLayer";
import { Parser } from "./parser";
import { CaptureError, type CaptureInterface, type CaptureRecord, MAX_FRAME_BYTES } from "./record";
import { TickClock } from "./tickClock";

type State = "block" | "section" | "interface" | "packetHeader" | "simpleHeader" | "packet" | "trailer";

/** For the blocks that are read. */
const MAX_BLOCK_BYTES = 2 * MAX_FRAME_BYTES;
/** For those that are skipped, among which are whole TLS key logs. */
const MAX_SKIPPED_BLOCK_BYTES = 2 ** 28;
const MAX_SECTION_INTERFACES = 2 ** 16;
const MAX_NAME_BYTES = 256;

const BLOCK_HEADER_BYTES = 8;
const TRAILER_BYTES = 4;
const MICROSECONDS = 6;

interface Interface {
  readonly source: CaptureInterface;
  readonly snapLength: number;
  readonly clock: TickClock;
  /** Looked up for the first packet, since an idle interface of any link type does no harm. */
  link: LinkLayer | null | undefined;
}

export class PcapngParser extends Parser<State> {
  /** Those of the current section. */
  private interfaces: Interface[] = [];
  private interfacesSeen = 0;

  private blockType = 0;
  private blockLength = 0;
  /** The bytes before the block's trailer that are yet to be asked for. */
  private bodyLeft = 0;

  private packetInterface = 0;
  private wireLength = 0;
  /** Held back until the trailer shows that its block is whole. */
  private packet: CaptureRecord | null = null;

  constructor() {
    super("pcapng", "block", BLOCK_HEADER_BYTES);
  }

  protected mayEndAt(state: State): boolean {
    return state === "block";
  }

  protected step(state: State, length: number): void {
    switch (state) {
      case "block":
        return this.readBlockHeader();
      case "packetHeader":
        return this.readPacketHeader();
      case "packet":
        return this.readPacket(length);
      case "trailer":
        return this.readTrailer();
      case "simpleHeader":
        return this.readSimpleHeader();
      case "interface":
        return this.readInterface(length);
      case "section":
        return this.readSection();
    }
  }

  private readBlockHeader(): void {
    this.blockType = this.u32(0);
    this.blockLength = this.u32(4);
    switch (this.blockType) {
      case BLOCK_ENHANCED_PACKET:
      case BLOCK_OBSOLETE_PACKET:
        this.openBlock(20, MAX_BLOCK_BYTES);
        return this.expectBody("packetHeader", 20);
      case BLOCK_SIMPLE_PACKET:
        this.openBlock(4, MAX_BLOCK_BYTES);
        return this.expectBody("simpleHeader", 4);
      case BLOCK_INTERFACE:
        this.openBlock(8, MAX_BLOCK_BYTES);
        return this.expectBody("interface", this.bodyLeft);
      case BLOCK_SECTION:
        // Its length means nothing until the byte order is known.
        return this.expect("section", 8);
      default:
        this.openBlock(0, MAX_SKIPPED_BLOCK_BYTES);
        return this.skipToTrailer();
    }
  }

  private openBlock(leastBody: number, limit: number): void {
    const length = this.blockLength;
    if (length > limit) throw this.damaged(`a block claims ${length} bytes, and the limit is ${limit}`);
    // Some writers leave the padding out of the length, and Wireshark reads their files.
    this.bodyLeft = roundup2(length, 4) - BLOCK_HEADER_BYTES - TRAILER_BYTES;
    if (this.bodyLeft < leastBody) throw this.damaged(`a block of type ${this.blockType} has only ${length} bytes`);
  }

  private expectBody(state: State, length: number): void {
    this.bodyLeft -= length;
    this.expect(state, length);
  }

  private skipToTrailer(): void {
    this.expect("trailer", TRAILER_BYTES, this.bodyLeft);
  }

  private readTrailer(): void {
    const length = this.u32(0);
    if (roundup2(length, 4) !== roundup2(this.blockLength, 4)) {
      throw this.damaged(`a block's length is ${this.blockLength} at its start and ${length} at its end`);
    }
    if (this.packet !== null) this.deliver(this.packet);
    this.packet = null;
    this.opened = true;
    this.expect("block", BLOCK_HEADER_BYTES);
  }

  private readSection(): void {
    if (this.u32(0) !== BYTE_ORDER_MAGIC) {
      this.littleEndian = !this.littleEndian;
      this.blockLength = htobe32(this.blockLength);
    }
    if (this.u32(0) !== BYTE_ORDER_MAGIC) throw this.damaged("a section header has no byte-order magic");
    if (this.u16(4) !== 1) {
      throw new CaptureError(`pcapng version ${this.u16(4)}.${this.u16(6)} is not supported; version 1 is`);
    }
    this.interfaces = [];
    this.openBlock(16, MAX_BLOCK_BYTES);
    this.bodyLeft -= 8;
    this.skipToTrailer();
  }

  private readInterface(length: number): void {
    if (this.interfaces.length === MAX_SECTION_INTERFACES) {
      throw this.damaged(`a section has more interfaces than the limit of ${MAX_SECTION_INTERFACES}`);
    }
    let name: string | null = null;
    let resolution = MICROSECONDS;
    let offsetSeconds = 0;
    for (let option = 8; option < length && this.u16(option) !== OPT_ENDOFOPT;) {
      const [code, size, value] = [this.u16(option), this.u16(option + 2), option + 4];
      if (value + size > length) throw this.damaged(`option ${code} of an interface overruns its block`);
      if (code === IF_NAME) name = this.text(value, Math.min(size, MAX_NAME_BYTES));
      else if (code === IF_TSRESOL && size === 1) resolution = this.u8(value);
      else if (code === IF_TSOFFSET && size === 8) offsetSeconds = this.i64(value);
      option = value + roundup2(size, 4);
    }
    this.interfaces.push({
      source: { index: this.interfacesSeen++, name, linkType: this.u16(0) },
      snapLength: this.u32(4) || Infinity,
      clock: new TickClock(resolution, offsetSeconds),
      link: undefined,
    });
    this.skipToTrailer();
  }

  private readPacketHeader(): void {
    const { clock } = this.useInterface(this.blockType === BLOCK_ENHANCED_PACKET ? this.u32(0) : this.u16(0));
    clock.convert(this.u32(4), this.u32(8), this.time);
    this.wireLength = this.u32(16);
    this.expectPacket(this.u32(12));
  }

  private readSimpleHeader(): void {
    const { snapLength } = this.useInterface(0);
    this.time.seconds = this.time.nanoseconds = 0;
    this.wireLength = this.u32(0);
    this.expectPacket(Math.min(this.wireLength, snapLength));
  }

  private useInterface(id: number): Interface {
    if (id >= this.interfaces.length) throw this.damaged(`a packet is on interface ${id}, which is not described`);
    const used = this.interfaces[id];
    if (used.link === undefined) used.link = linkLayerOf(used.source.linkType, `frame ${this.frames + 1}: `);
    this.packetInterface = id;
    return used;
  }

  private expectPacket(length: number): void {
    this.checkFrameLength(length);
    if (length > this.bodyLeft) throw this.damaged(`a packet claims ${length} bytes in a block of ${this.blockLength}`);
    this.expectBody("packet", length);
  }

  private readPacket(length: number): void {
    const { source, link } = this.interfaces[this.packetInterface];
    this.packet = this.record(source, link ?? null, length, this.wireLength);
    this.skipToTrailer();
  }

  private text(at: number, length: number): string {
    return new TextDecoder().decode(this.slice(at, length)).split("\0")[0];
  }

  private i64(at: number): number {
    const [low, high] = this.littleEndian ? [at, at + 4] : [at + 4, at];
    return (this.u32(high) | 0) * 2 ** 32 + this.u32(low);
  }
}
