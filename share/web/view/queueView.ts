/** The strips of one queue. Where there are several queues of its kind, it follows the one that is at work. */

import type { Timeline } from "../record/timeline";
import type { Track } from "../record/track";
import { fill, h } from "./dom";
import { type Moment, type Selection, StripView } from "./stripView";

export class QueueView {
  readonly element: HTMLElement;
  private readonly name = h("span", "summary");
  private readonly choice: HTMLSelectElement;
  private readonly body = h("div", "strips");
  private views = new Map<Track, StripView>();
  private offered = "";

  /** `prefix` starts the name of each queue of the kind. */
  constructor(
    title: string,
    private readonly prefix: string,
    private readonly onSelect: (selection: Selection | null) => void,
  ) {
    this.choice = h("select", { "aria-label": `${title} queue` });
    this.choice.addEventListener("change", () => onSelect(null));
    const heading = h("div", "heading", h("h3", {}, title), this.name, this.choice);
    this.element = h("section", { class: "queue", "aria-label": title }, heading, this.body);
  }

  render(timeline: Timeline, moment: Moment): void {
    const all = (timeline.tracks.at(moment.at) ?? []).filter(({ queue }) => queue.startsWith(this.prefix));
    const queues = [...new Set(all.map(({ queue }) => queue))];
    this.offer(queues);
    const busy = timeline.find(moment.at, -1, ({ queue }) => queues.includes(queue ?? ""));
    const shown = this.choice.value || (timeline.events[busy]?.queue ?? queues.at(0));
    fill(this.name, shown ?? "");

    this.mount(all.filter(({ queue }) => queue === shown));
    for (const view of this.views.values()) view.render(moment);
  }

  private offer(queues: readonly string[]): void {
    this.choice.hidden = queues.length < 2;
    if (queues.join() === this.offered) return;
    this.offered = queues.join();
    fill(this.choice, new Option("Follow the action", ""), ...queues.map((queue) => new Option(queue)));
  }

  /** The elements stay while the tracks do, and with them the focus. */
  private mount(tracks: readonly Track[]): void {
    if (tracks.length === 0) fill(this.body, h("p", "empty", "The driver has no such ring at this point."));
    else if (tracks.length === this.views.size && tracks.every((track) => this.views.has(track))) return;
    this.views = new Map(tracks.map((track) => [track, new StripView(track, this.onSelect)]));
    if (tracks.length > 0) fill(this.body, ...[...this.views.values()].map(({ element }) => element));
  }
}
