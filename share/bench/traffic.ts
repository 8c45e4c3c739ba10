/** A machine with its interface up, and the two ends between which frames are timed. */

import { M_HASHTYPE_SET, m_freem, M_PKTHDR, type mbuf } from "../../sys/kern/mbuf";
import { chainFromBytes, chainToBytes } from "../../sys/kern/mbufBytes";
import { CSUM_DATA_VALID, CSUM_IP_TCP, CSUM_IP_UDP, CSUM_TSO, M_HASHTYPE_OPAQUE } from "../../sys/kern/mbufFlags";
import { MJUM9BYTES } from "../../sys/libkern/param";
import { ETHERMTU } from "../../sys/net/ethernet";
import { if_setinputfn, type if_t, if_transmit } from "../../sys/net/ifnet";
import { l4ChecksumAt, seedL4Checksum } from "../../sys/netinet/frameChecksums";
import { parseFrame } from "../../sys/netinet/frameLayout";
import { Board } from "../machine/board";
import { bringUp } from "../machine/bringUp";
import type { Port } from "../machine/port";
import { type FrameCase, nameOf } from "./cases";
import { BATCH, buildFlows, type Flow, FLOWS, headerBytes } from "./flows";

/** A packet as the stack has it, with its checksum left to the device. */
interface Outgoing {
  readonly bytes: Uint8Array;
  readonly checksumOffset: number;
}

function outgoing({ packet }: Flow): Outgoing {
  const layout = parseFrame(packet.slice());
  seedL4Checksum(layout);
  return { bytes: layout.bytes, checksumOffset: l4ChecksumAt(layout) - layout.l4 };
}

function sorted(frames: readonly Uint8Array[]): Buffer {
  return Buffer.concat(frames.toSorted((a, b) => Buffer.compare(a, b)));
}

export class Traffic {
  private readonly flows: readonly Flow[];
  private readonly outgoing: readonly Outgoing[];
  private readonly headerBytes: number;
  private nextFlow = 0;
  private batches = 0;
  /** Bytes of payload that have reached the far end. */
  private delivered = 0;
  /** While verifying, all that reaches the far end. */
  private kept: Uint8Array[] | null = null;

  static async start(c: FrameCase): Promise<Traffic> {
    const { format, queues, ringSize, checks } = c;
    const ring = c.direction === "rx" ? { rxRingSize: ringSize } : { txRingSize: ringSize };
    const board = await Board.powerOn({ checks, nics: [{ format, queues, ...ring }] });
    const [port] = board.ports;
    return new Traffic(c, board, port, await bringUp(board, port, { mtu: Math.max(c.bytes, ETHERMTU) }));
  }

  private constructor(
    private readonly spec: FrameCase,
    private readonly board: Board,
    private readonly port: Port,
    private readonly ifp: if_t,
  ) {
    this.flows = buildFlows(spec);
    this.outgoing = this.flows.map(outgoing);
    this.headerBytes = headerBytes(spec);
    if_setinputfn(ifp, (_, m) => this.reachStack(m));
    port.farEnd = (bytes, offset, length) => {
      this.delivered += length - this.headerBytes;
      this.kept?.push(bytes.slice(offset, offset + length));
    };
  }

  /** Offers a batch of frames and lets the machine settle, so many times. */
  async carry(batches: number): Promise<void> {
    for (let i = 0; i < batches; i++) {
      if (this.spec.direction === "rx") this.receiveBatch();
      else this.transmitBatch();
      await this.board.settle();
    }
    this.batches += batches;
  }

  /** Throws unless all that was offered so far has arrived, and a further round of every flow does, byte for byte. */
  async verify(): Promise<void> {
    const { traffic, direction, bytes } = this.spec;
    const kept: Uint8Array[] = (this.kept = []);
    await this.carry(traffic === "bulk" ? FLOWS : FLOWS / BATCH);
    this.kept = null;

    const offered = this.batches * BATCH * (bytes - this.headerBytes);
    if (this.delivered !== offered) this.fail(`${this.delivered} bytes of ${offered} arrived`);
    const frames = this.flows.flatMap((flow) => flow.frames);
    if (traffic === "bulk" && direction === "rx") this.verifyMerged(kept, frames.length);
    else if (!sorted(kept).equals(sorted(frames))) this.fail("the frames that arrived are not those sent");
  }

  /** With checks on, this also rejects on a leak or a violation. */
  stop(): Promise<void> {
    return this.board.shutdown();
  }

  private verifyMerged(packets: readonly Uint8Array[], segments: number): void {
    if (packets.length >= segments) this.fail("nothing was merged");
    const data = (all: readonly Uint8Array[]): Buffer => Buffer.concat(all.map((p) => p.subarray(this.headerBytes)));
    const inOrder = [...this.flows.slice(this.nextFlow), ...this.flows.slice(0, this.nextFlow)];
    if (!data(packets).equals(data(inOrder.map(({ packet }) => packet)))) this.fail("the merged data is wrong");
  }

  private fail(problem: string): never {
    throw new Error(`${nameOf(this.spec)}: ${problem}`);
  }

  private takeFlow(): number {
    const flow = this.nextFlow;
    this.nextFlow = (flow + 1) % FLOWS;
    return flow;
  }

  private receiveBatch(): void {
    const { device } = this.port;
    for (let offered = 0; offered < BATCH;) {
      const { frames } = this.flows[this.takeFlow()];
      for (let i = 0; i < frames.length; i++, offered++) device.receive(frames[i]);
    }
  }

  /** A packet whose checksum the device did not vouch for is not counted. */
  private reachStack(m: mbuf): void {
    if ((m.m_pkthdr.csum_flags & CSUM_DATA_VALID) !== 0) this.delivered += m.m_pkthdr.len - this.headerBytes;
    this.kept?.push(chainToBytes(m));
    m_freem(m);
  }

  private transmitBatch(): void {
    const { traffic } = this.spec;
    for (let left = traffic === "bulk" ? 1 : BATCH; left > 0; left--) {
      const flow = this.takeFlow();
      const { bytes, checksumOffset } = this.outgoing[flow];
      const m = traffic === "bulk" ? this.tsoPacket(bytes) : chainFromBytes(bytes);
      m.m_pkthdr.csum_flags |= traffic === "udp" ? CSUM_IP_UDP : CSUM_IP_TCP;
      m.m_pkthdr.csum_data = checksumOffset;
      m.m_pkthdr.flowid = flow;
      M_HASHTYPE_SET(m, M_HASHTYPE_OPAQUE);
      if_transmit(this.ifp, m);
    }
  }

  /** Headers in an mbuf of their own, as TCP builds it, and then few enough clusters for DQO to map them all. */
  private tsoPacket(bytes: Uint8Array): mbuf {
    const m = chainFromBytes(bytes, 0, this.headerBytes);
    m.m_next = chainFromBytes(bytes, this.headerBytes, bytes.length - this.headerBytes, MJUM9BYTES);
    m.m_next.m_flags &= ~M_PKTHDR;
    m.m_pkthdr.len = bytes.length;
    m.m_pkthdr.csum_flags = CSUM_TSO;
    m.m_pkthdr.tso_segsz = this.spec.bytes - this.headerBytes;
    return m;
  }
}
