/** The checksum flags and hash types of an mbuf's packet header. */

// Work that an outgoing packet leaves to the hardware.
export const CSUM_IP = 0x0001;
export const CSUM_IP_UDP = 0x0002;
export const CSUM_IP_TCP = 0x0004;
export const CSUM_IP_TSO = 0x0010;
export const CSUM_IP6_UDP = 0x0200;
export const CSUM_IP6_TCP = 0x0400;
export const CSUM_IP6_TSO = 0x1000;
export const CSUM_TCP = CSUM_IP_TCP;
export const CSUM_UDP = CSUM_IP_UDP;
export const CSUM_TSO = CSUM_IP_TSO | CSUM_IP6_TSO;

// What the hardware found in an incoming packet.
export const CSUM_IP_CHECKED = 0x01000000;
export const CSUM_IP_VALID = 0x02000000;
export const CSUM_PSEUDO_HDR = 0x04000000;
export const CSUM_DATA_VALID = 0x08000000;

export const M_HASHTYPE_NONE = 0;
export const M_HASHTYPE_RSS_IPV4 = 0x81;
export const M_HASHTYPE_RSS_TCP_IPV4 = 0x82;
export const M_HASHTYPE_RSS_IPV6 = 0x83;
export const M_HASHTYPE_RSS_TCP_IPV6 = 0x84;
export const M_HASHTYPE_RSS_UDP_IPV4 = 0x87;
export const M_HASHTYPE_RSS_UDP_IPV6 = 0x89;
export const M_HASHTYPE_OPAQUE = 0x3f;
export const M_HASHTYPE_OPAQUE_HASH = 0xbf;
