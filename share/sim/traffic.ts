/** Both directions together: bursts, the books, and the interface's counters. */

import { Random } from "../../sys/libkern/random";
import { ETHER_ADDR_LEN, ETHERMTU, isMacAt } from "../../sys/net/ethernet";
import type { if_t } from "../../sys/net/ifnet";
import { stackStandIns } from "../../sys/net/standIns";
import type { Port } from "../machine/port";
import { Inbound } from "./inbound";
import { composeMessage } from "./message";
import { Outbound } from "./outbound";
import type { Burst } from "./scenario";
import type { Staging } from "./staging";
import { checkCounters, readCounters } from "./statistics";

export class Traffic {
  readonly inbound: Inbound;
  readonly outbound: Outbound;
  private nextId = 1;
  /** The counters when the books were last closed. Null once the queues have stopped, since rings may be new. */
  private counters: number[] | null = null;

  constructor(
    private readonly port: Port,
    staging: Staging,
  ) {
    this.inbound = new Inbound(port.device, staging);
    this.outbound = new Outbound(staging);
    stackStandIns.if_input = (_ifp, m) => this.inbound.input(m);
    // The host's own frames, such as a gratuitous ARP, come from the NIC's address.
    const hostMac = Buffer.from(port.device.spec.mac.replaceAll(":", ""), "hex");
    port.farEnd = (bytes, offset, length) => {
      const frame = bytes.subarray(offset, offset + length);
      if (!isMacAt(frame, ETHER_ADDR_LEN, hostMac)) this.outbound.onWire(frame);
    };
  }

  get frames(): number {
    return this.inbound.account.frames + this.outbound.account.frames;
  }

  /** Whether the queues have run without a break since the books were last closed. */
  get isUnbroken(): boolean {
    return this.counters !== null;
  }

  /** Moves a burst, and yields wherever others may have a turn. */
  *move(direction: "send" | "receive", burst: Burst): Generator<void> {
    const random = new Random(burst.seed, direction);
    const chanceToYield = random.pick([0, 0.02, 0.3]);
    for (let index = 0; index < burst.count; index++) {
      if (random.chance(chanceToYield)) yield;
      const { ifp, device } = this.port;
      const mtu = Math.min(ifp?.if_mtu ?? ETHERMTU, device.spec.mtu);
      const message = composeMessage(this.nextId++, burst, index, mtu, random);
      if (direction === "receive") this.inbound.arrive(message);
      else if (ifp !== null) this.outbound.send(ifp, message, burst, random);
    }
  }

  /** gve(4) says that packets may be dropped then. */
  queuesStopped(): void {
    this.inbound.account.excuseAll();
    this.outbound.account.excuseAll();
    this.forgetCounters();
  }

  forgetCounters(): void {
    this.counters = null;
  }

  /** Everything must have come out by now. */
  close(ifp: if_t): void {
    const expectation = { ...this.inbound.close(), ...this.outbound.close() };
    const now = readCounters(ifp);
    if (this.counters !== null) checkCounters(this.counters, now, expectation);
    this.counters = now;
  }
}
