/** A capture that a visitor has dropped in, sent through the engine of `gve replay`. */

import { CaptureError } from "../../capture/record";
import { replayBytes } from "../../replay/replay";
import type { ReplayResult } from "../../replay/result";
import type { CallFinder } from "../record/calls";
import { Recorder } from "../record/recorder";
import { Timeline } from "../record/timeline";
import { watch } from "../record/watch";
import type { Format } from "./link";

/** Fewer than a session's, because each samples the four queues and large rings that `gve replay` has. */
const MAX_CAPTURE_EVENTS = 3000;
const MAX_CAPTURE_MIB = 256;

interface CaptureSettings {
  readonly format: Format;
  readonly seed: number;
  readonly offload: boolean;
}

export interface ReplayedCapture {
  readonly file: File;
  readonly result: ReplayResult;
  readonly timeline: Timeline;
}

/** Throws a CaptureError for a bad file, and then leaves the machine that is alive as it was. */
export async function replayCapture(
  file: File,
  { format, seed, offload }: CaptureSettings,
  finder: CallFinder,
  onProgress?: (frames: number) => Promise<void>,
): Promise<ReplayedCapture> {
  if (file.size > MAX_CAPTURE_MIB * 2 ** 20) {
    throw new CaptureError(
      `is larger than ${MAX_CAPTURE_MIB} MiB, the most that this page holds; gve replay has no limit`,
    );
  }
  const bytes = await file.arrayBuffer().catch((cause: unknown) => {
    throw new CaptureError("cannot be read: it is a folder, or has changed since it was chosen", { cause });
  });

  const timeline = new Timeline(MAX_CAPTURE_EVENTS);
  const result = await replayBytes(new Uint8Array(bytes), {
    formats: [format],
    seed,
    offload,
    onProgress,
    onPort(port) {
      const recorder = new Recorder(port, timeline, finder);
      const about = "The frames come in from the wire and then go out from the stack, a batch at a time.";
      recorder.record(() => ({ lane: "step", title: `Replay of ${file.name}`, about }));
      watch(recorder);
    },
  });
  return { file, result, timeline };
}
