/**
 * Writes a timeline. The state shown for an event is sampled just before the next one, so it has all the event's
 * effects. A driver fills its slots with no call that could be heard, so that is found by looking, at its next one.
 */

import { ADMINQ } from "../../../dev/gvnic/command";
import type { DeviceInspection } from "../../../dev/gvnic/inspection";
import { scheduler } from "../../../sys/kern/scheduler";
import type { Port } from "../../machine/port";
import type { Call, CallFinder } from "./calls";
import { type DriverWrite, type Sample, Sampler } from "./sampler";
import type { EventText, Timeline } from "./timeline";
import { slotsText } from "./wording";

/** The most that the tracks may hold. A word costs some tens of bytes. */
const MAX_WORDS = 1_000_000;

export class Recorder {
  private readonly sampler: Sampler;
  /** What the last event wrote, if it was a write of the driver's. */
  private writing: DriverWrite | null = null;

  constructor(
    readonly port: Port,
    readonly timeline: Timeline,
    readonly finder: CallFinder,
  ) {
    this.sampler = new Sampler(port, timeline);
  }

  /** `describe` is called only while there is room. `entered` is a function of the port that is about to run. */
  record(describe: (device: DeviceInspection) => EventText, entered?: string): void {
    if (this.timeline.isCut) return;
    const device = this.port.device.inspect();
    const text = describe(device);
    this.catchUp(device, text);
    const entry = entered === undefined ? [] : this.finder.entryOf(entered);
    this.add(text, [...entry, ...this.finder.running()]);
  }

  /** Gives the last event whatever has happened since. */
  catchUp(device = this.port.device.inspect(), next?: EventText): void {
    const { timeline } = this;
    const last = timeline.events.at(-1);
    if (timeline.isCut || last === undefined) return;
    // Most events come amid the device's work on a data queue, when only the ring that it touched can change.
    const onlyDevice = last.lane === "device" && next?.lane === "device" && last.queue !== ADMINQ;
    const sample = this.sampler.take();
    sample.recordDevice(timeline.last, device, !onlyDevice || last.touches !== undefined);
    if (onlyDevice) return;
    this.recordWrite(sample);
    if (!timeline.isCut) sample.recordDriver(timeline.last);
  }

  /** For a call that is no event, but at which the driver may have filled slots. */
  lookForWrites(): void {
    if (!this.timeline.isCut && this.timeline.last >= 0 && this.sampler.take().driverWrite() !== null) this.catchUp();
  }

  private recordWrite(sample: Sample): void {
    const { events, last } = this.timeline;
    const { lane, queue } = events[last];
    // The device, too, writes to one of the driver's rings: the status of an admin command.
    const write = lane === "device" && queue === ADMINQ ? null : sample.driverWrite();
    if (write === null) return;

    const { track } = write;
    const earlier = this.writing?.track === track ? this.writing.slots : [];
    const slots = [...new Set([...earlier, ...write.slots])];
    const text = describeWrite({ track, slots });
    if (earlier.length > 0) events[last] = { ...events[last], ...text };
    else this.add(text, this.finder.running());
    this.writing = { track, slots };
  }

  private add(text: EventText, calls: readonly Call[]): void {
    const { timeline } = this;
    this.writing = null;
    timeline.isCut ||= timeline.events.length >= timeline.maxEvents || this.sampler.words > MAX_WORDS;
    if (timeline.isCut) return;

    timeline.events.push({ ...text, timeNs: scheduler.now, thread: scheduler.curthread.name, calls });
    const { queue, touches } = text;
    const touched = timeline.tracks.latest?.find((track) => track.queue === queue && track.kind.name === touches?.ring);
    touched?.noteAction(timeline.last, touches?.slots[0] ?? 0);
  }
}

function describeWrite({ track: { queue, kind }, slots }: DriverWrite): EventText {
  return {
    lane: "driver",
    title: `Writes ${queue} ${kind.name}, ${slotsText(slots)}`,
    about: "These are plain stores to memory. The device knows nothing of them until the doorbell rings.",
    queue,
    touches: { ring: kind.name, slots },
  };
}
