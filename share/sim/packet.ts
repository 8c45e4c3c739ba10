/** Turns a message into what the stack gives a driver: an mbuf chain, with what work the interface offers to do left undone. */

import { M_HASHTYPE_SET, type mbuf } from "../../sys/kern/mbuf";
import { chainFromBytes, chainWithShape } from "../../sys/kern/mbufBytes";
import {
  CSUM_IP_TCP,
  CSUM_IP_TSO,
  CSUM_IP_UDP,
  CSUM_IP6_TCP,
  CSUM_IP6_TSO,
  CSUM_IP6_UDP,
  CSUM_TSO,
  M_HASHTYPE_OPAQUE,
} from "../../sys/kern/mbufFlags";
import { PAGE_SIZE } from "../../sys/libkern/param";
import type { Random } from "../../sys/libkern/random";
import { buildTcp } from "../../sys/netinet/frameBuilder";
import { l4ChecksumAt, seedL4Checksum } from "../../sys/netinet/frameChecksums";
import { FrameLayout } from "../../sys/netinet/frameLayout";
import type { Message } from "./message";
import type { Burst, FrameKind, Shape } from "./scenario";

/** For IPv4 and for IPv6. */
const OFFLOADS: Readonly<Partial<Record<FrameKind, readonly number[]>>> = {
  udp: [CSUM_IP_UDP, CSUM_IP6_UDP],
  tcp: [CSUM_IP_TCP, CSUM_IP6_TCP],
  run: [CSUM_IP_TCP | CSUM_IP_TSO, CSUM_IP6_TCP | CSUM_IP6_TSO],
};
const HEADER_BYTES = 100;
const MAX_SHREDS = 40;

const layout = new FrameLayout();

/** The CSUM_ flags that a message would like. */
export function offloadsOf({ kind, frames }: Message): number {
  return OFFLOADS[kind]?.[layout.parse(frames[0]).ipVersion === 6 ? 1 : 0] ?? 0;
}

/** Some of the mbufs may be empty. */
function mbufLengths(length: number, shape: Shape, random: Random): number[] {
  const [count, within] =
    shape === "split"
      ? [random.between(1, 4), Math.min(length, HEADER_BYTES)]
      : [random.between(8, MAX_SHREDS), length];
  const cuts = Array.from({ length: count }, () => random.between(1, within));
  for (let cut = PAGE_SIZE; cut < length; cut += PAGE_SIZE) cuts.push(cut);
  return [...cuts.sort((a, b) => a - b), length].map((cut, i, all) => cut - (i === 0 ? 0 : all[i - 1]));
}

export function buildPacket(
  message: Message,
  offloads: number,
  { shape = "plain", flows }: Burst,
  random: Random,
): mbuf {
  const { run, frames } = message;
  const bytes = run === undefined ? frames[0].slice() : buildTcp(run.fields);
  if (offloads !== 0) seedL4Checksum(layout.parse(bytes));

  const m = shape === "plain" ? chainFromBytes(bytes) : chainWithShape(bytes, mbufLengths(bytes.length, shape, random));
  const { m_pkthdr } = m;
  m_pkthdr.csum_flags = offloads;
  if (offloads !== 0 && layout.l4 >= 0) m_pkthdr.csum_data = l4ChecksumAt(layout) - layout.l4;
  if ((offloads & CSUM_TSO) !== 0) m_pkthdr.tso_segsz = run?.mss ?? bytes.length;
  if (flows > 0) {
    m_pkthdr.flowid = message.flow;
    M_HASHTYPE_SET(m, M_HASHTYPE_OPAQUE);
  }
  return m;
}
