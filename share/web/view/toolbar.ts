/** The top of the page: the machine's settings, and the buttons that make something happen. */

import { MAX_SEED } from "../../machine/board";
import { type Link } from "../run/link";
import { ACTIONS, isActionName } from "../run/steps";
import { DRIVER_FORMATS } from "../../machine/formats";
import { button, h } from "./dom";
import type { Requests } from "./page";

function group(label: string, ...children: Node[]): HTMLElement {
  return h("div", { class: "group", role: "group", "aria-label": label }, h("span", "caption", label), ...children);
}

export class Toolbar {
  readonly element: HTMLElement;
  private readonly formats = DRIVER_FORMATS.map((value) => h("input", { type: "radio", name: "format", value }));
  private readonly seed = h("input", { type: "number", min: 0, max: MAX_SEED, required: "", inputmode: "numeric" });

  constructor(private readonly requests: Requests) {
    const { formats, seed } = this;
    formats.forEach((radio, i) =>
      radio.addEventListener("change", () => requests.configure({ format: DRIVER_FORMATS[i] })),
    );
    seed.addEventListener("change", () => seed.reportValidity() && requests.configure({ seed: seed.valueAsNumber }));

    const choices = formats.map((radio) => h("label", {}, radio, radio.value.toUpperCase().replace("-", " ")));
    this.element = h(
      "header",
      {},
      h(
        "div",
        "masthead",
        h(
          "div",
          "name",
          h("h1", {}, "if_gve"),
          h("p", {}, "FreeBSD's gVNIC driver, live. Press Step to follow a packet."),
        ),
        h("div", { class: "formats", role: "radiogroup", "aria-label": "Queue format" }, ...choices),
        h(
          "div",
          "group",
          h("label", "seed", h("span", "caption", "Seed"), seed),
          button({}, () => requests.copyLink(), "Copy link"),
          button({}, () => requests.startOver(), "Start over"),
        ),
      ),
      h(
        "div",
        "actions",
        group("Send", ...this.actions("traffic"), ...this.picker()),
        group("Break", ...this.actions("fault")),
      ),
    );
  }

  show({ format, seed }: Link): void {
    for (const radio of this.formats) radio.checked = radio.value === format;
    this.seed.valueAsNumber = seed;
  }

  private actions(kind: "traffic" | "fault"): HTMLElement[] {
    const names = Object.keys(ACTIONS).filter(isActionName);
    return names
      .filter((action) => ACTIONS[action].group === kind)
      .map((action) =>
        button({ title: ACTIONS[action].about }, () => this.requests.take({ action }), ACTIONS[action].label),
      );
  }

  private picker(): HTMLElement[] {
    const input = h("input", { type: "file", hidden: "" });
    input.addEventListener("change", () => {
      const file = input.files?.item(0);
      if (file) this.requests.replay(file);
      // So that the same file can be chosen again.
      input.value = "";
    });
    return [
      button(
        { title: "Replay a pcap or pcapng file. You can also drop one on the page." },
        () => input.click(),
        "Capture…",
      ),
      input,
    ];
  }
}
