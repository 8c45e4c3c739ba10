/** ICMP echo: the host's answers, and what ping(8) would do through a raw socket. */

import { scheduler } from "../kern/scheduler";
import { EADDRNOTAVAIL, EHOSTUNREACH, EMSGSIZE, type errno_t } from "../libkern/errno";
import { atBoot } from "../libkern/sysinit";
import type { if_t } from "../net/ifnet";
import { type Echo, readEcho } from "./echo";
import { buildPing, type PingFields } from "./frameBuilder";
import { type FrameLayout, parseFrame } from "./frameLayout";
import { ICMP_MINLEN } from "./icmp";
import { IN_LOOPBACK } from "./in";
import { findInetAddress, routeTo } from "./in_var";
import { ip, IP_MAXPACKET } from "./ip";
import { ip_output } from "./ip_output";

/** The most data that an echo can carry. */
export const MAX_ECHO_SIZE = IP_MAXPACKET - ip.size - ICMP_MINLEN;

export interface EchoRequest {
  readonly dst: number;
  /** One of the host's addresses. By default, that of the route. */
  readonly src?: number;
  readonly id: number;
  readonly seq: number;
  /** Bytes of data. */
  readonly size: number;
  readonly dontFragment?: boolean;
}

const listeners = new Set<(reply: Echo) => void>();
let ip_id = 0;
atBoot(() => {
  listeners.clear();
  ip_id = 0;
});

/** Hears every echo reply until the function returned is called. A listener runs in the kernel, and cannot sleep. */
export function onEchoReply(listener: (reply: Echo) => void): () => void {
  listeners.add(listener);
  return () => void listeners.delete(listener);
}

function icmp_send(fields: PingFields & { src?: number; dst: number }, preferred: if_t | null): errno_t {
  const { dst } = fields;
  const route = IN_LOOPBACK(dst) ? null : routeTo(dst, preferred);
  if (route === null && !IN_LOOPBACK(dst) && findInetAddress(dst) === null) return EHOSTUNREACH;
  const frame = buildPing({ ...fields, src: fields.src ?? route?.ia_addr ?? dst, ipId: ip_id++ });
  if (route !== null) return ip_output(route, dst, frame);
  scheduler.spawn("swi1: netisr", () => icmp_input(null, parseFrame(frame)));
  return 0;
}

/** Does not sleep. 0 means sent, or waiting for ARP. A reply comes only when the kernel next runs. */
export function sendEchoRequest({ size, ...fields }: EchoRequest): errno_t {
  if (size > MAX_ECHO_SIZE) return EMSGSIZE;
  const source = fields.src === undefined ? undefined : findInetAddress(fields.src);
  if (source === null) return EADDRNOTAVAIL;
  return icmp_send({ ...fields, payload: size }, source?.ia_ifp ?? null);
}

/** Takes a whole packet for one of the host's addresses. `ifp` is null if it was looped back. */
export function icmp_input(ifp: if_t | null, packet: FrameLayout): void {
  const echo = readEcho(packet);
  if (echo === null) return;
  if (echo.reply) return listeners.forEach((listener) => listener(echo));
  const { id, seq, payload } = echo;
  icmp_send({ reply: true, src: echo.dst, dst: echo.src, id, seq, payload }, ifp);
}
