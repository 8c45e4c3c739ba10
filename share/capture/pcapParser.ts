/** Classic pcap, as in pcap-savefile(5). */

import { htobe32 } from "../../sys/libkern/endian";
import { LINKTYPE_ETHERNET, PCAP_MAGIC, PCAP_MAGIC_MODIFIED, PCAP_MAGIC_NANO } from "./formats";
import { type LinkLayer, linkLayerOf } from "./linkLayer";
import { Parser } from "./parser";
import { CaptureError, type CaptureInterface } from "./record";

type State = "header" | "linkType" | "packet";

const MAGICS = [PCAP_MAGIC, PCAP_MAGIC_NANO, PCAP_MAGIC_MODIFIED];
/** A packet's header, and also the part of the file's header that comes before the snap length and link type. */
const HEADER_BYTES = 16;
const MODIFIED_EXTRA_BYTES = 8;

/** In either byte order. */
export function isPcapMagic(word: number): boolean {
  return MAGICS.includes(word) || MAGICS.includes(htobe32(word));
}

export class PcapParser extends Parser<State> {
  private magic = PCAP_MAGIC;
  private minorVersion = 4;
  private source: CaptureInterface = { index: -1, name: null, linkType: LINKTYPE_ETHERNET };
  private link: LinkLayer | null = null;
  private wireLength = 0;

  constructor() {
    super("pcap", "header", HEADER_BYTES);
  }

  protected mayEndAt(state: State): boolean {
    return state === "header";
  }

  protected step(state: State, length: number): void {
    if (state === "packet") {
      this.deliver(this.record(this.source, this.link, length, this.wireLength));
      this.expect("header", HEADER_BYTES);
    } else if (state === "linkType") this.readLinkType();
    else if (!this.opened || this.startsAnotherFile()) this.readFileHeader();
    else this.readPacketHeader();
  }

  /** Files joined with cat(1). Taken for a packet, the second one's header would be an empty one. */
  private startsAnotherFile(): boolean {
    return this.u32(12) === 0 && isPcapMagic(this.u32(0));
  }

  private readFileHeader(): void {
    if (!MAGICS.includes(this.u32(0))) this.littleEndian = !this.littleEndian;
    this.magic = this.u32(0);
    this.minorVersion = this.u16(6);
    if (this.u16(4) !== 2) {
      throw new CaptureError(`pcap version ${this.u16(4)}.${this.minorVersion} is not supported; version 2 is`);
    }
    this.expect("linkType", 8);
  }

  private readLinkType(): void {
    // The upper half tells of an FCS, which stays on the frame just as an undeclared one must.
    const linkType = this.u32(4) & 0xffff;
    this.link = linkLayerOf(linkType);
    this.source = { index: this.source.index + 1, name: null, linkType };
    this.opened = true;
    this.expect("header", HEADER_BYTES);
  }

  private readPacketHeader(): void {
    // The two lengths changed places during version 2.3.
    const swapped = this.minorVersion < 3 || (this.minorVersion === 3 && this.u32(8) > this.u32(12));
    const length = this.u32(swapped ? 12 : 8);
    this.checkFrameLength(length);
    this.wireLength = this.u32(swapped ? 8 : 12);

    const nanoseconds = this.u32(4) * (this.magic === PCAP_MAGIC_NANO ? 1 : 1000);
    const carry = Math.floor(nanoseconds / 1e9);
    this.time.seconds = this.u32(0) + carry;
    this.time.nanoseconds = nanoseconds - carry * 1e9;
    this.expect("packet", length, this.magic === PCAP_MAGIC_MODIFIED ? MODIFIED_EXTRA_BYTES : 0);
  }
}
