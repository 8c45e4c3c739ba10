/** A receive queue of the scripted device. It records the buffers posted, and fills the one that a step picks. */

import { takeEntry, unplayable } from "../script";
import { formatPlace, type Place } from "./hostMemory";
import type { QueueSetting } from "./rings";

/** For each flag, its byte in the descriptor and its mask. */
type FlagBits = Readonly<Partial<Record<string, readonly [byte: number, mask: number]>>>;

const GQI_FLAGS: FlagBits = {
  FRAG: [63, 0x40],
  IPV4: [63, 0x80],
  IPV6: [62, 0x01],
  TCP: [62, 0x02],
  UDP: [62, 0x04],
  ERR: [62, 0x08],
  PKT_CONT: [62, 0x20],
};

const DQO_FLAGS: FlagBits = {
  ipv6_ex_add: [1, 2],
  rx_error: [1, 4],
  rsc: [7, 4],
  end_of_packet: [8, 2],
  l3_l4_processed: [8, 8],
  csum_ip_err: [8, 16],
  csum_l4_err: [8, 32],
  csum_external_ip_err: [8, 64],
  csum_external_udp_err: [8, 128],
};

export const RX_FLAG_NAMES = Object.keys({ ...GQI_FLAGS, ...DQO_FLAGS });

const DQO_LONGEST = 0x3fff;

/** What an `rx` step puts in a descriptor. */
export interface Arrival {
  readonly len: number;
  readonly flags: readonly string[];
  readonly hash: number;
  readonly csum: number;
  readonly packetType: number;
}

export class RxQueue {
  /** A GQI buffer has no id, and gets 0. */
  private readonly buffers: { id: number; place: Place }[] = [];

  constructor(private readonly setting: QueueSetting) {}

  ring(doorbell: Buffer): void {
    const { id, format, published, recorder } = this.setting;
    const isGqi = format === "GQI QPL";
    for (const { slot, entry } of published.publish(format, doorbell, isGqi ? 8 : 32)) {
      recorder.log("posted", `rxq${id}[${slot}]${isGqi ? this.takeGqi(entry) : this.takeDqo(entry)}`);
    }
  }

  /** Takes a buffer out of the list, fills it, and returns its id. */
  fill(pick: number, payload: Uint8Array): number {
    const { id, place } = takeEntry(this.buffers, pick, `buffers posted on rxq${this.setting.id}`);
    this.setting.memory.writeAt(place, payload);
    return id;
  }

  complete(arrival: Arrival, bufferId: number): void {
    const { format, completions } = this.setting;
    const isGqi = format === "GQI QPL";
    const entry = isGqi ? this.describeGqi(arrival) : this.describeDqo(arrival, bufferId);
    for (const flag of arrival.flags) {
      const [byte, mask] = (isGqi ? GQI_FLAGS : DQO_FLAGS)[flag] ?? unplayable(`${format} has no flag ${flag}`);
      entry[byte] |= mask;
    }
    completions.append(entry);
  }

  private takeGqi(entry: Buffer): string {
    const place = { list: this.setting.pageList, offset: Number(entry.readBigUInt64BE()) };
    this.buffers.push({ id: 0, place });
    return formatPlace(place);
  }

  private takeDqo(entry: Buffer): string {
    const id = entry.readUInt16LE(0);
    const address = Number(entry.readBigUInt64LE(8));
    if (entry.some((byte, at) => byte !== 0 && at >= 2 && (at < 8 || at >= 16))) {
      unplayable(`a posted buffer must be zero but for its id and address, and is ${entry.toString("hex")}`);
    }
    const place = this.setting.format === "DQO QPL" ? this.setting.memory.findInLists(address) : { offset: address };
    this.buffers.push({ id, place });
    return ` id=${id}${formatPlace(place)}`;
  }

  private describeGqi({ len, hash, csum }: Arrival): Buffer {
    const entry = Buffer.alloc(64);
    entry.writeUInt32BE(hash, 48);
    entry.writeUInt16BE(csum, 58);
    entry.writeUInt16BE(len, 60);
    entry[63] = (this.setting.completions.written % 7) + 1;
    return entry;
  }

  private describeDqo({ len, hash, packetType }: Arrival, bufferId: number): Buffer {
    if (len > DQO_LONGEST) unplayable(`a DQO descriptor cannot hold a length of ${len}`);
    const entry = Buffer.alloc(32);
    entry[0] = 1;
    entry.writeUInt16LE(packetType, 2);
    entry.writeUInt16LE(len | (this.setting.completions.generation << 14), 4);
    entry[8] = 1;
    entry.writeUInt16LE(bufferId, 12);
    entry.writeUInt32LE(hash, 16);
    return entry;
  }
}
