/** Linux's network stack in the place of FreeBSD's: its offload requests become mbuf flags, and back. */

import type { mbuf } from "../../sys/kern/mbuf";
import { readChain } from "../../sys/kern/mbufBytes";
import { CSUM_DATA_VALID } from "../../sys/kern/mbufFlags";
import { be16enc } from "../../sys/libkern/bytes";
import { sumBytes } from "../../sys/libkern/checksum";
import type { errno_t } from "../../sys/libkern/errno";
import { seedL4Checksum } from "../../sys/netinet/frameChecksums";
import { FrameLayout } from "../../sys/netinet/frameLayout";
import { IPPROTO_TCP, IPPROTO_UDP } from "../../sys/netinet/in";
import type { OffloadSender } from "../../sys/netinet/offload";
import { tcpAt } from "../../sys/netinet/tcp";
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

/** Room for a header and the longest frame, with a view of the header. */
export class StackBuffer {
  readonly bytes = new Uint8Array(TAP_BUFFER_SIZE);
  readonly header = virtio_net_hdr.view(new DataView(this.bytes.buffer), 0);
  readonly layout = new FrameLayout();
}

/** The same for every frame of a flow, so that a flow keeps to one queue. */
function flowOf({ bytes, ipVersion, source, destination, addressLength, l4, protocol }: FrameLayout): number {
  if (ipVersion === 0) return 0;
  const hasPorts = l4 >= 0 && (protocol === IPPROTO_TCP || protocol === IPPROTO_UDP);
  const addresses = sumBytes(bytes, source, addressLength, sumBytes(bytes, destination, addressLength));
  return Math.imul(hasPorts ? sumBytes(bytes, l4, 4, addresses) : addresses, 0x9e3779b1) >>> 16;
}

/** Hands the driver what the host wrote into the first `length` bytes of `buffer`. */
export function transmitFromHost(
  sender: OffloadSender,
  { bytes, header, layout }: StackBuffer,
  length: number,
): errno_t {
  const frame = layout.parse(bytes, FRAME_START, length - FRAME_START);
  sender.flowid = flowOf(frame);

  if ((header.flags & VIRTIO_NET_HDR_F_NEEDS_CSUM) !== 0) {
    const start = FRAME_START + header.csum_start;
    const isTcpOrUdp = frame.protocol === IPPROTO_TCP || frame.protocol === IPPROTO_UDP;
    if (isTcpOrUdp && frame.isWholeMessage && frame.l4 === start) {
      sender.mss = header.gso_type === VIRTIO_NET_HDR_GSO_NONE ? 0 : header.gso_size;
      return sender.send(bytes, FRAME_START, length - FRAME_START);
    }
    // Linux can ask for a checksum anywhere, as inside a tunnel. FreeBSD would not leave that to this driver.
    be16enc(bytes, start + header.csum_offset, sumBytes(bytes, start, length - start) ^ 0xffff || 0xffff);
  }
  return sender.sendAsIs(bytes, FRAME_START, length - FRAME_START);
}

/**
 * Copies a received packet into `buffer` for the host, and returns the bytes to write.
 * A packet longer than `wireLength`, the longest frame that the wire has carried, must have been merged. It goes up
 * whole, with what the host needs to cut it again should it forward it.
 */
export function packForHost(m: mbuf, { bytes, header, layout }: StackBuffer, wireLength: number): number {
  const { len, csum_flags } = m.m_pkthdr;
  readChain(m, 0, bytes, FRAME_START, len);
  header.zero();
  if ((csum_flags & CSUM_DATA_VALID) !== 0) header.flags = VIRTIO_NET_HDR_F_DATA_VALID;

  if (len > wireLength && layout.parse(bytes, FRAME_START, len).protocol === IPPROTO_TCP && layout.isWholeMessage) {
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
