/** netinet/ip6.h, and the walk along a packet's extension headers. */

import type { mbuf } from "../kern/mbuf";
import { headerAt } from "../kern/mbufBytes";
import type { Ref } from "../libkern/cIdioms";
import { array, defineStruct, offsetof, type View } from "../libkern/struct";
import { IPPROTO_AH, IPPROTO_DSTOPTS, IPPROTO_FRAGMENT, IPPROTO_HOPOPTS, IPPROTO_IPV6, IPPROTO_ROUTING } from "./in";

export const IP6F_OFF_MASK = 0xfff8;
export const IP6F_MORE_FRAG = 0x0001;

export const ip6_hdr = defineStruct(40, {
  ip6_flow: "be32",
  ip6_plen: "be16",
  ip6_nxt: "u8",
  ip6_hlim: "u8",
  ip6_src: array("u8", 16),
  ip6_dst: array("u8", 16),
});
export type ip6_hdr = View<typeof ip6_hdr>;

/** Where the fields lie, for code that works on plain bytes. */
export const ip6At = {
  plen: offsetof(ip6_hdr, "ip6_plen"),
  nxt: offsetof(ip6_hdr, "ip6_nxt"),
  hlim: offsetof(ip6_hdr, "ip6_hlim"),
  src: offsetof(ip6_hdr, "ip6_src"),
  dst: offsetof(ip6_hdr, "ip6_dst"),
} as const;

export const ip6_ext = defineStruct(2, { ip6e_nxt: "u8", ip6e_len: "u8" });
export type ip6_ext = View<typeof ip6_ext>;

export const ip6_frag = defineStruct(8, {
  ip6f_nxt: "u8",
  ip6f_reserved: "u8",
  ip6f_offlg: "be16",
  ip6f_ident: "be32",
});

export function isExtensionHeader(proto: number): boolean {
  return (
    proto === IPPROTO_HOPOPTS ||
    proto === IPPROTO_ROUTING ||
    proto === IPPROTO_FRAGMENT ||
    proto === IPPROTO_AH ||
    proto === IPPROTO_DSTOPTS
  );
}

/** The size of an extension header, from its second byte. */
export function extensionLength(proto: number, ip6e_len: number): number {
  if (proto === IPPROTO_FRAGMENT) return ip6_frag.size;
  return proto === IPPROTO_AH ? (ip6e_len + 2) * 4 : (ip6e_len + 1) * 8;
}

/**
 * From the header `proto` at `off`, finds the offset of the last header, and puts its protocol in `nxtp`.
 * In any fragment but the first, that is the fragment header. Returns -1 if the packet ends inside a header.
 */
export function ip6_lasthdr(m: mbuf, off: number, proto: number, nxtp: Ref<number>): number {
  for (;;) {
    nxtp.value = proto;
    if (proto === IPPROTO_IPV6) {
      const ip6 = headerAt(m, off, ip6_hdr);
      if (ip6 === null) return -1;
      proto = ip6.ip6_nxt;
      off += ip6_hdr.size;
    } else if (proto === IPPROTO_FRAGMENT) {
      const fragment = headerAt(m, off, ip6_frag);
      if (fragment === null) return -1;
      if ((fragment.ip6f_offlg & IP6F_OFF_MASK) !== 0) return off;
      proto = fragment.ip6f_nxt;
      off += ip6_frag.size;
    } else if (isExtensionHeader(proto)) {
      const extension = headerAt(m, off, ip6_ext);
      if (extension === null) return -1;
      off += extensionLength(proto, extension.ip6e_len);
      proto = extension.ip6e_nxt;
    } else {
      return off <= m.m_pkthdr.len ? off : -1;
    }
  }
}
