/** The test driver's transmit rings. */

import type { Fields, Rig } from "./rig";

export interface TxOptions {
  /** The offsets of the L4 header, and of the checksum within it. */
  checksum?: readonly [l4: number, field: number];
  tso?: { mss: number; l4: number; headers: number };
  /** Where to start new buffers. */
  cuts?: number[];
  metadata?: boolean;
  tag?: number;
  report?: boolean;
}

abstract class Tx {
  readonly size: number;
  readonly status: number;
  readonly word: number;
  readonly counter: Buffer;
  readonly descriptors: number;
  readonly pool;
  tail = 0;
  protected readonly completionRing: number;
  private used = 0;

  constructor(
    protected readonly rig: Rig,
    readonly block: number,
    changes: Fields,
  ) {
    const { host } = rig;
    this.size = rig.nic.spec.txRingSize;
    this.pool = rig.pool(64);
    this.descriptors = host.allocate(16 * this.size);
    this.completionRing = host.allocate(8 * this.size);
    host.at(rig.scratch).fill(0);
    this.status = rig.command(0x05, {
      ...{ 8: [4, block], 16: [8, rig.scratch], 24: [8, this.descriptors], 32: [4, this.pool.id], 36: [4, block] },
      ...{ 40: [8, this.completionRing], 48: [2, this.size], 50: [2, this.size] },
      ...changes,
    });
    this.word = host.at(rig.scratch).readUInt32BE(0);
    this.counter = host.at(rig.counters + 4 * host.at(rig.scratch).readUInt32BE(4), 4);
  }

  /** Writes a packet's descriptors without ringing, and returns them for a test to spoil. */
  abstract post(frame: Uint8Array, options?: TxOptions): Buffer[];
  /** How many packets the driver can see to be complete. */
  abstract completed(): number;

  ring() {
    this.rig.doorbell(this.word, this.rig.dqo ? this.tail % this.size : this.tail);
  }

  /** Posts, rings, and lets the device do what it does at once. */
  send(frame: Uint8Array, options: TxOptions = {}) {
    this.post(frame, options);
    this.flush();
  }

  flush() {
    this.ring();
    this.rig.host.run(0);
  }

  protected next() {
    const descriptor = this.rig.host.at(this.descriptors + 16 * (this.tail % this.size), 16);
    this.tail = (this.tail + 1) >>> 0;
    return descriptor.fill(0);
  }

  /** Copies a frame into the pool. Only in GQI_QPL may a buffer cross a page. */
  protected buffers(frame: Uint8Array, cuts: number[]) {
    if (this.used + frame.length + 4096 > this.pool.bytes) this.used = 0;
    if (this.rig.format !== "gqi-qpl" && (this.used & 4095) + Math.min(frame.length, 2048) > 4096) {
      this.used = (this.used | 4095) + 1;
    }
    const buffers: { address: number; length: number }[] = [];
    for (let done = 0; done < frame.length;) {
      const end = Math.min(frame.length, ...cuts.filter((cut) => cut > done));
      const length = Math.min(4096 - (this.used & 4095), end - done);
      this.pool.at(this.used, length).set(frame.subarray(done, done + length));
      if (done > 0 && !cuts.includes(done) && this.rig.format === "gqi-qpl")
        buffers[buffers.length - 1].length += length;
      else buffers.push({ address: this.pool.name(this.used), length });
      this.used += length;
      done += length;
    }
    return buffers;
  }
}

export class GqiTx extends Tx {
  private readonly ends: number[] = [];

  post(frame: Uint8Array, { checksum, tso, cuts = [], metadata }: TxOptions = {}) {
    const [l4, field] = tso ? [tso.l4, 16] : (checksum ?? [0, 0]);
    const descriptors = this.buffers(frame, tso ? [tso.headers, ...cuts] : cuts).flatMap(({ address, length }, i) => {
      const descriptor = this.next();
      descriptor.writeUInt16BE(length, 6);
      descriptor.writeBigUInt64BE(BigInt(address), 8);
      if (i === 0) return metadata ? [descriptor, this.next().fill(0xee).fill(0x30, 0, 1)] : [descriptor];
      descriptor.set([tso && frame[12] === 0x86 ? 0x22 : 0x20, 14 / 2]);
      descriptor.writeUInt16BE(tso?.mss ?? 0xdead, 4);
      return [descriptor];
    });
    descriptors[0].set([tso ? 0x11 : checksum ? 0x01 : 0, field / 2, l4 / 2, descriptors.length]);
    descriptors[0].writeUInt16BE(frame.length, 4);
    this.ends.push(this.tail);
    return descriptors;
  }

  completed() {
    return this.ends.indexOf(this.counter.readUInt32BE()) + 1;
  }
}

export class DqoTx extends Tx {
  private packets = 0;
  private readonly seen: { type: number; value: number; id: number }[] = [];

  post(frame: Uint8Array, { checksum, tso, cuts = [], tag = this.packets % 1024, report }: TxOptions = {}) {
    const descriptors: Buffer[] = [];
    if (tso) {
      const context = this.next();
      context.writeUIntLE(frame.length - tso.headers, 0, 3);
      context.writeUInt16LE(tso.mss, 4);
      context.set([tso.headers, 0, 0x25], 6);
      descriptors.push(context);
    }
    descriptors.push(this.next().fill(0x04, 8, 9));
    for (const { address, length } of this.buffers(frame, cuts)) {
      const data = this.next();
      data.writeBigUInt64LE(BigInt(address));
      data[8] = checksum || tso ? 0x4c : 0x0c;
      data.writeUInt16LE(tag, 12);
      data.writeUInt16LE(length, 14);
      descriptors.push(data);
    }
    descriptors[descriptors.length - 1][8] |= report ? 0xa0 : 0x20;
    this.packets++;
    return descriptors;
  }

  /** Every completion so far. */
  completions() {
    for (;;) {
      const entry = this.rig.host.at(this.completionRing + 8 * (this.seen.length % this.size), 8);
      if (entry[1] >> 7 === Math.floor(this.seen.length / this.size) % 2) return this.seen;
      this.seen.push({ type: (entry[1] >> 3) & 7, value: entry.readUInt16LE(2), id: entry.readUInt16LE(0) & 0x7ff });
    }
  }

  /** Each as its type and value. */
  pairs() {
    return this.completions().map(({ type, value }) => [type, value]);
  }

  completed() {
    return this.completions().filter(({ type }) => type === 2).length;
  }
}
