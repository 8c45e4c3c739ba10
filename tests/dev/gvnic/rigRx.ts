/** The test driver's receive rings. */

import type { Fields, Rig } from "./rig";

export interface RxOptions {
  changes?: Fields;
  rsc?: boolean;
  headerSplit?: boolean;
  /** Leave the ring without buffers. */
  empty?: boolean;
}

const BUFFER = 2048;

abstract class Rx {
  readonly size: number;
  readonly status: number;
  readonly block: number;
  readonly word: number;
  readonly counter: Buffer;
  readonly filledRing: number;
  readonly postedRing: number;
  readonly pool;
  head = 0;
  tail = 0;

  constructor(
    protected readonly rig: Rig,
    id: number,
    { changes, rsc, headerSplit }: RxOptions,
  ) {
    const { host, nic } = rig;
    this.size = nic.spec.rxRingSize;
    this.block = nic.spec.queues + id;
    this.pool = rig.pool(this.size / 2);
    this.filledRing = host.allocate(64 * this.size);
    this.postedRing = host.allocate(32 * this.size);
    host.at(rig.scratch).fill(0);
    this.status = rig.command(0x06, {
      ...{ 8: [4, id], 20: [4, this.block], 24: [8, rig.scratch], 32: [8, this.filledRing], 40: [8, this.postedRing] },
      ...{ 48: [4, this.pool.id], 52: [2, this.size], 54: [2, BUFFER], 56: [2, this.size] },
      ...{ 58: [1, rsc ? 1 : 0], 60: [2, headerSplit ? 128 : 0] },
      ...changes,
    });
    this.word = host.at(rig.scratch).readUInt32BE(0);
    this.counter = host.at(rig.counters + 4 * host.at(rig.scratch).readUInt32BE(4), 4);
  }

  /** Consumes the entries that the device has written. */
  abstract entries(): { raw: Buffer; data: Uint8Array; last: boolean; good: boolean; error: boolean; hash: number }[];
  abstract refill(): void;

  /** Consumes whole frames, and posts their buffers again. */
  frames() {
    const frames: Uint8Array[] = [];
    let parts: Uint8Array[] = [];
    for (const { data, last } of this.entries()) {
      parts.push(data);
      if (!last) continue;
      frames.push(new Uint8Array(Buffer.concat(parts)));
      parts = [];
    }
    this.refill();
    return frames;
  }

  protected bytesOf(buffer: number, length: number) {
    return new Uint8Array(this.pool.at((buffer % this.size) * BUFFER, length));
  }
}

export class GqiRx extends Rx {
  private sequence = 1;
  private startsFrame = true;

  constructor(rig: Rig, id: number, options: RxOptions) {
    super(rig, id, options);
    for (let i = 0; i < this.size; i++) this.slot(i).writeBigUInt64BE(BigInt(this.pool.name(i * BUFFER)));
    if (this.status === 1 && !options.empty) this.refill();
  }

  slot(index: number) {
    return this.rig.host.at(this.postedRing + 8 * index, 8);
  }

  refill() {
    this.tail = (this.head + this.size) >>> 0;
    this.rig.doorbell(this.word, this.tail);
  }

  entries() {
    const entries = [];
    for (;;) {
      const raw = Buffer.from(this.rig.host.at(this.filledRing + 64 * (this.head % this.size), 64));
      if ((raw[63] & 7) !== this.sequence) return entries;
      const [sum, length, flags] = [raw.readUInt16BE(58), raw.readUInt16BE(60), raw.readUInt16BE(62) & ~7];
      const data = this.bytesOf(this.head, length).subarray(this.startsFrame ? 2 : 0);
      const last = (this.startsFrame = (flags & 0x2000) === 0);
      entries.push({
        raw,
        data,
        last,
        length,
        sum,
        flags,
        good: sum !== 0,
        error: !!(flags & 0x800),
        hash: raw.readUInt32BE(48),
      });
      this.sequence = (this.sequence % 7) + 1;
      this.head = (this.head + 1) >>> 0;
    }
  }
}

export class DqoRx extends Rx {
  private readonly free: number[];
  private readonly headerBuffers: number;

  constructor(rig: Rig, id: number, options: RxOptions) {
    super(rig, id, options);
    // The high bit shows that ids are opaque.
    this.free = Array.from({ length: this.size }, (_, i) => 0x8000 + i);
    this.headerBuffers = rig.host.allocate(128 * this.size);
    if (this.status === 1 && !options.empty) this.refill();
  }

  /** Writes buffer descriptors without ringing, and returns them. */
  post(count: number) {
    return this.free.splice(0, count).map((id) => {
      const descriptor = this.rig.host.at(this.postedRing + 32 * (this.tail++ % this.size), 32);
      descriptor.writeUInt16LE(id);
      descriptor.writeBigUInt64LE(BigInt(this.pool.name((id % this.size) * BUFFER)), 8);
      descriptor.writeBigUInt64LE(BigInt(this.headerBuffers + 128 * (id % this.size)), 16);
      return descriptor;
    });
  }

  ring() {
    this.rig.doorbell(this.word, this.tail % this.size);
  }

  refill() {
    this.post((this.size - 1 - (this.tail - this.head)) & ~7);
    this.ring();
  }

  entries() {
    const entries = [];
    for (; ; this.head++) {
      const raw = Buffer.from(this.rig.host.at(this.filledRing + 32 * (this.head % this.size), 32));
      if (((raw[5] >> 6) & 1) === Math.floor(this.head / this.size) % 2) return entries;
      const [id, length] = [raw.readUInt16LE(12), raw.readUInt16LE(4) & 0x3fff];
      const headerLength = raw[7] & 0x08 ? raw.readUInt16LE(6) & 0x3ff : 0;
      const header = this.rig.host.at(this.headerBuffers + 128 * (id % this.size), headerLength);
      this.free.push(id);
      entries.push({
        ...{ raw, id, length, headerLength, data: new Uint8Array(Buffer.concat([header, this.bytesOf(id, length)])) },
        ...{ last: !!(raw[8] & 0x02), good: (raw[8] & 0x38) === 0x08, error: !!(raw[1] & 0x04) },
        ...{ hash: raw.readUInt32LE(16), ptype: raw.readUInt16LE(2) & 0x3ff },
        segmentLength: raw[7] & 0x04 ? raw.readUInt16LE(14) : 0,
      });
    }
  }
}
