/** Sends ready-made frames as FreeBSD's TCP and UDP would: leaving to the device whatever if_hwassist offers. */

import { M_PKTHDR, type mbuf } from "../kern/mbuf";
import { chainFromBytes } from "../kern/mbufBytes";
import { CSUM_IP, CSUM_IP6_TCP, CSUM_IP6_TSO, CSUM_IP6_UDP, CSUM_IP_TCP, CSUM_IP_TSO } from "../kern/mbufFlags";
import { CSUM_IP_UDP, CSUM_TSO, M_HASHTYPE_OPAQUE } from "../kern/mbufFlags";
import { be16dec, be16enc, be32dec, be32enc, copyBytes } from "../libkern/bytes";
import { EMSGSIZE, type errno_t } from "../libkern/errno";
import { howmany, MJUMPAGESIZE } from "../libkern/param";
import { if_transmit, type if_t } from "../net/ifnet";
import { fillIpChecksum, fillL4Checksum, l4ChecksumAt, omitsL4Checksum, seedL4Checksum } from "./frameChecksums";
import { FrameLayout } from "./frameLayout";
import { IPPROTO_HOPOPTS, IPPROTO_TCP, IPPROTO_UDP } from "./in";
import { ip, IP_MAXPACKET, ipAt } from "./ip";
import { ip6_hdr, ip6At } from "./ip6";
import { tcpAt, TH_CWR, TH_FIN, TH_PUSH, TH_RST, TH_SYN, TH_URG } from "./tcp";

/** The longest frame taken: 256 KiB of data, and room for its headers. */
export const MAX_OFFLOAD_FRAME = 257 * 1024;

const IP6OPT_JUMBO = 0xc2;
const JUMBO_HEADER_LENGTH = 8;

/** The packet being built. The caller's bytes are never changed. */
const scratch = new Uint8Array(MAX_OFFLOAD_FRAME);

/**
 * Whole TCP and UDP packets get their checksums, right even if they were wrong, from the device or else in software.
 * TCP with more data than the MSS is cut up: into TSO packets within the interface's limits, or else into segments.
 * Anything else (a tagged, fragmented or damaged frame, UDP with no checksum) goes out as it is.
 */
export class OffloadSender {
  /** The most TCP data in a segment. 0, or more than the MTU allows, means all that the MTU allows. */
  mss = 0;
  /** Null leaves the choice of queue to the driver. */
  flowid: number | null = null;

  /** Of the last `send`: the packets that the driver accepted, and the frames that they make on the wire. */
  packets = 0;
  segments = 0;

  private readonly frame = new FrameLayout();
  private readonly packet = new FrameLayout();

  constructor(private readonly ifp: if_t) {}

  /** Stops at the driver's first error, and returns it. A frame over MAX_OFFLOAD_FRAME gives EMSGSIZE. */
  send(bytes: Uint8Array, start = 0, length = bytes.length - start): errno_t {
    this.packets = this.segments = 0;
    if (length > MAX_OFFLOAD_FRAME) return EMSGSIZE;
    const frame = this.frame.parse(bytes, start, length);
    const isTcp = frame.protocol === IPPROTO_TCP;
    const isOurs = frame.isWholeMessage && frame.vlanTags === 0 && (isTcp || frame.protocol === IPPROTO_UDP);
    if (!isOurs || omitsL4Checksum(frame) || (frame.lengthOmitted && !isTcp)) {
      return this.sendAsIs(bytes, start, length);
    }

    if (isTcp) {
      const room = this.ifp.if_mtu - (frame.payload - frame.l3 - this.jumboHeaderLength());
      const mss = this.mss > 0 ? Math.min(this.mss, room) : room;
      const mayCut = mss > 0 && (bytes[frame.l4 + tcpAt.flags] & (TH_SYN | TH_RST)) === 0;
      if (mayCut && (frame.payloadLength > mss || frame.lengthOmitted)) return this.sendInPieces(mss);
    }
    copyBytes(bytes, start, scratch, 0, length);
    return this.transmit(this.checksummed(length, length), 1);
  }

  /** Sends a frame unchanged, and asks the device for nothing. */
  sendAsIs(bytes: Uint8Array, start = 0, length = bytes.length - start): errno_t {
    this.packets = this.segments = 0;
    return this.transmit(chainFromBytes(bytes, start, length), 1);
  }

  /** Linux marks TCP packets over 64 KiB with a hop-by-hop header that is not meant for the wire. */
  private jumboHeaderLength(): number {
    const { bytes, l3, lengthOmitted, ipVersion } = this.frame;
    if (ipVersion !== 6 || !lengthOmitted || bytes[l3 + ip6At.nxt] !== IPPROTO_HOPOPTS) return 0;
    return be16dec(bytes, l3 + ip6_hdr.size + 1) === IP6OPT_JUMBO ? JUMBO_HEADER_LENGTH : 0;
  }

  /** The size of a TSO packet's data mbufs. A socket buffer holds pages. */
  private get pieceSize(): number {
    return Math.min(this.ifp.if_hw_tsomaxsegsize || Infinity, MJUMPAGESIZE);
  }

