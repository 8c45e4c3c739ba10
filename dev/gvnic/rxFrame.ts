/** A received frame in the card's memory, with all that the device has found out about it. */

import { foldSum, sumBytes } from "../../sys/libkern/checksum";
import type { Chip } from "./chip";
import { ETHERNET_BYTES, FrameHeaders, PROTOCOL_ICMP, PROTOCOL_NONE, PROTOCOL_UDP, Udp } from "./frameHeaders";

export class RxFrame {
  readonly headers: FrameHeaders;
  length = 0;
  /** As a signed 32-bit number. */
  hash = 0;
  /** Whether the checksums were verified, for good or ill. */
  checked = false;
  badIpChecksum = false;
  badL4Checksum = false;
  /** The payload of the first segment of a merged frame, or else 0. */
  segmentLength = 0;
  /** The sum of the L4 header and payload. */
  private l4Sum = 0;

  constructor(
    private readonly chip: Chip,
    /** Its offset in the card's memory. */
    readonly start: number,
  ) {
    this.headers = new FrameHeaders(chip.view);
  }

  get isGood(): boolean {
    return this.checked && !this.badIpChecksum && !this.badL4Checksum;
  }

  verifyChecksums(): void {
    const { headers, start, chip } = this;
    const { ipVersion, protocol, l4, end } = headers;
    this.checked = ipVersion !== 0 && !headers.inTransit;
    this.badIpChecksum = ipVersion === 4 && headers.ipHeaderSum(start) !== 0xffff;
    this.badL4Checksum = false;
    if (!this.checked || protocol === PROTOCOL_NONE) return;

    this.l4Sum = sumBytes(chip.ram, start + l4, end - l4);
    if (protocol === PROTOCOL_UDP && chip.view.getUint16(start + l4 + Udp.CHECKSUM) === 0) {
      // No checksum at all, which only IPv4 allows.
      this.badL4Checksum = ipVersion === 6;
    } else {
      const pseudoHeader = protocol === PROTOCOL_ICMP ? 0 : headers.pseudoHeaderSum(start, end - l4);
      this.badL4Checksum = foldSum(this.l4Sum + pseudoHeader) !== 0xffff;
    }
  }

  withholdChecksums(): void {
    this.checked = this.badIpChecksum = this.badL4Checksum = false;
  }

  /** The sum of every byte after the Ethernet header, for a good TCP or UDP frame. */
  sumAfterEthernet(): number {
    const { ram } = this.chip;
    const { ipVersion, l4, end } = this.headers;
    const from = this.start + ETHERNET_BYTES;
    if (end !== this.length) return sumBytes(ram, from, this.length - ETHERNET_BYTES);
    // A good IPv4 header sums to zero.
    return ipVersion === 4 ? this.l4Sum : sumBytes(ram, from, l4 - ETHERNET_BYTES, this.l4Sum);
  }
}
