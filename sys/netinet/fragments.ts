/** Cuts IPv4 frames into fragments, and joins them again, as plain bytes. */

import { be16dec, be16enc, toHex } from "../libkern/bytes";
import { fillIpChecksum } from "./frameChecksums";
import { type FrameLayout, parseFrame } from "./frameLayout";
import { IP_MAXPACKET, IP_MF, ipAt } from "./ip";

/** Gives a frame, whose IP header is at `l3`, the length that it has and the fragment field `off`. */
function restamp(frame: Uint8Array, l3: number, off: number): Uint8Array {
  be16enc(frame, l3 + ipAt.len, frame.length - l3);
  be16enc(frame, l3 + ipAt.off, off);
  fillIpChecksum(parseFrame(frame));
  return frame;
}

/** `frame` must be a whole IPv4 packet. If that fits `mtu`, the frame itself is the one result. */
export function fragmentFrame(frame: Uint8Array, mtu: number): Uint8Array[] {
  const { l3, ipPayload, ipEnd } = parseFrame(frame);
  if (ipEnd - l3 <= mtu) return [frame];
  const step = Math.max((mtu - (ipPayload - l3)) & ~7, 8);
  const fragments: Uint8Array[] = [];
  for (let at = ipPayload; at < ipEnd; at += step) {
    const data = frame.subarray(at, Math.min(at + step, ipEnd));
    const fragment = new Uint8Array(ipPayload + data.length);
    fragment.set(frame.subarray(0, ipPayload));
    fragment.set(data, ipPayload);
    fragments.push(restamp(fragment, l3, ((at - ipPayload) / 8) | (at + step < ipEnd ? IP_MF : 0)));
  }
  return fragments;
}

/** When one more datagram begins, the oldest is given up. */
const MAX_DATAGRAMS = 64;

class Datagram {
  /** The headers of the first fragment, and where IP's begins. */
  headers: Uint8Array | null = null;
  l3 = 0;
  readonly pieces = new Map<number, Uint8Array>();
  received = 0;
  /** Known once the last fragment has come. */
  length = -1;
  longestFragment = 0;

  constructor(readonly expires: number) {}

  /** Null if the pieces overlap or overrun. */
  join(headers: Uint8Array): Uint8Array | null {
    if (headers.length - this.l3 + this.length > IP_MAXPACKET || this.received !== this.length) return null;
    const frame = new Uint8Array(headers.length + this.length);
    frame.set(headers);
    for (let offset = 0; offset < this.length;) {
      const piece = this.pieces.get(offset);
      if (piece === undefined) return null;
      frame.set(piece, headers.length + offset);
      offset += piece.length;
    }
    return restamp(frame, this.l3, 0);
  }
}

export interface Reassembled {
  readonly frame: Uint8Array;
  /** The length of the longest IP packet among the fragments. */
  readonly mtu: number;
}

export class Reassembler {
  private readonly datagrams = new Map<string, Datagram>();

  /** `lifetime` is in the unit of the times given to `add`. */
  constructor(private readonly lifetime = Infinity) {}

  /** Copies an IPv4 fragment that has no problem. Returns the whole packet once there is one. */
  add(fragment: FrameLayout, now = 0): Reassembled | null {
    const { bytes, start, l3, ipPayload, ipEnd, fragmentOffset } = fragment;
    const addresses = toHex(bytes.subarray(l3 + ipAt.src, l3 + ipAt.dst + 4));
    const key = `${addresses} ${fragment.protocol} ${be16dec(bytes, l3 + ipAt.id)}`;
    const datagram = this.find(key, now);
    if (ipEnd === ipPayload || datagram.pieces.has(fragmentOffset)) return null;

    // Not slice(), which shares the memory of a Node Buffer.
    datagram.pieces.set(fragmentOffset, new Uint8Array(bytes.subarray(ipPayload, ipEnd)));
    datagram.received += ipEnd - ipPayload;
    datagram.longestFragment = Math.max(datagram.longestFragment, ipEnd - l3);
    if (!fragment.moreFragments) datagram.length = fragmentOffset + ipEnd - ipPayload;
    if (fragmentOffset === 0) {
      datagram.headers = new Uint8Array(bytes.subarray(start, ipPayload));
      datagram.l3 = l3 - start;
    }
    if (datagram.received < (datagram.length < 0 ? IP_MAXPACKET : datagram.length)) return null;

    this.datagrams.delete(key);
    const frame = datagram.headers === null ? null : datagram.join(datagram.headers);
    return frame === null ? null : { frame, mtu: datagram.longestFragment };
  }

  private find(key: string, now: number): Datagram {
    const { datagrams } = this;
    const known = datagrams.get(key);
    if (known !== undefined && known.expires > now) return known;
    datagrams.delete(key);
    for (const oldest of datagrams.keys()) {
      if (datagrams.size < MAX_DATAGRAMS) break;
      datagrams.delete(oldest);
    }
    const datagram = new Datagram(now + this.lifetime);
    datagrams.set(key, datagram);
    return datagram;
  }
}