  /** The most data in one packet, whose headers are `headerLength` bytes: a multiple of `mss`. */
  private burstLength(headerLength: number, mss: number): number {
    const { ifp, frame } = this;
    const needed = frame.ipVersion === 6 ? CSUM_IP6_TSO | CSUM_IP6_TCP : CSUM_IP_TSO | CSUM_IP_TCP;
    const hasOptions = frame.l4 - frame.l3 - this.jumboHeaderLength() > (frame.ipVersion === 6 ? ip6_hdr : ip).size;
    const isUrgent = (frame.bytes[frame.l4 + tcpAt.flags] & TH_URG) !== 0;
    if ((ifp.if_hwassist & needed) !== needed || isUrgent || hasOptions) return mss;
    // The headers take one of the mbufs.
    const bySize = Math.min(ifp.if_hw_tsomax || Infinity, IP_MAXPACKET) - headerLength;
    const byCount = ((ifp.if_hw_tsomaxsegcount || Infinity) - 1) * this.pieceSize;
    return Math.max(Math.floor(Math.min(bySize, byCount) / mss), 1) * mss;
  }

  private sendInPieces(mss: number): errno_t {
    const { bytes, start, payload, payloadLength } = this.frame;
    const headerLength = payload - start - this.jumboHeaderLength();
    const burst = this.burstLength(headerLength, mss);
    let done = 0;
    do {
      const length = Math.min(burst, payloadLength - done);
      this.writeHeaders(headerLength, done, length);
      if (length <= mss) copyBytes(bytes, payload + done, scratch, headerLength, length);
      const m =
        length <= mss
          ? this.checksummed(headerLength + length, headerLength + length)
          : this.tsoPacket(headerLength, payload + done, length, mss);
      const error = this.transmit(m, Math.max(howmany(length, mss), 1));
      if (error !== 0) return error;
      done += length;
    } while (done < payloadLength);
    return 0;
  }

  /** The headers of the packet that carries `length` bytes of the frame's data, from `offset` on. */
  private writeHeaders(headerLength: number, offset: number, length: number): void {
    const { frame } = this;
    const { bytes, start } = frame;
    const l3 = frame.l3 - start;
    const skipped = this.jumboHeaderLength();
    const th = frame.l4 - start - skipped;
    copyBytes(bytes, start, scratch, 0, headerLength);
    if (skipped > 0) {
      const after = l3 + ip6_hdr.size;
      scratch[l3 + ip6At.nxt] = scratch[after];
      copyBytes(bytes, start + after + skipped, scratch, after, headerLength - after);
    }

    if (frame.ipVersion === 6) {
      be16enc(scratch, l3 + ip6At.plen, headerLength + length - l3 - ip6_hdr.size);
    } else {
      be16enc(scratch, l3 + ipAt.len, headerLength + length - l3);
      be16enc(scratch, l3 + ipAt.id, be16dec(scratch, l3 + ipAt.id) + this.segments);
    }
    be32enc(scratch, th + tcpAt.seq, be32dec(scratch, th + tcpAt.seq) + offset);
    if (offset + length < frame.payloadLength) scratch[th + tcpAt.flags] &= ~(TH_FIN | TH_PUSH);
    if (offset === 0) return;
    scratch[th + tcpAt.flags] &= ~TH_CWR;
    if ((scratch[th + tcpAt.flags] & TH_URG) === 0) return;
    const urgent = Math.max(be16dec(scratch, th + tcpAt.urp) - offset, 0);
    be16enc(scratch, th + tcpAt.urp, urgent);
    if (urgent === 0) scratch[th + tcpAt.flags] &= ~TH_URG;
  }

  /** The CSUM_ flag under which a device could finish the packet's transport checksum, or 0. */
  private checksumFlag(): number {
    const { packet } = this;
    // A device sums to the end of the frame, so only zeros may follow the message.
    for (let at = packet.l4End; at < packet.end; at++) if (scratch[at] !== 0) return 0;
    const isTcp = packet.protocol === IPPROTO_TCP;
    if (packet.ipVersion === 4) return isTcp ? CSUM_IP_TCP : CSUM_IP_UDP;
    return packet.hasOptions ? 0 : isTcp ? CSUM_IP6_TCP : CSUM_IP6_UDP;
  }

  /** Makes mbufs of the first `present` bytes of a packet of `length`, which `scratch` holds. */
  private checksummed(length: number, present: number): mbuf {
    const packet = this.packet.parse(scratch, 0, length);
    const flags = this.ifp.if_hwassist & (this.checksumFlag() | (packet.ipVersion === 4 ? CSUM_IP : 0));
    if ((flags & CSUM_IP) !== 0) be16enc(scratch, packet.l3 + ipAt.sum, 0);
    else fillIpChecksum(packet);
    if ((flags & ~CSUM_IP) !== 0) seedL4Checksum(packet);
    else fillL4Checksum(packet);

    const m = chainFromBytes(scratch, 0, present);
    m.m_pkthdr.csum_flags = flags;
    if ((flags & ~CSUM_IP) !== 0) m.m_pkthdr.csum_data = l4ChecksumAt(packet) - packet.l4;
    return m;
  }

  /** The device does the sums, so the data need not pass through `scratch`. It comes from the frame, at `from`. */
  private tsoPacket(headerLength: number, from: number, length: number, mss: number): mbuf {
    const m = this.checksummed(headerLength + length, headerLength);
    m.m_next = chainFromBytes(this.frame.bytes, from, length, this.pieceSize);
    m.m_next.m_flags &= ~M_PKTHDR;
    m.m_pkthdr.len += length;
    m.m_pkthdr.csum_flags |= CSUM_TSO;
    m.m_pkthdr.tso_segsz = mss;
    return m;
  }

  private transmit(m: mbuf, segments: number): errno_t {
    if (this.flowid !== null) {
      m.m_pkthdr.flowid = this.flowid;
      m.m_pkthdr.rsstype = M_HASHTYPE_OPAQUE;
    }
    const error = if_transmit(this.ifp, m);
    if (error !== 0) return error;
    this.packets++;
    this.segments += segments;
    return 0;
  }
}
