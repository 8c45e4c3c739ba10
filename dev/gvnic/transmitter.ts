/** The way out: checksums, TSO and the wire. It works on the packet that a queue has gathered at `RAM_TX_PACKET`. */

import { be16dec, be16enc, be32dec, be32enc, copyBytes } from "../../sys/libkern/bytes";
import { foldSum, sumBytes } from "../../sys/libkern/checksum";
import type { Chip } from "./chip";
import type { TxDropReason } from "./counters";
import {
  ETHERNET_BYTES,
  FrameHeaders,
  Ipv4,
  PROTOCOL_TCP,
  PROTOCOL_UDP,
  Tcp,
  TcpFlag,
  Udp,
  VLAN_TAG_BYTES,
} from "./frameHeaders";
import type { Queue } from "./queue";
import { RAM_TX_HEADERS, RAM_TX_PACKET } from "./ram";

/** The bytes are lent for the call only. The sink may call `receive` on any device, this one included. */
export type FrameSink = (bytes: Uint8Array, offset: number, length: number) => void;

const MIN_DQO_FRAME = 17;

export class Transmitter {
  sink: FrameSink | null = null;
  /** A queue is using the transmit memory. */
  busy = false;
  private readonly headers: FrameHeaders;

  constructor(private readonly chip: Chip) {
    this.headers = new FrameHeaders(chip.view);
  }

  /** The result is valid until the next call, and is what `segment` goes by. */
  parse(length: number): FrameHeaders {
    this.headers.parseToSend(RAM_TX_PACKET, length);
    return this.headers;
  }

  /** ASSUMED: the device relies on the pseudo-header sum that the stack left in the field. */
  insertChecksum(length: number, l4: number, fieldOffset: number): void {
    const { ram } = this.chip;
    const checksum = sumBytes(ram, RAM_TX_PACKET + l4, length - l4) ^ 0xffff;
    // To UDP, 0 means no checksum.
    be16enc(ram, RAM_TX_PACKET + l4 + fieldOffset, checksum === 0 && fieldOffset === Udp.CHECKSUM ? 0xffff : checksum);
  }

  /** DQO gives no offsets. ASSUMED: what is not TCP or UDP goes as it is. */
  findAndInsertChecksum(length: number): void {
    const { protocol, l4 } = this.parse(length);
    if (protocol === PROTOCOL_TCP) this.insertChecksum(length, l4, Tcp.CHECKSUM);
    else if (protocol === PROTOCOL_UDP) this.insertChecksum(length, l4, Udp.CHECKSUM);
  }

  /**
   * Cuts the parsed TCP packet into segments. Each one's headers overwrite the end of the one before, which has gone,
   * so no payload is copied.
   */
  segment(queue: Queue, length: number, mss: number): void {
    const { ram, counters } = this.chip;
    const { headers } = this;
    const { l3, l4, payload: headerLength } = headers;
    copyBytes(ram, RAM_TX_PACKET, ram, RAM_TX_HEADERS, headerLength);
    const id = be16dec(ram, RAM_TX_HEADERS + l3 + Ipv4.ID);
    const sequence = be32dec(ram, RAM_TX_HEADERS + l4 + Tcp.SEQUENCE) | 0;
    // DQO's seed has no length [gve_prep_tso]. GQI's differs from stack to stack, so ASSUMED: it is ignored.
    const seed = queue.dqo
      ? be16dec(ram, RAM_TX_HEADERS + l4 + Tcp.CHECKSUM)
      : headers.pseudoHeaderSum(RAM_TX_HEADERS, 0);
    const total = length - headerLength;

    counters.tx.tsoPackets++;
    for (let index = 0, sent = 0; (index === 0 || sent < total) && queue.running; index++, sent += mss) {
      const start = RAM_TX_PACKET + sent;
      const frameLength = headerLength + Math.min(mss, total - sent);
      const tcp = start + l4;
      if (index > 0) {
        copyBytes(ram, RAM_TX_HEADERS, ram, start, headerLength);
        ram[tcp + Tcp.FLAGS] &= ~TcpFlag.CWR;
      }
      if (sent + mss < total) ram[tcp + Tcp.FLAGS] &= ~(TcpFlag.FIN | TcpFlag.PSH);
      // ASSUMED: the id rises by one a segment.
      if (headers.ipVersion === 4) be16enc(ram, start + l3 + Ipv4.ID, id + index);
      headers.setIpLength(start, frameLength);
      be32enc(ram, tcp + Tcp.SEQUENCE, (sequence + sent) | 0);
      be16enc(ram, tcp + Tcp.CHECKSUM, foldSum(seed + frameLength - l4));
      be16enc(ram, tcp + Tcp.CHECKSUM, ~sumBytes(ram, tcp, frameLength - l4));
      counters.tx.tsoSegments++;
      this.send(queue, frameLength, start);
    }
  }

  /** ASSUMED: the device neither pads a frame nor adds an FCS. */
  send(queue: Queue, length: number, start = RAM_TX_PACKET): void {
    const { chip } = this;
    if (!chip.linkUp) return this.drop(queue, length, "link-down");
    if (length < (queue.dqo ? MIN_DQO_FRAME : ETHERNET_BYTES)) return this.drop(queue, length, "runt");
    if (length > chip.spec.mtu + ETHERNET_BYTES + VLAN_TAG_BYTES) return this.drop(queue, length, "oversize");
    chip.counters.tx.frames++;
    chip.counters.tx.bytes += length;
    chip.trace?.({ kind: "frame", direction: "tx", queue: queue.name, length });
    this.sink?.(chip.ram, start, length);
  }

  drop(queue: Queue, length: number, reason: TxDropReason): void {
    this.chip.counters.tx.drops[reason]++;
    this.chip.trace?.({ kind: "drop", direction: "tx", queue: queue.name, length, reason });
  }
}
