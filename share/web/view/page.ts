/** Lays the views out, and draws them whenever the player moves. */

import { ADMINQ } from "../../../dev/gvnic/command";
import type { PageData } from "../pageData";
import { Player } from "../player";
import type { ReplayedCapture } from "../run/capture";
import type { Link } from "../run/link";
import type { Session } from "../run/session";
import type { Step } from "../run/steps";
import type { Holder } from "../strips/strip";
import { CaptureView } from "./captureView";
import { ConsoleView } from "./consoleView";
import { button, fill, h, onKeys } from "./dom";
import { Inspector } from "./inspector";
import { QueueView } from "./queueView";
import { SourceView } from "./sourceView";
import type { Selection } from "./stripView";
import { Tabs } from "./tabs";
import { TimelineList } from "./timelineList";
import { Toolbar } from "./toolbar";
import { Transport } from "./transport";

/** What a visitor can ask for. */
export interface Requests {
  take(step: Step): void;
  configure(settings: Partial<Pick<Link, "format" | "seed">>): void;
  startOver(): void;
  /** With no file, the capture that is shown. */
  replay(file?: File): void;
  complete(line: string): [candidates: string[], partial: string];
  copyLink(): void;
}

const LEGEND: readonly (readonly [Holder, string])[] = [
  ["device", "the device's"],
  ["driver", "the driver's"],
  ["due", "due for the driver's attention"],
  ["stack", "lent to the stack"],
];

function legend(): HTMLElement {
  const holders = LEGEND.map(([holder, text]) =>
    h("li", {}, h("span", { class: "cell", "data-holder": holder }), text),
  );
  return h(
    "ul",
    { class: "legend", "aria-label": "Legend" },
    ...holders,
    h("li", {}, h("span", "cell fresh"), "touched by this event"),
  );
}

export class Page {
  readonly player = new Player(() => this.render());
  private selection: Selection | null = null;

  private readonly toolbar: Toolbar;
  private readonly notice = h("div", { class: "notice", role: "status" });
  private readonly transport = new Transport(this.player);
  private readonly list = new TimelineList(this.player);
  private readonly queues = Object.entries({ Transmit: "txq", Receive: "rxq", Admin: ADMINQ }).map(
    ([title, prefix]) => new QueueView(title, prefix, (selection) => this.select(selection)),
  );
  private readonly inspector = new Inspector(() => this.select(null));
  private readonly source: SourceView;
  private readonly console: ConsoleView;
  private readonly capture: CaptureView;
  private readonly tabs: Tabs;
  private readonly main: HTMLElement;

  constructor(requests: Requests, listings: PageData["listings"]) {
    const [transmit, receive, admin] = this.queues.map(({ element }) => element);
    this.toolbar = new Toolbar(requests);
    this.source = new SourceView(listings);
    this.console = new ConsoleView(requests);
    this.capture = new CaptureView(requests);
    this.tabs = new Tabs({
      Source: this.source.element,
      Console: this.console.element,
      "Admin queue": admin,
      Capture: this.capture.element,
    });
    const rings = h("div", "rings card", transmit, receive, legend());
    this.main = h(
      "main",
      {},
      this.transport.element,
      this.list.element,
      rings,
      this.tabs.element,
      this.inspector.element,
    );
    fill(document.body, this.toolbar.element, this.notice, this.main);
    this.listenToKeys();
  }

  get offload(): boolean {
    return this.capture.offload;
  }

  showSession({ link, transcript, timeline }: Session, at: number): void {
    this.toolbar.show(link);
    this.console.show(transcript);
    if (timeline !== this.player.timeline) this.selection = null;
    this.player.show(timeline, at);
  }

  showCapture(capture: ReplayedCapture): void {
    this.capture.show(capture);
    this.tabs.show(this.capture.element);
    this.selection = null;
    this.player.show(capture.timeline, 0);
    this.tabs.element.scrollIntoView({ block: "nearest" });
  }

  /** Runs on from here, unless the visitor has asked for less motion. */
  play(): void {
    if (!matchMedia("(prefers-reduced-motion: reduce)").matches) this.player.runFrom(this.player.at);
  }

  notify(text: string | null): void {
    if (text === null) return fill(this.notice);
    fill(
      this.notice,
      h("p", {}, text),
      button({ class: "quiet" }, () => this.notify(null), "Dismiss"),
    );
  }

  setBusy(isBusy: boolean): void {
    this.main.setAttribute("aria-busy", String(isBusy));
  }

  private listenToKeys(): void {
    const { player } = this;
    // These have a use of their own for the arrows.
    const isFree = ({ target }: Event): boolean => !(target instanceof Element && target.matches("input, select, pre"));
    onKeys(document.body, {
      ArrowLeft: (event) => isFree(event) && player.step(-1),
      ArrowRight: (event) => isFree(event) && player.step(1),
      " ": ({ target }) => target === document.body && player.toggle(),
      Escape: () => this.select(null),
    });
  }

  private select(selection: Selection | null): void {
    this.selection = selection;
    this.render();
  }

  private render(): void {
    const { timeline, at, event } = this.player;
    if (event === undefined) return;
    const moment = { at, event, selection: this.selection };
    this.transport.render();
    for (const queue of this.queues) queue.render(timeline, moment);
    this.inspector.render(moment);
    this.source.render(timeline, at);
    this.list.render();
  }
}
