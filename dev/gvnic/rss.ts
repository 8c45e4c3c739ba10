/** Receive-side scaling: a Toeplitz hash of addresses and ports picks an entry of a table, which names a queue. */

import { be32dec } from "../../sys/libkern/bytes";
import { arrayOf } from "../../sys/libkern/cIdioms";
import { type FrameHeaders, PROTOCOL_TCP, PROTOCOL_UDP } from "./frameHeaders";
import type { RxQueue } from "./rxQueue";

export const RSS_KEY_BYTES = 40;
export const RSS_TABLE_SIZE = 128;

const HashType = { TCP_V4: 1 << 1, TCP_V6: 1 << 4, UDP_V4: 1 << 6, UDP_V6: 1 << 7 } as const;
const DEFAULT_HASH_TYPES = 0xd7;
const MAX_INPUT_BYTES = RSS_KEY_BYTES - 4;

/** ASSUMED: the key of Microsoft's "Verifying the RSS Hash Calculation". */
const DEFAULT_KEY = Uint8Array.from(
  "6d5a56da255b0ec24167253d43a38fb0d0ca2bcbae7b30b477cb2da38030f20c6a42b73bbeac01fa".match(/../g) ?? [],
  (byte) => parseInt(byte, 16),
);

/** The hash is linear, so each input byte adds a term that depends only on its position and its value. */
function termsOf(key: Uint8Array): Int32Array {
  const terms = new Int32Array(MAX_INPUT_BYTES * 256);
  for (let position = 0; position < MAX_INPUT_BYTES; position++) {
    const row = position * 256;
    for (let bit = 0; bit < 8; bit++) {
      const window = (be32dec(key, position) << (7 - bit)) | (key[position + 4] >> (bit + 1));
      for (let lower = 0; lower < 1 << bit; lower++) terms[row + (1 << bit) + lower] = terms[row + lower] ^ window;
    }
  }
  return terms;
}

const DEFAULT_TERMS = termsOf(DEFAULT_KEY);

export class Rss {
  /** ASSUMED: these only decide whether ports count. Addresses always do. */
  hashTypes = DEFAULT_HASH_TYPES;
  key: Uint8Array = DEFAULT_KEY;
  private terms = DEFAULT_TERMS;
  /** The queue numbers that the driver gave, if it gave any. */
  private configured: readonly number[] | null = null;
  private queues: readonly RxQueue[] = [];
  /** By table entry, and empty while there is no queue. */
  private steering: readonly RxQueue[] = [];

  constructor(private readonly defaultQueues: number) {}

  setKey(key: Uint8Array): void {
    this.key = key;
    this.terms = termsOf(key);
  }

  setTable(table: readonly number[] | null): void {
    this.configured = table;
    this.setQueues(this.queues);
  }

  /** ASSUMED: an entry that names no live queue goes round the live ones. */
  setQueues(queues: readonly RxQueue[]): void {
    const byId = new Map(queues.map((queue) => [queue.id, queue]));
    const pick = (entry: number): RxQueue => byId.get(this.configured?.[entry] ?? -1) ?? queues[entry % queues.length];
    this.queues = queues;
    this.steering = queues.length === 0 ? [] : arrayOf(RSS_TABLE_SIZE, pick);
  }

  table(): readonly number[] {
    return (
      this.configured ?? arrayOf(RSS_TABLE_SIZE, (entry) => this.steering.at(entry)?.id ?? entry % this.defaultQueues)
    );
  }

  reset(): void {
    this.hashTypes = DEFAULT_HASH_TYPES;
    this.key = DEFAULT_KEY;
    this.terms = DEFAULT_TERMS;
    this.setTable(null);
  }

  /** As a signed 32-bit number. ASSUMED: 0 for a frame that is not IP. */
  hash(view: DataView, start: number, headers: FrameHeaders): number {
    const { ipVersion, protocol, addressBytes } = headers;
    if (ipVersion === 0) return 0;
    const addresses = start + headers.addresses;
    let hash = 0;
    for (let at = 0; at < addressBytes; at += 4) hash ^= this.hashWord(view.getInt32(addresses + at, true), at);
    let type = 0;
    if (protocol === PROTOCOL_TCP) type = ipVersion === 4 ? HashType.TCP_V4 : HashType.TCP_V6;
    else if (protocol === PROTOCOL_UDP) type = ipVersion === 4 ? HashType.UDP_V4 : HashType.UDP_V6;
    if ((this.hashTypes & type) === 0) return hash;
    return hash ^ this.hashWord(view.getInt32(start + headers.l4, true), addressBytes);
  }

  queueFor(hash: number): RxQueue | null {
    return this.steering.length === 0 ? null : this.steering[hash & (RSS_TABLE_SIZE - 1)];
  }

  /** `word` holds four bytes of input, the first lowest. */
  private hashWord(word: number, position: number): number {
    const { terms } = this;
    const row = position << 8;
    const low = terms[row | (word & 0xff)] ^ terms[row | 0x100 | ((word >> 8) & 0xff)];
    return low ^ terms[row | 0x200 | ((word >> 16) & 0xff)] ^ terms[row | 0x300 | (word >>> 24)];
  }
}
