/** One direction's books: every frame that went in must come out once, whole and in order, or have a reason not to. */

import { be32dec } from "../../sys/libkern/bytes";
import { FrameLayout } from "../../sys/netinet/frameLayout";
import { tcpAt } from "../../sys/netinet/tcp";
import { demand } from "./finding";
import { type Message, messageId } from "./message";

/** An "excused" frame may still come out. A "settled" one has, or must not. */
type Fate = "owed" | "excused" | "settled";

interface Entry {
  readonly message: Message;
  readonly fates: Fate[];
  readonly ordered: boolean;
}

const layout = new FrameLayout();

export function sameBytes(a: Uint8Array, b: Uint8Array): boolean {
  return Buffer.compare(a, b) === 0;
}

export class Account {
  /** Frames that came out right. */
  frames = 0;
  private readonly entries = new Map<number, Entry>();
  /** For each lane, the message and the frame of it that came out last. */
  private readonly latest = new Map<string, readonly [id: number, index: number]>();

  /** `verb` is "sent" or "received". Only on the way in may frames be merged. */
  constructor(private readonly verb: "sent" | "received") {}

  /** Messages since the books were last closed. */
  get size(): number {
    return this.entries.size;
  }

  /** Comes before the message is handed over, since it may come out at once. */
  open(message: Message, ordered: boolean): void {
    this.entries.set(message.id, { message, ordered, fates: message.frames.map(() => "owed") });
  }

  /** The frame, or else the whole message, was turned away openly. */
  refuse({ id }: Message, index?: number): void {
    this.entries.get(id)?.fates.fill("settled", index, index === undefined ? undefined : index + 1);
  }

  /** Whatever is on its way now may be lost. */
  excuseAll(): void {
    for (const { fates } of this.entries.values()) {
      for (let i = 0; i < fates.length; i++) if (fates[i] === "owed") fates[i] = "excused";
    }
  }

  /** Checks a packet that came out, and returns its message. */
  cameOut(packet: Uint8Array, mayOvertake = false): Message {
    const id = messageId(packet);
    const entry = this.entries.get(id);
    demand(entry !== undefined, () => `${this.verb} ${packet.length} bytes that belong to no message on its way`);
    const { message, fates, ordered } = entry;
    const name = (): string => `message ${id} (${message.kind})`;

    const [first, count] = this.locate(message, packet);
    demand(count > 0, () => `${this.verb} ${name()} corrupted, as ${packet.length} bytes`);
    demand(!fates.slice(first, first + count).includes("settled"), () => `${this.verb} ${name()} once too often`);
    fates.fill("settled", first, first + count);
    this.frames += count;
    if (!ordered || mayOvertake) return message;

    const [lastId, lastIndex] = this.latest.get(message.lane) ?? [-1, -1];
    demand(id > lastId || (id === lastId && first > lastIndex), () => `${this.verb} ${name()} out of order`);
    this.latest.set(message.lane, [id, first]);
    return message;
  }

  /** Returns the messages that still lack a frame with no excuse. From here on, nothing older may come out. */
  close(): Message[] {
    const lost = [...this.entries.values()].filter(({ fates }) => fates.includes("owed"));
    this.entries.clear();
    return lost.map(({ message }) => message);
  }

  /** Which of a message's frames a packet is. The count is 0 if it is none. */
  private locate({ frames, run }: Message, packet: Uint8Array): [first: number, count: number] {
    if (run === undefined) return [0, Number(sameBytes(packet, frames[0]))];
    const { problem, l4, l4End, payload } = layout.parse(packet);
    if (problem !== null || l4 < 0 || l4End !== packet.length) return [0, 0];

    const offset = be32dec(packet, l4 + tcpAt.seq) - run.fields.seq;
    const first = offset / run.mss;
    if (!Number.isInteger(first) || first < 0 || first >= frames.length) return [0, 0];
    if (packet.length <= frames[first].length || this.verb === "sent") {
      return [first, Number(sameBytes(packet, frames[first]))];
    }
    const count = Math.ceil((l4End - payload) / run.mss);
    const data = run.fields.payload.subarray(offset, offset + count * run.mss);
    return [first, sameBytes(packet.subarray(payload), data) ? count : 0];
  }
}
