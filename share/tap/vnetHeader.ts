/** struct virtio_net_hdr, by which a TAP interface and its reader ask each other for offloads. */

import { defineStruct } from "../../sys/libkern/struct";

/** In the host's byte order, which is little-endian wherever koffi runs. */
export const virtio_net_hdr = defineStruct(10, {
  flags: "u8",
  gso_type: "u8",
  hdr_len: "u16",
  gso_size: "u16",
  csum_start: "u16",
  csum_offset: "u16",
});

export const VIRTIO_NET_HDR_F_NEEDS_CSUM = 1;
export const VIRTIO_NET_HDR_F_DATA_VALID = 2;

export const VIRTIO_NET_HDR_GSO_NONE = 0;
export const VIRTIO_NET_HDR_GSO_TCPV4 = 1;
export const VIRTIO_NET_HDR_GSO_TCPV6 = 4;
