import { PcapWriter } from "../../../share/capture/writer";
import { replayBytes } from "../../../share/replay/replay";
import type { ReplayOptions } from "../../../share/replay/settings";

export function pcapOf(frames: Uint8Array[], snapLength = 0) {
  const chunks: Uint8Array[] = [];
  const writer = new PcapWriter((chunk) => chunks.push(chunk), snapLength);
  frames.forEach((frame, seconds) => writer.write(frame, { seconds, nanoseconds: 0 }));
  writer.flush();
  return Buffer.concat(chunks);
}

export function replayFrames(frames: Uint8Array[], options: ReplayOptions = {}) {
  return replayBytes(pcapOf(frames), { queues: 1, ...options });
}

/** A copy with one byte changed, if it has one at that offset. */
export function flipped(frame: Uint8Array, offset: number, bits = 0xff) {
  const copy = new Uint8Array(frame);
  copy[offset] ^= bits;
  return copy;
}
