/**
 * A device on a fake host, and just enough of a driver to work it. The driver uses bare offsets and none of the
 * device's tables, so that a mistake in one of those shows.
 */

import { expect } from "chai";
import { Gvnic } from "../../../dev/gvnic/gvnic";
import { type GvnicConfig, QUEUE_FORMATS, type QueueFormat } from "../../../dev/gvnic/profiles";
import { htobe32 } from "../../../sys/libkern/endian";
import { FakeHost } from "./fakeHost";
import { DqoRx, GqiRx, type RxOptions } from "./rigRx";
import { DqoTx, GqiTx } from "./rigTx";

export const PASSED = 1;
export const ALREADY_EXISTS = 0xfffffff1;
export const FAILED_PRECONDITION = 0xfffffff5;
export const INVALID_ARGUMENT = 0xfffffff7;
export const UNIMPLEMENTED = 0xfffffffe;

/** By offset: a width in bytes, and a value. */
export type Fields = Record<number, readonly [number, number]>;

export function putBigEndian(bytes: Buffer, fields: Fields) {
  for (const [offset, [width, value]] of Object.entries(fields)) {
    if (width === 8) bytes.writeBigUInt64BE(BigInt(value), Number(offset));
    else bytes.writeUIntBE(value, Number(offset), width);
  }
  return bytes;
}

const rigs: Rig[] = [];

/** Fails a test that leaves a violation unclaimed. */
export function forbidViolations() {
  afterEach(() => expect(rigs.splice(0).flatMap(({ nic }) => nic.violations)).to.deep.equal([]));
}

export class Rig {
  readonly host = new FakeHost();
  readonly nic: Gvnic;
  readonly wire: Uint8Array[] = [];
  readonly adminRing = this.host.allocate(4096);
  readonly counters = this.host.allocate(4096);
  readonly blockWords = this.host.allocate(4096);
  readonly scratch = this.host.allocate(4096);
  posted = 0;
  private lists = 0;

  constructor(
    readonly format: QueueFormat = "gqi-qpl",
    config: GvnicConfig = {},
  ) {
    this.nic = new Gvnic(this.host, { profile: "tiny", format, ...config });
    this.nic.sink = (bytes, offset, length) => this.wire.push(bytes.slice(offset, offset + length));
    rigs.push(this);
  }

  get dqo() {
    return this.format.startsWith("dqo");
  }

  read(register: number) {
    return htobe32(this.nic.readBar(0, register, 4));
  }

  write(register: number, value: number) {
    this.nic.writeBar(0, register, 4, htobe32(value));
  }

  doorbell(word: number, value: number) {
    this.nic.writeBar(2, 4 * word, 4, this.dqo ? value >>> 0 : htobe32(value));
  }

  blockDoorbell(block: number, value: number) {
    this.doorbell(this.host.at(this.blockWords).readUInt32BE(64 * block), value);
  }

  /** What drivers write after their work. */
  arm(block: number) {
    this.blockDoorbell(block, this.dqo ? 0x19 : 0xa0000000);
  }

  start() {
    this.posted = 0;
    this.write(0x10, this.adminRing / 4096);
    return this;
  }

  /** Writes a command without ringing, and returns its slot. */
  post(opcode: number, fields: Fields = {}) {
    const slot = this.host.at(this.adminRing + 64 * (this.posted % 64), 64).fill(0);
    this.posted = (this.posted + 1) >>> 0;
    return putBigEndian(slot, { 0: [4, opcode], ...fields });
  }

  /** Returns the status. */
  command(opcode: number, fields: Fields = {}) {
    const slot = this.post(opcode, fields);
    this.write(0x14, this.posted);
    return slot.readUInt32BE(4);
  }

  describe() {
    const reply = this.host.at(this.scratch).fill(0xee);
    expect(this.command(0x01, { 8: [8, this.scratch], 16: [4, 1], 20: [4, 4096] })).to.equal(PASSED);
    const options = new Map<number, { required: number; body: Buffer }>();
    let end = 40;
    for (let i = 0; i < reply.readUInt16BE(30); i++) {
      const body = reply.subarray(end + 8, end + 8 + reply.readUInt16BE(end + 2));
      options.set(reply.readUInt16BE(end), { required: reply.readUInt32BE(end + 4), body });
      end += 8 + body.length;
    }
    return { reply, options, end };
  }

  configure(changes: Fields = {}) {
    const { queues, counters } = this.nic.spec;
    const code = QUEUE_FORMATS.indexOf(this.format) + 1;
    const arrays: Fields = { 8: [8, this.counters], 16: [8, this.blockWords], 24: [4, counters] };
    return this.command(0x02, { ...arrays, 28: [4, 2 * queues], 32: [4, 64], 40: [1, code], ...changes });
  }

  configured() {
    expect(this.start().configure()).to.equal(PASSED);
    return this;
  }

  register(id: number, pages: number[], changes: Fields = {}) {
    const list = this.host.allocate(8 * pages.length);
    pages.forEach((page, i) => this.host.at(list + 8 * i).writeBigUInt64BE(BigInt(page)));
    return this.command(0x03, { 8: [4, id], 12: [4, pages.length], 16: [8, list], 24: [8, 4096], ...changes });
  }

  /** Memory for a queue's buffers, whose pages are not in the order of their addresses. */
  pool(pageCount: number) {
    const pages = Array.from({ length: pageCount }, () => this.host.allocate(4096)).reverse();
    const id = this.format.endsWith("qpl") ? 100 + this.lists++ : 0xffffffff;
    if (id !== 0xffffffff) expect(this.register(id, pages)).to.equal(PASSED);
    const busAddress = (offset: number) => pages[offset >> 12] + (offset & 4095);
    return {
      id,
      bytes: pageCount * 4096,
      at: (offset: number, length: number) => this.host.at(busAddress(offset), length),
      /** What a descriptor holds. */
      name: (offset: number) => (this.format === "gqi-qpl" ? offset : busAddress(offset)),
    };
  }

  tx(id = 0, changes: Fields = {}) {
    return this.dqo ? new DqoTx(this, id, changes) : new GqiTx(this, id, changes);
  }

  rx(id = 0, options: RxOptions = {}) {
    return this.dqo ? new DqoRx(this, id, options) : new GqiRx(this, id, options);
  }

  /** Claims the only violation so far. */
  expectViolation(rule: string, queue: string | null, text: string) {
    const violations = this.nic.takeViolations();
    expect(violations.map((violation) => [violation.rule, violation.queue])).to.deep.equal([[rule, queue]]);
    expect(violations[0].message).to.contain(text);
  }
}

function withQueues<T, R>(rig: Rig, tx: T, rx: R) {
  return { rig, nic: rig.nic, host: rig.host, wire: rig.wire, tx, rx };
}

/** A configured device with one queue each way, and buffers posted. */
export function up(format: QueueFormat, config: GvnicConfig = {}, options: RxOptions = {}) {
  const rig = new Rig(format, config).configured();
  return withQueues(rig, rig.tx(), rig.rx(0, options));
}

export function upGqi(config: GvnicConfig = {}) {
  const rig = new Rig(config.format ?? "gqi-qpl", config).configured();
  return withQueues(rig, new GqiTx(rig, 0, {}), new GqiRx(rig, 0, {}));
}

export function upDqo(config: GvnicConfig = {}, options: RxOptions = {}) {
  const rig = new Rig(config.format ?? "dqo-rda", config).configured();
  return withQueues(rig, new DqoTx(rig, 0, {}), new DqoRx(rig, 0, options));
}
