import { portFunctions } from "../../../share/web/build/portSource";
import { CallFinder } from "../../../share/web/record/calls";
import type { Timeline } from "../../../share/web/record/timeline";
import { parseLink } from "../../../share/web/run/link";
import { Session } from "../../../share/web/run/session";

/** Under ts-node, a stack names the port's own files and lines. */
export const stackFinder = new CallFinder(portFunctions(), (frame) => {
  const match = /dev\/gve\/(\w+\.ts):(\d+)/.exec(frame);
  return match && { file: match[1], line: Number(match[2]) };
});

/** Takes no stacks, which ts-node makes slow. */
export const finder = Object.assign(new CallFinder(portFunctions(), () => null), { running: () => [] });

export function open(fragment: string, calls: CallFinder = finder) {
  return Session.open(parseLink(fragment), calls);
}

/** The titles of the last step's events, without its heading. */
export function lastStep(timeline: Timeline) {
  return timeline.events.slice(timeline.stepOf(timeline.last) + 1).map(({ title }) => title);
}

/** The first event of the last step whose title matches. */
export function eventOf(timeline: Timeline, title: RegExp) {
  const index = timeline.find(timeline.stepOf(timeline.last), 1, (event) => title.test(event.title));
  if (index < 0) throw new Error(`no event matches ${title} in:\n${lastStep(timeline).join("\n")}`);
  return index;
}

/** `name` is such as "txq0 descriptors". */
export function trackOf(timeline: Timeline, name: string) {
  const track = timeline.tracks.latest.find(({ queue, kind }) => `${queue} ${kind.name}` === name);
  if (track === undefined) throw new Error(`there is no strip ${name}`);
  return track;
}
