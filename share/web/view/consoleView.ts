/** The machine's console. Each line is a step of the run, like a press of a button. */

import { MAX_LINE_LENGTH } from "../run/link";
import type { Transcript } from "../run/transcript";
import { fill, h, onKeys } from "./dom";
import type { Requests } from "./page";

export class ConsoleView {
  private readonly output = h("pre", { class: "output", tabindex: 0, role: "log", "aria-label": "Console output" });
  private readonly input = h("input", {
    "aria-label": "Command",
    placeholder: "ifconfig gve0, sysctl dev.gve.0, help",
    maxlength: MAX_LINE_LENGTH,
    autocapitalize: "off",
    autocomplete: "off",
    spellcheck: "false",
  });
  private readonly form = h("form", {}, h("span", { "aria-hidden": "true" }, "#"), this.input);
  readonly element = h("div", "console", this.output, this.form);
  private readonly history: string[] = [];
  private recalled = 0;

  constructor(private readonly requests: Requests) {
    this.form.addEventListener("submit", (event) => {
      event.preventDefault();
      this.submit();
    });
    onKeys(this.input, { ArrowUp: () => this.recall(-1), ArrowDown: () => this.recall(1), Tab: () => this.complete() });
    new ResizeObserver(() => this.scrollToEnd()).observe(this.output);
  }

  show({ passages }: Transcript): void {
    fill(this.output, ...passages.map(({ source, text }) => h("span", source, text)));
    this.scrollToEnd();
  }

  private scrollToEnd(): void {
    this.output.scrollTop = this.output.scrollHeight;
  }

  private submit(): void {
    const line = this.input.value.trim();
    if (line === "") return;
    this.recalled = this.history.push(line);
    this.input.value = "";
    this.requests.take({ line });
  }

  private recall(by: number): void {
    this.recalled = Math.max(0, Math.min(this.recalled + by, this.history.length));
    this.input.value = this.history.at(this.recalled) ?? "";
  }

  /** Returns false if there is nothing to add, so that Tab still leaves the field. */
  private complete(): boolean {
    const { value } = this.input;
    const [candidates, partial] = this.requests.complete(value);
    let common = candidates.at(0) ?? "";
    while (!candidates.every((word) => word.startsWith(common))) common = common.slice(0, -1);
    if (partial === "" || common.length <= partial.length) return false;
    this.input.value = value + common.slice(partial.length);
    return true;
  }
}
