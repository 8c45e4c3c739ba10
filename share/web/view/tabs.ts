/** Panes that share one place. */

import { button, h, onKeys, setAttributes } from "./dom";

export class Tabs {
  readonly element: HTMLElement;
  private readonly tabs: HTMLElement[];
  private readonly panels: HTMLElement[];
  private readonly contents: HTMLElement[];
  private current = 0;

  /** `panes` are by their labels. */
  constructor(panes: Readonly<Record<string, HTMLElement>>) {
    this.contents = Object.values(panes);
    this.tabs = Object.keys(panes).map((label, i) =>
      button({ role: "tab", id: `tab-${i}`, "aria-controls": `panel-${i}` }, () => this.choose(i), label),
    );
    this.panels = this.contents.map((content, i) =>
      h("div", { role: "tabpanel", id: `panel-${i}`, "aria-labelledby": `tab-${i}` }, content),
    );
    const list = h("div", { role: "tablist", "aria-label": "Panes" }, ...this.tabs);
    onKeys(list, { ArrowLeft: () => this.move(-1), ArrowRight: () => this.move(1) });
    this.element = h("div", "tabs card", list, ...this.panels);
    this.choose(0);
  }

  show(content: HTMLElement): void {
    this.choose(this.contents.indexOf(content));
  }

  private move(by: number): void {
    this.choose((this.current + by + this.tabs.length) % this.tabs.length);
    this.tabs[this.current].focus();
  }

  private choose(index: number): void {
    this.current = index;
    this.tabs.forEach((tab, i) =>
      setAttributes(tab, { "aria-selected": String(i === index), tabindex: i === index ? 0 : -1 }),
    );
    this.panels.forEach((panel, i) => (panel.hidden = i !== index));
  }
}
