/** netinet/in.h. An IPv4 address is an unsigned number in host order. */

export const IPPROTO_HOPOPTS = 0;
export const IPPROTO_ICMP = 1;
export const IPPROTO_TCP = 6;
export const IPPROTO_UDP = 17;
export const IPPROTO_IPV6 = 41;
export const IPPROTO_ROUTING = 43;
export const IPPROTO_FRAGMENT = 44;
export const IPPROTO_AH = 51;
export const IPPROTO_ICMPV6 = 58;
export const IPPROTO_DSTOPTS = 60;

export const INADDR_ANY = 0;
export const INADDR_BROADCAST = 0xffffffff;

export function IN_LOOPBACK(address: number): boolean {
  return address >>> 24 === 127;
}
