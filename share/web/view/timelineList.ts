/** The events, in three lanes. Only the rows in sight exist. */

import { arrayOf } from "../../../sys/libkern/cIdioms";
import type { Player } from "../player";
import type { Lane, TimelineEvent } from "../record/timeline";
import { fill, h, onKeys } from "./dom";

const LANES: readonly Lane[] = ["stack", "driver", "device"];
const ROW_PIXELS = 28;
/** Kept in sight around the current row. */
const CONTEXT_ROWS = 4;
const PAGE_ROWS = 15;

export class TimelineList {
  readonly element: HTMLElement;
  private readonly rows = h("div", { class: "rows", role: "presentation" });
  private readonly list = h(
    "div",
    { class: "list", role: "listbox", tabindex: 0, "aria-label": "Timeline" },
    this.rows,
  );

  constructor(private readonly player: Player) {
    const { list } = this;
    list.style.setProperty("--row", `${ROW_PIXELS}px`);
    list.addEventListener("scroll", () => this.drawRows());
    list.addEventListener("click", ({ clientY }) => {
      player.seek(Math.floor((clientY - this.rows.getBoundingClientRect().top) / ROW_PIXELS));
    });
    new ResizeObserver(() => this.drawRows()).observe(list);
    onKeys(list, {
      ArrowUp: () => player.step(-1),
      ArrowDown: () => player.step(1),
      PageUp: () => player.step(-PAGE_ROWS),
      PageDown: () => player.step(PAGE_ROWS),
      Home: () => player.seek(0),
      End: () => player.seek(Infinity),
      " ": () => player.toggle(),
    });
    const lanes = h(
      "div",
      { class: "lanes", "aria-hidden": "true" },
      ...LANES.map((lane) => h("span", { "data-lane": lane }, lane)),
    );
    this.element = h("section", { class: "timeline card", "aria-label": "Events" }, lanes, list);
  }

  render(): void {
    const { list } = this;
    const { at, timeline } = this.player;
    this.rows.style.height = `${timeline.events.length * ROW_PIXELS}px`;
    const highest = (at - CONTEXT_ROWS) * ROW_PIXELS;
    const lowest = (at + 1 + CONTEXT_ROWS) * ROW_PIXELS - list.clientHeight;
    // After a long jump the row goes near the top, to show what follows.
    const isFar = list.scrollTop < lowest - CONTEXT_ROWS * ROW_PIXELS;
    list.scrollTop = Math.min(highest, isFar ? highest : Math.max(lowest, list.scrollTop));
    list.setAttribute("aria-activedescendant", `event-${at}`);
    this.drawRows();
  }

  private drawRows(): void {
    const { at, timeline } = this.player;
    const first = Math.max(0, Math.floor(this.list.scrollTop / ROW_PIXELS));
    const inSight = arrayOf(Math.ceil(this.list.clientHeight / ROW_PIXELS) + 1, (i) => first + i);
    const indexes = [...new Set([...inSight, at])].filter((index) => index <= timeline.last);
    fill(this.rows, ...indexes.map((index) => this.row(index, timeline.events[index])));
  }

  private row(index: number, { lane, title, isTrouble = false }: TimelineEvent): HTMLElement {
    const { at, timeline } = this.player;
    const attributes = {
      id: `event-${index}`,
      class: `row${index > at ? " ahead" : ""}${isTrouble ? " trouble" : ""}`,
      role: "option",
      title,
      "aria-label": lane === "step" ? title : `${lane}: ${title}`,
      "aria-selected": String(index === at),
      "aria-posinset": index + 1,
      "aria-setsize": timeline.events.length,
      "data-lane": lane,
    };
    const row = h("div", attributes, lane !== "step" && this.trail(index), h("span", "text", title));
    row.style.top = `${index * ROW_PIXELS}px`;
    return row;
  }

  /** A dot in the event's lane, with a line from the lane of the event before. */
  private trail(index: number): HTMLElement {
    const { events } = this.player.timeline;
    const to = LANES.indexOf(events[index].lane);
    const before = index === 0 ? -1 : LANES.indexOf(events[index - 1].lane);
    const from = before < 0 ? to : before;
    const trail = h("span", "trail");
    const numbers = { lane: to, left: Math.min(from, to), span: Math.abs(to - from) };
    for (const [name, value] of Object.entries(numbers)) trail.style.setProperty(`--${name}`, String(value));
    return trail;
  }
}
