/** The event in words, and the controls that move along the timeline. */

import { type Player, SPEEDS } from "../player";
import { button, fill, h, setAttributes, svg } from "./dom";

const ICONS = {
  rewind: "M3 3h2v10H3zM13 3v10L6 8z",
  back: "M10.5 2.5 12 4 8 8l4 4-1.5 1.5L5 8z",
  step: "M5.5 2.5 4 4l4 4-4 4 1.5 1.5L11 8z",
  skip: "M11 3h2v10h-2zM3 3v10l7-5z",
  run: "M4 2.5v11L13.5 8z",
  pause: "M4 3h3v10H4zM9 3h3v10H9z",
};

function icon(name: keyof typeof ICONS): SVGElement {
  return svg("svg", { class: "icon", viewBox: "0 0 16 16", "aria-hidden": "true" }, svg("path", { d: ICONS[name] }));
}

function iconButton(name: keyof typeof ICONS, label: string, onClick: () => void): HTMLElement {
  return button({ "aria-label": label, title: label }, onClick, icon(name));
}

export class Transport {
  readonly element: HTMLElement;
  private readonly story = h("div", { class: "story", "aria-atomic": "true" });
  private readonly runButton: HTMLElement;
  private readonly slider = h("input", { type: "range", min: 1, "aria-label": "Event" });
  private readonly position = h("span", "position");
  private wasRunning: boolean | null = null;

  constructor(private readonly player: Player) {
    const speed = h("select", { "aria-label": "Speed" });
    for (const [name, ms] of Object.entries(SPEEDS))
      speed.add(new Option(name, String(ms), false, ms === player.interval));
    speed.addEventListener("change", () => (player.interval = Number(speed.value)));
    this.slider.addEventListener("input", () => player.seek(this.slider.valueAsNumber - 1));
    this.runButton = button({ class: "run" }, () => player.toggle());

    const buttons = h(
      "div",
      "buttons",
      iconButton("rewind", "Rewind to the last heading", () => player.rewind()),
      iconButton("back", "Step back", () => player.step(-1)),
      button({ class: "primary", title: "The next event (→)" }, () => player.step(1), "Step", icon("step")),
      this.runButton,
      iconButton("skip", "Skip to the next heading", () => player.skip()),
      speed,
    );
    const controls = h("div", "controls", buttons, h("div", "scrubber", this.slider, this.position));
    this.element = h("section", { class: "transport card", "aria-label": "This event" }, this.story, controls);
  }

  render(): void {
    const { event, at, timeline, isRunning } = this.player;
    if (event === undefined) return;
    // A screen reader could not keep up with a run.
    setAttributes(this.story, { "aria-live": isRunning ? "off" : "polite", "data-lane": event.lane });
    fill(
      this.story,
      h("h2", {}, event.lane !== "step" && h("span", "lane", event.lane), h("span", "title", event.title)),
      h("p", {}, event.about),
    );
    if (isRunning !== this.wasRunning)
      fill(this.runButton, icon(isRunning ? "pause" : "run"), isRunning ? "Pause" : "Run");
    this.wasRunning = isRunning;
    this.slider.max = String(timeline.events.length);
    this.slider.valueAsNumber = at + 1;
    fill(this.position, `${at + 1} / ${timeline.events.length}${timeline.isCut ? " (cut)" : ""}`);
  }
}
