/** Linux's network stack in the place of FreeBSD's: its offload requests become mbuf flags, and back. */

import type { mbuf } from "../../sys/kern/mbuf";
import { readChain } from "../../sys/kern/mbufBytes";
import { CSUM_DATA_VALID } from "../../sys/kern/mbufFlags";
import { be16enc } from "../../sys/libkern/bytes";
import { sumBytes } from "../../sys/libkern/checksum";
import { howmany, PAGE_SIZE } from "../../sys/libkern/param";
import { ETHER_HDR_LEN, ETHER_VLAN_ENCAP_LEN } from "../../sys/net/ethernet";
import { seedL4Checksum } from "../../sys/netinet/frameChecksums";
import { FrameLayout } from "../../sys/netinet/frameLayout";
import { IPPROTO_TCP, IPPROTO_UDP } from "../../sys/netinet/in";
import type { OffloadSender } from "../../sys/netinet/offload";
import { tcpAt } from "../../sys/netinet/tcp";
import { allocatePages, memory, memoryView } from "../../sys/vm/memory";
import { TAP_BUFFER_SIZE } from "./tapDevice";
import {
  virtio_net_hdr,
  VIRTIO_NET_HDR_F_DATA_VALID,
  VIRTIO_NET_HDR_F_NEEDS_CSUM,
  VIRTIO_NET_HDR_GSO_NONE,
  VIRTIO_NET_HDR_GSO_TCPV4,
  VIRTIO_NET_HDR_GSO_TCPV6,
} from "./vnetHeader";

const FRAME_START = virtio_net_hdr.size;
/** How many values `flowOf` has. */
const FLOWS = 2 ** 16;

/** Room for the longest frame. It lies in the machine's memory, where bytes are quickest to sum and to move. */
export function frameBuffer(): Uint8Array {
  const start = allocatePages(howmany(TAP_BUFFER_SIZE, PAGE_SIZE), true);
  return memory.subarray(start, start + TAP_BUFFER_SIZE);
}

/** Room for a header and the longest frame, with a view of the header. */
export class StackBuffer {
  readonly bytes = frameBuffer();
  readonly header = virtio_net_hdr.view(memoryView, this.bytes.byteOffset);
  readonly layout = new FrameLayout();
}

/** The same for every frame of a flow, so that a flow keeps to one queue. */
function flowOf({ bytes, ipVersion, source, destination, addressLength, l4, protocol }: FrameLayout): number {
  if (ipVersion === 0) return 0;
  const hasPorts = l4 >= 0 && (protocol === IPPROTO_TCP || protocol === IPPROTO_UDP);
  const addresses = sumBytes(bytes, source, addressLength, sumBytes(bytes, destination, addressLength));
  return Math.imul(hasPorts ? sumBytes(bytes, l4, 4, addresses) : addresses, 0x9e3779b1) >>> 16;
}

/** The longest TCP frame that the wire has carried in each flow. An mbuf does not say how long its segments were. */
export class WireLengths {
  private readonly longest = new Uint16Array(FLOWS);
  private readonly layout = new FrameLayout();

  note(bytes: Uint8Array, length: number): void {
    if (this.layout.parse(bytes, 0, length).protocol !== IPPROTO_TCP) return;
    const flow = flowOf(this.layout);
    if (length > this.longest[flow]) this.longest[flow] = length;
  }

  of(frame: FrameLayout): number {
    return this.longest[flowOf(frame)];
  }
}

/**
 * Hands the driver what the host wrote into the first `length` bytes of `buffer`.
 * Returns false for a packet over `mtu` that cannot be cut, which FreeBSD's stack would never give a driver.
 */
export function transmitFromHost(sender: OffloadSender, mtu: number, buffer: StackBuffer, length: number): boolean {
  const { bytes, header, layout } = buffer;
  const frame = layout.parse(bytes, FRAME_START, length - FRAME_START);
  const needsChecksum = (header.flags & VIRTIO_NET_HDR_F_NEEDS_CSUM) !== 0;
  const start = FRAME_START + header.csum_start;
  const isTcp = frame.protocol === IPPROTO_TCP;
  const isOrdinary = (isTcp || frame.protocol === IPPROTO_UDP) && frame.isWholeMessage && frame.vlanTags === 0;
  const offloads = needsChecksum && isOrdinary && frame.l4 === start;
  const longest = ETHER_HDR_LEN + frame.vlanTags * ETHER_VLAN_ENCAP_LEN + mtu;
  if (length - FRAME_START > longest && !(offloads && isTcp)) return false;

  sender.flowid = flowOf(frame);
  if (offloads) {
    sender.mss = header.gso_type === VIRTIO_NET_HDR_GSO_NONE ? 0 : header.gso_size;
    sender.send(bytes, FRAME_START, length - FRAME_START);
    return true;
  }
  // Linux can ask for a checksum anywhere, as inside a tunnel or behind a tag. FreeBSD would do that one itself.
  if (needsChecksum)
    be16enc(bytes, start + header.csum_offset, sumBytes(bytes, start, length - start) ^ 0xffff || 0xffff);
  sender.sendAsIs(bytes, FRAME_START, length - FRAME_START);
  return true;
}

/**
 * Copies a received packet into `buffer` for the host, and returns the bytes to write.
 * A packet longer than any of its flow on the wire must have been merged. It goes up whole,
 * with what the host needs to cut it again should it forward it.
 */
export function packForHost(m: mbuf, { bytes, header, layout }: StackBuffer, wireLengths: WireLengths): number {
  const { len, csum_flags } = m.m_pkthdr;
  readChain(m, 0, bytes, FRAME_START, len);
  header.zero();
  if ((csum_flags & CSUM_DATA_VALID) !== 0) header.flags = VIRTIO_NET_HDR_F_DATA_VALID;

  const isTcp = layout.parse(bytes, FRAME_START, len).protocol === IPPROTO_TCP && layout.isWholeMessage;
  const wireLength = isTcp ? wireLengths.of(layout) : len;
  if (len > wireLength) {
    // Only segments with good checksums are merged. Linux wants such a packet as if its own were still to be done.
    seedL4Checksum(layout);
    header.flags = VIRTIO_NET_HDR_F_NEEDS_CSUM;
    header.csum_start = layout.l4 - FRAME_START;
    header.csum_offset = tcpAt.sum;
    header.gso_type = layout.ipVersion === 6 ? VIRTIO_NET_HDR_GSO_TCPV6 : VIRTIO_NET_HDR_GSO_TCPV4;
    header.hdr_len = layout.payload - FRAME_START;
    header.gso_size = wireLength - header.hdr_len;
  }
  return FRAME_START + len;
}
