/** ARP. As in FreeBSD no timer asks again: each new packet for a silent neighbour does, at most once a second. */

import { printf } from "../kern/msgbuf";
import { NS_PER_SECOND, scheduler } from "../kern/scheduler";
import { be16dec, be32dec } from "../libkern/bytes";
import { EHOSTDOWN, type errno_t } from "../libkern/errno";
import { ETHER_HDR_LEN, etherbroadcastaddr, isMacAt } from "../net/ethernet";
import { sendFrame } from "../net/etherOutput";
import type { if_t } from "../net/ifnet";
import { formatIpv4, formatMac } from "./addressText";
import { buildArp } from "./frameBuilder";
import { arpAt, ARPOP_REQUEST, isEtherArp } from "./if_arp";
import { findInetAddress, type in_ifaddr, inetAddresses } from "./in_var";

/** Seconds for which an answer is kept, and for which an unanswered question is. */
const arpt_keep = 20 * 60;
const arpt_down = 20;
const arp_maxtries = 5;
const arp_maxhold = 16;

class llentry {
  ll_addr: Uint8Array | null = null;
  /** The packets that wait for an answer, each as its fragments. They are bytes, so they cannot leak. */
  la_hold: (readonly Uint8Array[])[] = [];
  la_asked = 0;
  /** The second of the last question or answer. */
  updated = -1;
}

const tables = new WeakMap<if_t, Map<number, llentry>>();

function uptime(): number {
  return Math.floor(scheduler.now / NS_PER_SECOND);
}

function lookUp(ifp: if_t, address: number): llentry | null {
  const entry = tables.get(ifp)?.get(address);
  return entry !== undefined && uptime() < entry.updated + (entry.ll_addr === null ? arpt_down : arpt_keep)
    ? entry
    : null;
}

function create(ifp: if_t, address: number): llentry {
  const entry = new llentry();
  tables.set(ifp, (tables.get(ifp) ?? new Map<number, llentry>()).set(address, entry));
  return entry;
}

/** Forgets the neighbours that no address of the interface leads to any more. */
export function arpScrub(ifp: if_t): void {
  const table = tables.get(ifp);
  if (table === undefined) return;
  for (const address of table.keys()) if (!inetAddresses(ifp).some((ia) => ia.covers(address))) table.delete(address);
}

/** Asking for the address of `ia` itself announces it. */
export function arprequest({ ia_ifp: ifp, ia_addr }: in_ifaddr, target: number): void {
  sendFrame(ifp, buildArp({ src: ia_addr, dst: target, srcMac: ifp.lladdr }), etherbroadcastaddr);
}

function sendAll(ifp: if_t, frames: readonly Uint8Array[], destination: Uint8Array): errno_t {
  let error = 0;
  for (const frame of frames) error ||= sendFrame(ifp, frame, destination);
  return error;
}

/** Sends a packet's frames to a neighbour on the subnet of `ia`, or holds them until it has answered. */
export function sendToNeighbour(ia: in_ifaddr, neighbour: number, frames: readonly Uint8Array[]): errno_t {
  const ifp = ia.ia_ifp;
  if (ia.isBroadcast(neighbour)) return sendAll(ifp, frames, etherbroadcastaddr);
  const entry = lookUp(ifp, neighbour) ?? create(ifp, neighbour);
  if (entry.ll_addr !== null) return sendAll(ifp, frames, entry.ll_addr);

  if (entry.la_hold.push(frames) > arp_maxhold) entry.la_hold.shift();
  const error = entry.la_asked < arp_maxtries ? 0 : EHOSTDOWN;
  if (entry.updated !== uptime()) {
    entry.updated = uptime();
    entry.la_asked++;
    arprequest(ia, neighbour);
  }
  return error;
}

/** Takes an untagged frame of type ARP. */
export function arpintr(ifp: if_t, frame: Uint8Array): void {
  const at = ETHER_HDR_LEN;
  if (!isEtherArp(frame, at, frame.length) || isMacAt(frame, at + arpAt.sha, ifp.lladdr)) return;
  const mac = frame.slice(at + arpAt.sha, at + arpAt.spa);
  if ((mac[0] & 1) !== 0) return;
  const sender = be32dec(frame, at + arpAt.spa);
  if (findInetAddress(sender, ifp) !== null) {
    return printf("arp: %s is using my IP address %s on %s!\n", formatMac(mac), formatIpv4(sender), ifp.if_xname);
  }

  const target = findInetAddress(be32dec(frame, at + arpAt.tpa), ifp);
  const isAsked = target !== null && be16dec(frame, at + arpAt.op) === ARPOP_REQUEST;
  const entry = lookUp(ifp, sender) ?? (isAsked && target.covers(sender) ? create(ifp, sender) : null);
  if (entry !== null) {
    entry.ll_addr = mac;
    entry.updated = uptime();
    for (const frames of entry.la_hold.splice(0)) sendAll(ifp, frames, mac);
  }
  if (isAsked) {
    sendFrame(ifp, buildArp({ reply: true, src: target.ia_addr, dst: sender, srcMac: ifp.lladdr, dstMac: mac }), mac);
  }
}
