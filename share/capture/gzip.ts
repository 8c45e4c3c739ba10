/** What a reader needs of a gzip decoder, and one for whole buffers that uses only the web's standard interfaces. */

import type { ByteSource, Chunks } from "./byteSource";
import { viewOf } from "./formats";
import { CaptureError, type Warn } from "./record";

/** Inflates every member. It warns of a cut-off end or trailing garbage, and throws a CaptureError for damage. */
export type Gunzip = (source: ByteSource, warn: Warn) => Chunks;

export const GZIP_TRAILING_GARBAGE = "the bytes after the end of its gzip data are ignored";

export function isGzip(head: Uint8Array): boolean {
  return head[0] === 0x1f && head[1] === 0x8b;
}

/** What a whole capture may inflate to, as all of it is kept in memory. */
const MAX_INFLATED_BYTES = 2 ** 28;
const SLICE_BYTES = 2 ** 14;
/** How far the input may have run beyond the point where the decoder failed. */
const READ_AHEAD_BYTES = 4 * SLICE_BYTES;
const GUESSES = 4;
const MIN_MEMBER_BYTES = 20;

interface Attempt {
  readonly output: Uint8Array[];
  readonly produced: number;
  readonly fed: number;
  readonly succeeded: boolean;
}

async function inflate(input: Uint8Array, limit: number): Promise<Attempt> {
  const stream = new DecompressionStream("gzip");
  const writer = stream.writable.getWriter();
  const reader: { read(): Promise<{ value?: Uint8Array }>; cancel(): Promise<void> } = stream.readable.getReader();
  let fed = 0;
  const feed = async (): Promise<void> => {
    while (fed < input.length) {
      const slice = new Uint8Array(input.subarray(fed, fed + SLICE_BYTES));
      fed += slice.length;
      await writer.write(slice);
    }
    await writer.close();
  };
  // The reading side sees the same failure.
  feed().catch(() => undefined);

  const output: Uint8Array[] = [];
  let produced = 0;
  while (produced <= limit) {
    const result = await reader.read().catch(() => null);
    if (result?.value === undefined) return { output, produced, fed, succeeded: result !== null };
    output.push(result.value);
    produced += result.value.length;
  }
  await reader.cancel().catch(() => undefined);
  throw new CaptureError(`inflates to more than ${MAX_INFLATED_BYTES} bytes, the limit for a capture held in memory`);
}

/** A member ends with its inflated size, so the likeliest ends follow a number at or just above what came out. */
function likelyEnds(input: Uint8Array, { produced, fed }: Attempt): number[] {
  const view = viewOf(input);
  const size = (end: number): number => view.getUint32(end - 4, true);
  const ends: number[] = [];
  for (let end = Math.max(MIN_MEMBER_BYTES, fed - READ_AHEAD_BYTES); end <= fed && end < input.length; end++) {
    if (size(end) >= produced && size(end) <= MAX_INFLATED_BYTES) ends.push(end);
  }
  const followedByMember = ends.filter((end) => isGzip(input.subarray(end, end + 2))).slice(0, GUESSES);
  return [...followedByMember, ...ends.sort((a, b) => size(a) - size(b)).slice(0, GUESSES)];
}

/**
 * A DecompressionStream fails at whatever follows a member, drops its last output, and does not say where the member
 * ended. So the end is guessed, and the member inflated again alone: its checksum proves the guess.
 */
async function inflateMember(input: Uint8Array, limit: number): Promise<Attempt> {
  const whole = await inflate(input, limit);
  if (whole.succeeded) return { ...whole, fed: input.length };
  for (const end of likelyEnds(input, whole)) {
    const member = await inflate(input.subarray(0, end), limit);
    if (member.succeeded) return { ...member, fed: end };
  }
  return whole;
}

export async function* gunzipInMemory(input: Uint8Array, warn: Warn): AsyncGenerator<Uint8Array> {
  for (let limit = MAX_INFLATED_BYTES; isGzip(input);) {
    const { output, produced, fed, succeeded } = await inflateMember(input, limit);
    if (!succeeded && fed < input.length) throw new CaptureError("damaged gzip data");
    yield* output;
    if (!succeeded) return warn("its gzip data is cut off or damaged");
    input = input.subarray(fed);
    limit -= produced;
  }
  if (input.some((byte) => byte !== 0)) warn(GZIP_TRAILING_GARBAGE);
}
