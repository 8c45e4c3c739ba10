/** A peer for the far side of a wire. It answers ARP and ping for every IPv4 address that ends in .1. */

import { be16dec, be32dec } from "../libkern/bytes";
import { ETHER_ADDR_LEN, ETHER_HDR_LEN, ETHER_TYPE_LEN, ETHERMIN, ETHERTYPE_ARP, ETHERTYPE_IP } from "../net/ethernet";
import { readEcho } from "./echo";
import { fragmentFrame, Reassembler } from "./fragments";
import { buildArp, buildPing } from "./frameBuilder";
import { verifyIpChecksum } from "./frameChecksums";
import { FrameLayout } from "./frameLayout";
import { arpAt, ARPOP_REQUEST, isEtherArp } from "./if_arp";
import { IPPROTO_ICMP } from "./in";
import { ip, ipAt } from "./ip";

/** 10.128.0.1, the one that the tools talk to. */
export const GATEWAY_ADDRESS = 0x0a800001;

/** As on Google's network: 42:01, then the IPv4 address. */
export function gatewayMac(address: number): Uint8Array {
  return Uint8Array.of(0x42, 0x01, address >>> 24, address >>> 16, address >>> 8, address);
}

/** It needs no kernel and no clock. */
export class Gateway {
  private readonly layout = new FrameLayout();
  private readonly reassembler = new Reassembler();
  private nextId = 0;

  /** `send` gets each answer, padded to Ethernet's least length, before `receive` returns. It may keep the frame. */
  constructor(private readonly send: (frame: Uint8Array) => void) {}

  /** Keeps no reference to `bytes`. A frame that is not for it costs a few comparisons. */
  receive(bytes: Uint8Array, start = 0, length = bytes.length - start): void {
    if (length < ETHER_HDR_LEN + ip.size) return;
    const l3 = start + ETHER_HDR_LEN;
    const type = be16dec(bytes, l3 - ETHER_TYPE_LEN);
    if (type === ETHERTYPE_IP) {
      const isOurs = bytes[l3 + ipAt.p] === IPPROTO_ICMP && bytes[l3 + ipAt.dst + 3] === 1;
      if (isOurs) this.answerPing(this.layout.parse(bytes, start, length));
    } else if (type === ETHERTYPE_ARP && isEtherArp(bytes, l3, start + length) && bytes[l3 + arpAt.tpa + 3] === 1) {
      this.answerArp(bytes, l3);
    }
  }

  private answerArp(bytes: Uint8Array, l3: number): void {
    const asker = be32dec(bytes, l3 + arpAt.spa);
    const wanted = be32dec(bytes, l3 + arpAt.tpa);
    // Whoever announces such an address as its own is not contradicted.
    if (be16dec(bytes, l3 + arpAt.op) !== ARPOP_REQUEST || asker === wanted) return;
    const dstMac = bytes.subarray(l3 + arpAt.sha, l3 + arpAt.spa);
    this.emit(buildArp({ reply: true, src: wanted, dst: asker, srcMac: gatewayMac(wanted), dstMac }));
  }

  private answerPing(request: FrameLayout): void {
    if (request.problem !== null || verifyIpChecksum(request) !== "good") return;
    // The asker's MTU shows in the size of its fragments.
    let mtu = Infinity;
    if (request.isFragment) {
      const whole = this.reassembler.add(request);
      if (whole === null) return;
      request.parse(whole.frame);
      mtu = whole.mtu;
    }
    const echo = readEcho(request);
    if (echo === null || echo.reply) return;
    const { id, seq, payload, src: dst, dst: src } = echo;
    const dstMac = request.bytes.subarray(request.start + ETHER_ADDR_LEN, request.start + 2 * ETHER_ADDR_LEN);
    const ipId = this.nextId++;
    const reply = buildPing({ reply: true, id, seq, payload, src, dst, ipId, srcMac: gatewayMac(src), dstMac });
    for (const fragment of fragmentFrame(reply, mtu)) this.emit(fragment);
  }

  private emit(frame: Uint8Array): void {
    const padded = new Uint8Array(Math.max(frame.length, ETHER_HDR_LEN + ETHERMIN));
    padded.set(frame);
    this.send(padded);
  }
}
