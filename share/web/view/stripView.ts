/** One ring or pool: a window of cells around the action, with the device's pointers above and the driver's below. */

import { arrayOf } from "../../../sys/libkern/cIdioms";
import { counted } from "../../../sys/libkern/printf";
import type { TimelineEvent } from "../record/timeline";
import type { Side, Track } from "../record/track";
import { button, fill, h, onKeys, setAttributes, svg } from "./dom";

const WINDOW = 8;
/** The window moves by halves, so that it mostly stands still. */
const STRIDE = WINDOW / 2;

export interface Selection {
  readonly track: Track;
  readonly index: number;
}

export interface Moment {
  readonly at: number;
  readonly event: TimelineEvent;
  readonly selection: Selection | null;
}

function arc(kind: string, radius: number, size: number, start: number, length: number): SVGElement {
  const dashes = { "stroke-dasharray": `${length} ${size - length}`, "stroke-dashoffset": -start };
  return svg("circle", { class: kind, r: radius, pathLength: size, ...dashes });
}

export class StripView {
  readonly element: HTMLElement;
  private readonly dial = svg("svg", { class: "dial", viewBox: "-16 -16 32 32", "aria-hidden": "true" });
  private readonly summary = h("span", "summary");
  private readonly facts = h("p", "facts");
  private readonly columns = arrayOf(WINDOW, (column) => ({
    above: h("span", "pointers above"),
    cell: button({ class: "cell" }, () => this.select(this.indexOf(column))),
    below: h("span", "pointers below"),
  }));
  private moment: Moment | null = null;
  private start = 0;
  /** The one that Tab reaches. */
  private activeColumn = 0;

  constructor(
    private readonly track: Track,
    private readonly onSelect: (selection: Selection) => void,
  ) {
    const { queue, kind } = track;
    const isRing = kind.ring !== undefined;
    const name = `${queue} ${kind.name}`;
    const cells = h("div", "cells");
    for (const { above, cell, below } of this.columns.slice(0, track.size)) {
      cells.append(h("div", "column", isRing && above, cell, isRing && below));
    }
    onKeys(cells, { ArrowLeft: () => this.moveFocus(-1), ArrowRight: () => this.moveFocus(1) });
    const pan = (label: string, by: number, text: string): HTMLElement =>
      button({ class: "pan", tabindex: -1, "aria-label": `${label} ${kind.unit}s` }, () => this.pan(by), text);

    const title = h("h4", { title: kind.about }, kind.name);
    const pans = h("span", "pans", pan("Earlier", -WINDOW, "‹"), pan("Later", WINDOW, "›"));
    const heading = h("div", "label", isRing && this.dial, title, this.summary, pans, isRing && this.facts);
    this.element = h(
      "div",
      { class: `strip ${isRing ? "ring" : "pool"}`, role: "group", "aria-label": name },
      heading,
      cells,
    );
  }

  render(moment: Moment): void {
    if (moment.event !== this.moment?.event) {
      this.start = Math.floor(Math.max(0, this.track.actionAt(moment.at) - STRIDE / 2) / STRIDE) * STRIDE;
    }
    this.moment = moment;
    this.draw();
  }

  private indexOf(column: number): number {
    return (this.start + column) % this.track.size;
  }

  private select(index: number): void {
    this.activeColumn = (index - this.start + this.track.size) % this.track.size;
    this.onSelect({ track: this.track, index });
  }

  private pan(by: number): void {
    const { size } = this.track;
    this.start = (((this.start + by) % size) + size) % size;
    this.draw();
  }

  private moveFocus(by: number): void {
    let column = this.activeColumn + by;
    if (column < 0 || column >= Math.min(WINDOW, this.track.size)) {
      this.pan(by);
      column -= by;
    }
    this.select(this.indexOf(column));
    this.columns[column].cell.focus();
  }

  private draw(): void {
    if (this.moment === null) return;
    const { track, moment } = this;
    const [device, driver] = [track.side("device", moment.at), track.side("driver", moment.at)];
    this.columns.slice(0, track.size).forEach(({ above, below }, column) => {
      this.drawCell(column, moment);
      fill(above, ...this.pointersAt(column, device).map((name) => h("span", {}, name)));
      fill(below, ...this.pointersAt(column, driver).map((name) => h("span", {}, name)));
    });
    if (track.kind.ring === undefined) return fill(this.summary, counted(track.size, track.kind.unit));

    const owned = track.ownedByDevice(moment.at);
    fill(this.summary, `device owns ${owned} of ${track.size}`);
    fill(this.facts, this.factsOf("device", device), " ", this.factsOf("driver", driver));
    this.dial.replaceChildren(
      svg("circle", { class: "whole", r: 10 }),
      arc("owned", 10, track.size, (device.pointers.head ?? 0) % track.size, owned),
      arc("window", 14.5, track.size, this.start, Math.max(WINDOW, track.size / 32)),
    );
  }

  private drawCell(column: number, { at, event, selection }: Moment): void {
    const { track } = this;
    const index = this.indexOf(column);
    const { label, note, holder, changedBy } = track.cell(index, at);
    const { touches } = event;
    const isTouched = event.queue === track.queue && touches?.ring === track.kind.name && touches.slots.includes(index);
    const { cell } = this.columns[column];
    setAttributes(cell, {
      class: `cell${isTouched || changedBy === at ? " fresh" : ""}`,
      tabindex: column === this.activeColumn ? 0 : -1,
      "data-holder": holder,
      "aria-label": [`${track.kind.unit} ${index}`, holder, label, note].filter((part) => part !== "").join(", "),
      "aria-pressed": String(selection?.track === track && selection.index === index),
    });
    fill(
      cell,
      h("span", "index", String(index)),
      h("b", {}, label),
      h("span", "note", note),
      h("span", "holder", holder),
    );
  }

  private pointersAt(column: number, { pointers }: Side): string[] {
    return Object.keys(pointers).filter((name) => pointers[name] % this.track.size === this.indexOf(column));
  }

  /** The device's pointers are given as slots, and the driver's as its fields hold them. */
  private factsOf(lane: "device" | "driver", { pointers, expects }: Side): HTMLElement {
    const shown = (value: number): number => (lane === "device" ? value % this.track.size : value);
    const facts = [
      ...Object.entries(pointers).map(([name, value]) => `${name} ${shown(value)}`),
      ...Object.entries(expects).map(([name, value]) => `${name} ${value}`),
    ];
    return h("span", { "data-lane": lane }, facts.join(" · "));
  }
}
