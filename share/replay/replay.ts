/**
 * Sends a capture through the driver and the device. One machine holds a NIC for each format, so the capture is read
 * once, and only a window of it is held. Nothing here needs Node.
 */

import { DIRECTIONS } from "../../dev/gvnic/trace";
import { if_gve } from "../../modules/gve/if_gve";
import { kern_setenv } from "../../sys/kern/kenv";
import { installModule } from "../../sys/kern/linker";
import { IFCAP_LRO, IFCAP_TSO } from "../../sys/net/if";
import { readWholeCapture } from "../capture/reader";
import type { CaptureRecord } from "../capture/record";
import { PcapngWriter } from "../capture/writer";
import { Board } from "../machine/board";
import { bringUp, BringUpError } from "../machine/bringUp";
import { DRIVER_FORMATS } from "../machine/formats";
import { CapturedFrame } from "./capturedFrame";
import { ReceiveRun } from "./receiveRun";
import type { ReplayResult } from "./result";
import type { Link, Run } from "./run";
import { checkReplayOptions, DEFAULT_QUEUES, type ReplayOptions } from "./settings";
import { TransmitRun } from "./transmitRun";

type Batches = AsyncIterable<readonly CaptureRecord[]> | Iterable<readonly CaptureRecord[]>;

/** A window is one burst. It must fit a buf_ring. */
const WINDOW_FRAMES = 512;
const WINDOW_BYTES = 2 ** 22;
const NO_HARDWARE_LRO = "hw.gve.disable_hw_lro";

/** Windows depend on the frames alone, not on how the file was read, because they decide what LRO can merge. */
async function* windowsOf(batches: Batches): AsyncGenerator<CapturedFrame[]> {
  let window: CapturedFrame[] = [];
  let bytes = 0;
  for await (const batch of batches) {
    for (const record of batch) {
      window.push(new CapturedFrame(record));
      bytes += record.frame.length;
      if (window.length < WINDOW_FRAMES && bytes < WINDOW_BYTES) continue;
      yield window;
      window = [];
      bytes = 0;
    }
  }
  if (window.length > 0) yield window;
}

async function bootLinks(options: ReplayOptions, hardwareLro: boolean): Promise<Link[]> {
  const { formats = DRIVER_FORMATS, queues = DEFAULT_QUEUES, mtu, offload = false, seed } = options;
  const board = await Board.powerOn({ seed, nics: formats.map((format) => ({ format, queues, mtu })) }, () => {
    if (!hardwareLro) kern_setenv(NO_HARDWARE_LRO, "1");
    installModule(if_gve);
  });
  const links: Link[] = [];
  for (const [index, port] of board.ports.entries()) {
    const ifp = await bringUp(board, port, { mtu: port.device.spec.mtu, without: offload ? 0 : IFCAP_TSO | IFCAP_LRO });
    links.push({ board, port, ifp, format: formats[index], offload });
  }
  return links;
}

/** The driver refuses some MTUs on DQO until hardware LRO is disabled, even while LRO is off. */
async function connect(options: ReplayOptions, warnings: string[]): Promise<Link[]> {
  try {
    return await bootLinks(options, true);
  } catch (error) {
    if (!(error instanceof BringUpError)) throw error;
    const links = await bootLinks(options, false);
    if (options.offload === true) {
      warnings.push(`DQO refuses MTU ${options.mtu} with hardware LRO, so the replay set ${NO_HARDWARE_LRO}=1`);
    }
    return links;
  }
}

function recordOutput(run: Run, writer: PcapngWriter): void {
  const id = writer.addInterface(`${run.link.format} ${run.direction}`);
  run.onOutput = (frame, source) => {
    const isAsCaptured = frame.length === source.frame.length;
    writer.write(id, frame, source, isAsCaptured ? source.originalLength : frame.length);
  };
}

async function shutdownProblems(board: Board): Promise<string[]> {
  try {
    await board.shutdown();
    return [];
  } catch (error) {
    return [error instanceof Error ? error.message : String(error)];
  }
}

/** Discards any machine that is alive. A bad option throws a RangeError. */
export async function replay(batches: Batches, options: ReplayOptions = {}): Promise<ReplayResult> {
  checkReplayOptions(options);
  const { directions = DIRECTIONS, offload = false } = options;
  const warnings: string[] = [];
  const links = await connect(options, warnings);
  const runs = links.flatMap((link) => directions.map((way) => new (way === "rx" ? ReceiveRun : TransmitRun)(link)));
  const writer = options.out && new PcapngWriter(options.out);
  if (writer !== undefined) for (const run of runs) recordOutput(run, writer);
  for (const { port } of links) options.onPort?.(port);

  let frames = 0;
  let truncated = 0;
  const [{ board, port }] = links;
  for await (const window of windowsOf(batches)) {
    for (const run of runs) await board.guard(() => run.carry(window));
    frames += window.length;
    truncated += window.filter(({ record }) => record.truncated).length;
    await options.onProgress?.(frames);
  }
  writer?.flush();

  const { mtu, queues } = port.device.spec;
  const results = runs.map((run) => run.result());
  const problems = await shutdownProblems(board);
  return { frames, truncated, mtu, queues, offload, seed: board.seed, runs: results, warnings, problems };
}

/** For a whole file in memory, such as one dropped on a page. A file that is no capture throws a CaptureError. */
export async function replayBytes(file: Uint8Array, options: ReplayOptions = {}): Promise<ReplayResult> {
  const { records, warnings } = await readWholeCapture(file);
  const result = await replay([records], options);
  return { ...result, warnings: [...warnings, ...result.warnings] };
}
