/** What became of a capture's frames, in the words of `gve replay`. */

import { formatSummary } from "../../replay/summary";
import type { ReplayedCapture } from "../run/capture";
import { fill, h } from "./dom";
import type { Requests } from "./page";

export class CaptureView {
  private readonly checkbox = h("input", { type: "checkbox" });
  private readonly name = h("p", {}, "Drop a pcap or pcapng file on the page. It never leaves your computer.");
  private readonly summary = h("pre", { class: "output", tabindex: 0, role: "group", "aria-label": "Replay summary" });
  readonly element = h(
    "div",
    "capture",
    h("div", "heading", this.name, h("label", {}, this.checkbox, "TSO and LRO")),
    this.summary,
  );

  constructor(requests: Requests) {
    this.checkbox.addEventListener("change", () => requests.replay());
    // Otherwise the browser would leave the page for the file.
    addEventListener("dragover", (event) => event.dataTransfer?.types.includes("Files") && event.preventDefault());
    addEventListener("drop", (event) => {
      const file = event.dataTransfer?.files.item(0);
      if (!file) return;
      event.preventDefault();
      requests.replay(file);
    });
  }

  get offload(): boolean {
    return this.checkbox.checked;
  }

  show({ file, result }: ReplayedCapture): void {
    fill(this.name, file.name);
    const warnings = result.warnings.map((warning) => h("span", "stderr", `warning: ${warning}\n`));
    fill(this.summary, ...warnings, formatSummary(result));
  }
}
