/** Copies what has changed in a machine's strips into their tracks. It only reads. */

import { gve_priv } from "../../../dev/gve/gve";
import { ADMINQ } from "../../../dev/gvnic/command";
import type { DeviceInspection, RingInspection } from "../../../dev/gvnic/inspection";
import type { Port } from "../../machine/port";
import { liveStrips } from "../strips/liveStrips";
import type { LiveStrip } from "../strips/strip";
import type { Timeline } from "./timeline";
import { Track } from "./track";

export interface DriverWrite {
  readonly track: Track;
  readonly slots: readonly number[];
}

export function ringsOf({ adminQueue, queues }: DeviceInspection, queue: string): readonly RingInspection[] {
  if (queue === ADMINQ) return adminQueue === null ? [] : [adminQueue];
  return queues.find(({ name }) => name === queue)?.rings ?? [];
}

/** The strips as they are at one moment. */
export class Sample {
  constructor(private readonly strips: readonly (readonly [Track, LiveStrip])[]) {}

  /** Slots that the driver has filled since they were last recorded. No register tells of that. */
  driverWrite(): DriverWrite | null {
    for (const [track, strip] of this.strips) {
      const slots = strip.kind.ring?.writer === "driver" && track.hasBegun ? track.changes(strip.read()) : [];
      if (slots.length > 0) return { track, slots };
    }
    return null;
  }

  /** `mayHaveWritten` is false if only pointers can have moved. */
  recordDevice(event: number, device: DeviceInspection, mayHaveWritten: boolean): void {
    for (const [track, strip] of this.strips) {
      const { name, ring } = strip.kind;
      if (ring?.writer === "device" && mayHaveWritten) track.recordCells(event, strip.read());
      if (ring === undefined) continue;
      const inspected = ringsOf(device, strip.queue).find((other) => other.name === name);
      track.recordDevice(event, inspected);
    }
  }

  recordDriver(event: number): void {
    for (const [track, strip] of this.strips) {
      if (strip.kind.ring?.writer !== "device") track.recordCells(event, strip.read());
      track.recordDriver(event, strip);
    }
  }
}

export class Sampler {
  /** What the tracks that have ended cost, in words. */
  private ended = 0;

  constructor(
    private readonly port: Port,
    private readonly timeline: Timeline,
  ) {}

  /** What all the tracks have cost so far. */
  get words(): number {
    return this.ended + wordsOf(this.timeline.tracks.latest ?? []);
  }

  /** A strip that is freed ends its track, and one that is allocated begins a new one. */
  take(): Sample {
    const { softc } = this.port.dev;
    const { tracks, last } = this.timeline;
    const before = tracks.latest ?? [];
    const live = softc instanceof gve_priv ? liveStrips(softc) : [];
    const strips = live.map(
      (strip) => [before.find((track) => track.follows(strip)) ?? new Track(strip), strip] as const,
    );

    const now = strips.map(([track]) => track);
    if (now.length !== before.length || now.some((track, i) => track !== before[i])) {
      this.ended += wordsOf(before.filter((track) => !now.includes(track)));
      tracks.set(last, now);
    }
    return new Sample(strips);
  }
}

function wordsOf(tracks: readonly Track[]): number {
  return tracks.reduce((sum, { words }) => sum + words, 0);
}
