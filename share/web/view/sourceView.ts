/** The port's source, open at the line that caused the event, under the chain of calls that led there. */

import { arrayOf } from "../../../sys/libkern/cIdioms";
import type { PageData } from "../pageData";
import { type Call, tellingCall } from "../record/calls";
import type { Timeline } from "../record/timeline";
import { button, fill, h } from "./dom";

/** How far down the pane the line is put. */
const LINE_HEIGHT_IN_PANE = 0.45;

export class SourceView {
  private readonly chain = h("nav", { class: "chain", "aria-label": "Calls" });
  private readonly place = h("span", "place");
  private readonly code = h("pre", { class: "code", tabindex: 0, role: "group", "aria-label": "Source code" });
  readonly element = h("div", "source", h("div", "heading", this.chain, this.place), this.code);
  private file: string | null = null;
  private calls: readonly Call[] = [];
  private readonly marker = h("span", "marker");

  constructor(private readonly listings: PageData["listings"]) {
    // It cannot scroll while it is hidden.
    new ResizeObserver(() => this.scrollToLine()).observe(this.code);
  }

  /** While no code of the port runs, it stays at the last that did, or before any at the first. */
  render(timeline: Timeline, at: number): void {
    const nearest = (direction: 1 | -1): number => timeline.find(at, direction, ({ calls }) => calls.length > 0);
    const index = timeline.events[at].lane === "step" || nearest(-1) < 0 ? nearest(1) : nearest(-1);
    const calls = timeline.events[index]?.calls ?? [];
    this.element.classList.toggle("idle", index !== at);
    if (calls === this.calls) return;
    this.calls = calls;
    fill(this.chain, ...calls.toReversed().map((call) => button({}, () => this.open(call), call.name)));
    const call = tellingCall(calls);
    if (call !== undefined) this.open(call);
  }

  private open(call: Call): void {
    const { file, line } = call;
    if (file !== this.file) {
      this.file = file;
      // The one place where markup is trusted: the build made it from the port's source.
      const text = Object.assign(h("code"), { innerHTML: this.listings[file] });
      const numbers = arrayOf(this.listings[file].split("\n").length, (i) => i + 1).join("\n");
      fill(
        this.code,
        h("span", "sheet", this.marker, h("span", { class: "numbers", "aria-hidden": "true" }, numbers), text),
      );
    }
    const position = this.calls.length - 1 - this.calls.indexOf(call);
    this.chain
      .querySelectorAll("button")
      .forEach((each, i) => each.setAttribute("aria-current", String(i === position)));
    fill(this.place, `dev/gve/${file}:${line}`);
    this.marker.style.setProperty("--line", String(line));
    this.scrollToLine();
  }

  private scrollToLine(): void {
    const { code, marker } = this;
    code.scrollTo(0, marker.offsetTop - code.clientHeight * LINE_HEIGHT_IN_PANE);
  }
}
