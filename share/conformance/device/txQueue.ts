/** A transmit queue of the scripted device. It records what is published, and completes what a step tells it to. */

import { crc } from "../notation";
import { takeEntry, unplayable } from "../script";
import { formatPlace, type Place } from "./hostMemory";
import type { QueueSetting } from "./rings";

const DESCRIPTOR_BYTES = 16;

const GQI_TYPE_TSO = 1;
const GQI_TYPE_METADATA = 3;

const DQO_TYPE_MASK = 0x1f;
const DQO_TYPE_DATA = 0x0c;
const DQO_END_OF_PACKET = 0x20;
const DQO_REPORT_EVENT = 0x80;
const DQO_SIZE_MASK = 0x3fff;
const PACKET_COMPLETION = 2;
const DESCRIPTOR_COMPLETION = 4;

export class TxQueue {
  /** For each packet, its descriptor count in GQI and its tag in DQO. */
  private readonly inFlight: number[] = [];
  /** The slots of the `report_event` descriptors that have had no completion. */
  private readonly unreported: number[] = [];

  constructor(
    private readonly setting: QueueSetting,
    private readonly counterAddress: number,
  ) {}

  ring(doorbell: Buffer): void {
    const { id, format, published, recorder } = this.setting;
    for (const { slot, entry } of published.publish(format, doorbell, DESCRIPTOR_BYTES)) {
      recorder.log("tx", `txq${id}[${slot}] ${format === "GQI QPL" ? this.takeGqi(entry) : this.takeDqo(entry, slot)}`);
    }
  }

  completePacket(pick: number): void {
    const { id, format, memory } = this.setting;
    const packet = takeEntry(this.inFlight, pick, `packets in flight on txq${id}`);
    if (format !== "GQI QPL") this.writeCompletion(PACKET_COMPLETION, packet);
    else memory.writeWords(this.counterAddress, memory.read(this.counterAddress, 4).readUInt32BE() + packet);
  }

  reportFetched(): void {
    this.requireDqo();
    const { size } = this.setting.published;
    for (const slot of this.unreported.splice(0)) this.writeCompletion(DESCRIPTOR_COMPLETION, (slot + 1) % size);
  }

  writeCompletion(type: number, value: number): void {
    this.requireDqo();
    const { id, completions } = this.setting;
    const entry = Buffer.alloc(8);
    entry.writeUInt16LE(id | (type << 11) | (completions.generation << 15), 0);
    entry.writeUInt16LE(value, 2);
    completions.append(entry);
  }

  private requireDqo(): void {
    if (this.setting.format === "GQI QPL") unplayable("a GQI transmit queue has no completion ring");
  }

  private takeGqi(entry: Buffer): string {
    const type = entry[0] >> 4;
    if (type <= GQI_TYPE_TSO) this.inFlight.push(entry[3]);
    if (type === GQI_TYPE_METADATA) return entry.toString("hex");
    const place = { list: this.setting.pageList, offset: Number(entry.readBigUInt64BE(8)) };
    return `${entry.toString("hex")} crc=${this.crcAt(place, entry.readUInt16BE(6))}`;
  }

  private takeDqo(entry: Buffer, slot: number): string {
    const flags = entry[8];
    if ((flags & DQO_TYPE_MASK) !== DQO_TYPE_DATA) return entry.toString("hex");
    if ((flags & DQO_END_OF_PACKET) !== 0) this.inFlight.push(entry.readUInt16LE(12));
    if ((flags & DQO_REPORT_EVENT) !== 0) this.unreported.push(slot);
    const address = Number(entry.readBigUInt64LE(0));
    const place = this.setting.format === "DQO QPL" ? this.setting.memory.findInLists(address) : { offset: address };
    const sum = this.crcAt(place, entry.readUInt16LE(14) & DQO_SIZE_MASK);
    return `${entry.fill(0, 0, 8).toString("hex")}${formatPlace(place)} crc=${sum}`;
  }

  private crcAt(place: Place, length: number): string {
    return crc(this.setting.memory.readAt(place, length));
  }
}
