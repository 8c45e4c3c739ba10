/** A stream of chunks that can be looked into and pushed back. */

export type Chunks = AsyncIterable<Uint8Array> | Iterable<Uint8Array>;

export function concatBytes(parts: readonly Uint8Array[]): Uint8Array {
  const whole = new Uint8Array(parts.reduce((length, part) => length + part.length, 0));
  let offset = 0;
  for (const part of parts) {
    whole.set(part, offset);
    offset += part.length;
  }
  return whole;
}

export class ByteSource {
  private readonly chunks: AsyncIterator<Uint8Array> | Iterator<Uint8Array>;
  private readonly pushedBack: Uint8Array[] = [];

  constructor(chunks: Chunks) {
    this.chunks = Symbol.asyncIterator in chunks ? chunks[Symbol.asyncIterator]() : chunks[Symbol.iterator]();
  }

  /** From 1 to `limit` bytes, or null at the end. */
  async next(limit = Infinity): Promise<Uint8Array | null> {
    let chunk = this.pushedBack.pop();
    while (chunk === undefined || chunk.length === 0) {
      const result = await this.chunks.next();
      if (result.done === true) return null;
      chunk = result.value;
    }
    if (chunk.length <= limit) return chunk;
    this.unread(chunk.subarray(limit));
    return chunk.subarray(0, limit);
  }

  /** `length` bytes, or fewer at the end. */
  async read(length: number): Promise<Uint8Array> {
    const parts: Uint8Array[] = [];
    for (let missing = length; missing > 0;) {
      const part = await this.next(missing);
      if (part === null) break;
      parts.push(part);
      missing -= part.length;
    }
    return concatBytes(parts);
  }

  async peek(length: number): Promise<Uint8Array> {
    const bytes = await this.read(length);
    this.unread(bytes);
    return bytes;
  }

  unread(bytes: Uint8Array): void {
    if (bytes.length > 0) this.pushedBack.push(bytes);
  }

  async close(): Promise<void> {
    await this.chunks.return?.();
  }
}
