/** The fields of the cell that was clicked, or else of the event. */

import type { DecodedFields } from "../../../dev/gvnic/trace";
import { hex } from "../../../dev/gvnic/violations";
import { NS_PER_SECOND } from "../../../sys/kern/scheduler";
import type { Holder } from "../strips/strip";
import { button, fill, h } from "./dom";
import type { Moment, Selection } from "./stripView";

const HOLDERS: Readonly<Record<Holder, string>> = {
  device: "The device owns it.",
  driver: "The driver owns it.",
  due: "The driver owns it, and has yet to deal with it.",
  stack: "The stack has it on loan.",
  free: "It is not in use.",
};

function table(fields: DecodedFields): HTMLElement {
  const rows = fields.map(([name, value]) => {
    const text =
      typeof value === "number" && /addr|hash|flags|csum$/.test(name) && value > 1 ? hex(value) : String(value);
    return h("div", value === 0 ? "zero" : "", h("dt", {}, name), h("dd", {}, text));
  });
  return h("dl", {}, ...rows);
}

export class Inspector {
  private readonly title = h("h3");
  private readonly close: HTMLElement;
  private readonly body = h("div", { class: "body", tabindex: 0, role: "group", "aria-label": "Fields" });
  readonly element: HTMLElement;

  constructor(onClose: () => void) {
    this.close = button({ class: "quiet" }, onClose, "Close");
    this.close.addEventListener("click", () => this.body.focus({ preventScroll: true }));
    const heading = h("div", "heading", this.title, this.close);
    this.element = h("section", { class: "inspector card", "aria-label": "Details" }, heading, this.body);
  }

  render(moment: Moment): void {
    const { selection } = moment;
    this.close.hidden = selection === null;
    this.element.classList.toggle("chosen", selection !== null);
    if (selection === null) this.showEvent(moment);
    else this.showCell(selection, moment.at);
  }

  private showEvent({ at, event }: Moment): void {
    fill(this.title, `Event ${at + 1}`);
    const time = `${(event.timeNs / NS_PER_SECOND).toFixed(6)} s`;
    const fields: DecodedFields = [["virtual time", time], ["thread", event.thread], ...(event.fields ?? [])];
    fill(this.body, table(fields), h("p", "hint", "Click any slot, page or mbuf to see its fields."));
  }

  private showCell({ track, index }: Selection, at: number): void {
    const { type, fields, holder, changedBy } = track.cell(index, at);
    const history = changedBy < 0 ? "It has not changed yet." : `It last changed at event ${changedBy + 1}.`;
    fill(this.title, `${track.queue} ${track.kind.name}, ${track.kind.unit} ${index}`);
    fill(
      this.body,
      h("p", {}, `${HOLDERS[holder]} ${history}`),
      h("p", "type", type),
      table(fields),
      h("p", "hint", track.kind.about),
    );
  }
}
