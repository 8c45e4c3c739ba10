/** The packets that the page's buttons send, between the machine and its gateway. */

import { type errno_t, ENETDOWN, errnoName } from "../../../sys/libkern/errno";
import { isUpAndRunning } from "../../../sys/net/etherOutput";
import { formatIpv4 } from "../../../sys/netinet/addressText";
import { buildTcp } from "../../../sys/netinet/frameBuilder";
import { GATEWAY_ADDRESS, gatewayMac } from "../../../sys/netinet/gateway";
import { sendEchoRequest } from "../../../sys/netinet/ip_icmp";
import { OffloadSender } from "../../../sys/netinet/offload";
import type { Board } from "../../machine/board";
import type { Recorder } from "../record/recorder";

export const OWN_ADDRESS = GATEWAY_ADDRESS + 1;
export const BURST_SEGMENTS = 16;
export const TSO_SEGMENTS = 10;
export const JUMBO_BYTES = 8000;
const PING_BYTES = 56;
const MSS = 1448;
const PORTS = { own: 49152, peer: 5201 };

export class Traffic {
  private pings = 0;
  private bytesSent = 0;
  private bytesReceived = 0;

  constructor(
    private readonly board: Board,
    private readonly recorder: Recorder,
  ) {}

  ping(size = PING_BYTES): Promise<void> {
    return this.send("ping", () => sendEchoRequest({ dst: GATEWAY_ADDRESS, id: 1, seq: this.pings++, size }));
  }

  async burst(): Promise<void> {
    await this.send("tcp", () => {
      let error = 0;
      for (let i = 0; i < BURST_SEGMENTS && error === 0; i++) error = this.sendTcp(MSS);
      return error;
    });
    await this.board.settle();
    for (let i = 0; i < BURST_SEGMENTS; i++) this.receiveTcp(MSS);
  }

  tso(): Promise<void> {
    return this.send("tcp", () => this.sendTcp(TSO_SEGMENTS * MSS));
  }

  private send(thread: string, body: () => errno_t): Promise<void> {
    return this.board.run(thread, () => {
      const error = body();
      if (error === 0) return;
      const about = `Sending needs an interface that is up, with a route to ${formatIpv4(GATEWAY_ADDRESS)}.`;
      this.recorder.record(() => ({
        lane: "stack",
        title: `Cannot send: ${errnoName(error)}`,
        about,
        isTrouble: true,
      }));
    });
  }

  private sendTcp(payload: number): errno_t {
    const { ifp } = this.recorder.port;
    if (ifp === null || !isUpAndRunning(ifp)) return ENETDOWN;
    const ends = { src: OWN_ADDRESS, dst: GATEWAY_ADDRESS, srcPort: PORTS.own, dstPort: PORTS.peer };
    const macs = { srcMac: ifp.lladdr, dstMac: gatewayMac(GATEWAY_ADDRESS) };
    const frame = buildTcp({ ...ends, ...macs, seq: this.bytesSent, ack: this.bytesReceived, payload });
    this.bytesSent += payload;
    const sender = new OffloadSender(ifp);
    sender.mss = MSS;
    return sender.send(frame);
  }

  private receiveTcp(payload: number): void {
    const ends = { src: GATEWAY_ADDRESS, dst: OWN_ADDRESS, srcPort: PORTS.peer, dstPort: PORTS.own };
    this.recorder.port.device.receive(buildTcp({ ...ends, seq: this.bytesReceived, ack: this.bytesSent, payload }));
    this.bytesReceived += payload;
  }
}
