/** What the verifier knows of a frame before it is sent. It reads frames with the host's parser, not the device's. */

import { ETHER_HDR_LEN } from "../../sys/net/ethernet";
import { verifyIpChecksum, verifyL4Checksum } from "../../sys/netinet/frameChecksums";
import { type FrameLayout, parseFrame } from "../../sys/netinet/frameLayout";
import { IPPROTO_TCP, IPPROTO_UDP } from "../../sys/netinet/in";
import { ip6_hdr, ip6At } from "../../sys/netinet/ip6";
import { viewOf } from "../capture/formats";
import type { CaptureRecord } from "../capture/record";

const PORTS_LENGTH = 4;

const Lane = { PLAIN: 0, CUT_SHORT: 1, NOT_FOR_LRO: 2, EXTENDED: 3 } as const;

/** Two 32-bit hashes, so that the flows of a window practically never collide. */
const hash = new Int32Array(2);

function mix(bytes: Uint8Array, from: number, length: number): void {
  let a = hash[0];
  let b = hash[1];
  for (let at = from; at < from + length; at++) {
    a = Math.imul(a ^ bytes[at], 0x01000193);
    b = Math.imul(b ^ bytes[at], 0x5bd1e995);
    b ^= b >>> 15;
  }
  hash[0] = a;
  hash[1] = b;
}

function startHash(seed: number): void {
  hash[0] = hash[1] = seed ^ 0x811c9dc5;
}

/** 52 bits. */
function hashValue(): number {
  return (hash[0] >>> 12) * 2 ** 32 + (hash[1] >>> 0);
}

/** Names one direction of a conversation: by IP addresses, protocol and ports, or else by the Ethernet header. */
export function flowOf(frame: FrameLayout): number {
  const { bytes, protocol } = frame;
  startHash((frame.vlanTags << 17) | (frame.isFragment ? 1 << 16 : 0) | ((protocol & 0xff) << 8));
  if (frame.ipVersion === 0) {
    mix(bytes, 0, Math.min(frame.end, ETHER_HDR_LEN));
  } else {
    mix(bytes, frame.source, 2 * frame.addressLength);
    const hasPorts = frame.l4 >= 0 && !frame.isFragment && (protocol === IPPROTO_TCP || protocol === IPPROTO_UDP);
    if (hasPorts) mix(bytes, frame.l4, PORTS_LENGTH);
  }
  return hashValue();
}

export class CapturedFrame {
  readonly bytes: Uint8Array;
  readonly view: DataView;
  readonly layout: FrameLayout;
  readonly flow: number;
  private isBad: boolean | null = null;

  constructor(readonly record: CaptureRecord) {
    this.bytes = record.frame;
    this.view = viewOf(record.frame);
    this.layout = parseFrame(record.frame);
    this.flow = flowOf(this.layout);
  }

  /** The transport checksum of a frame that is still on a source route is not for this hop to judge. */
  get hasBadChecksum(): boolean {
    const { layout } = this;
    return (this.isBad ??=
      verifyIpChecksum(layout) === "bad" || (!this.isSourceRouted && verifyL4Checksum(layout) === "bad"));
  }

  /**
   * On receive, a flow keeps its order only within a lane. RSS may fail to find the ports of a frame that is cut
   * short, malformed or has extension headers, and so give it another queue. And the driver passes a segment with a
   * bad checksum straight up, while LRO still holds earlier ones.
   */
  receiveLane(withLro: boolean): number {
    const { layout, bytes } = this;
    if (layout.ipVersion === 0) return Lane.PLAIN;
    if (layout.problem === "truncated" || layout.lengthOmitted) return Lane.CUT_SHORT;
    const hasSlack = layout.l4 >= 0 && layout.l4End !== layout.ipEnd;
    if (layout.problem === "malformed" || hasSlack || this.isSourceRouted) return -this.record.number;
    if (layout.ipVersion === 6 && layout.hasOptions && !layout.isFragment) {
      const extensions = layout.l3 + ip6_hdr.size;
      startHash(bytes[layout.l3 + ip6At.nxt] << 8);
      mix(bytes, extensions, layout.ipPayload - extensions);
      return Lane.EXTENDED + hashValue();
    }
    return withLro && layout.protocol === IPPROTO_TCP && this.hasBadChecksum ? Lane.NOT_FOR_LRO : Lane.PLAIN;
  }

  private get isSourceRouted(): boolean {
    const { layout } = this;
    return layout.destination !== layout.source + layout.addressLength;
  }
}
