/** Turns what a visitor asks for into runs of the machine, one at a time, and puts their timelines on the page. */

import { counted } from "../../sys/libkern/printf";
import { CaptureError } from "../capture/record";
import type { PageData } from "./pageData";
import type { CallFinder } from "./record/calls";
import type { Timeline } from "./record/timeline";
import { replayCapture, type ReplayedCapture } from "./run/capture";
import { FIRST_LINK, formatLink, type Link, LinkError, parseLink } from "./run/link";
import { Session } from "./run/session";
import type { Step } from "./run/steps";
import { Page, type Requests } from "./view/page";

/** Lets the browser paint. */
function nextTask(): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve));
}

const PAINT_INTERVAL_MS = 100;

export class App implements Requests {
  private readonly page: Page;
  private link = FIRST_LINK;
  private session: Session | null = null;
  /** Shown in place of the session, until the next step. */
  private capture: ReplayedCapture | null = null;
  private queue = Promise.resolve();
  private waiting = 0;
  private painted = 0;

  constructor(
    private readonly finder: CallFinder,
    listings: PageData["listings"],
  ) {
    this.page = new Page(this, listings);
  }

  start(): void {
    addEventListener("hashchange", () => this.followLink());
    this.followLink();
  }

  take(step: Step): void {
    this.perform(async () => {
      const session = this.session?.isAlive ? this.session : await this.boot(this.link);
      const heading = session.timeline.events.length;
      await session.take(step);
      this.showSession(session, heading);
      if ("action" in step) this.page.play();
    });
  }

  configure(settings: Partial<Pick<Link, "format" | "seed">>): void {
    this.perform(async () => {
      this.link = { ...this.link, ...settings };
      if (this.capture === null) await this.open(this.link);
      else await this.showCapture(this.capture.file);
    });
  }

  startOver(): void {
    this.perform(() => this.open({ ...this.link, steps: [] }));
  }

  replay(file = this.capture?.file): void {
    if (file !== undefined) this.perform(() => this.showCapture(file));
  }

  complete(line: string): [candidates: string[], partial: string] {
    return this.session?.complete(line) ?? [[], ""];
  }

  copyLink(): void {
    if (this.capture !== null) return this.page.notify("A link cannot hold a capture. Send the file instead.");
    history.replaceState(null, "", formatLink({ ...this.link, at: this.page.player.at + 1 }));
    // There is no clipboard on a page that came by plain HTTP.
    Promise.resolve()
      .then(() => navigator.clipboard.writeText(location.href))
      .then(
        () => this.page.notify("Copied. The link repeats this run, and opens at this event."),
        () => this.page.notify("The address bar now holds a link to this event."),
      );
  }

  private followLink(): void {
    const fragment = location.hash;
    this.perform(async () => {
      try {
        await this.open(parseLink(fragment));
      } catch (error) {
        if (!(error instanceof LinkError)) throw error;
        await this.open(FIRST_LINK);
        this.page.notify(`This link cannot be followed: ${error.message}. Here is a ping instead.`);
      }
    });
  }

  /** Only one kernel can be alive, so requests wait their turn. */
  private perform(request: () => Promise<void>): void {
    this.page.setBusy(++this.waiting > 0);
    this.queue = this.queue
      .then(nextTask)
      .then(request)
      .catch((error: unknown) => this.page.notify(`Something went wrong: ${String(error)}`))
      .finally(() => this.page.setBusy(--this.waiting > 0));
  }

  private boot(link: Link): Promise<Session> {
    return Session.open(link, this.finder, () => this.breathe());
  }

  private async breathe(): Promise<void> {
    if (performance.now() - this.painted < PAINT_INTERVAL_MS) return;
    await nextTask();
    this.painted = performance.now();
  }

  private async open(link: Link): Promise<void> {
    const session = await this.boot(link);
    const { timeline } = session;
    this.showSession(session, link.at === undefined ? timeline.stepOf(timeline.last) + 1 : link.at - 1);
  }

  private showSession(session: Session, at: number): void {
    this.session = session;
    this.capture = null;
    this.link = session.link;
    history.replaceState(null, "", formatLink(this.link));
    this.page.showSession(session, at);
    const problem = session.stopped ?? cutNotice(session.timeline);
    this.page.notify(problem && `${problem} Press “Start over” to go on.`);
  }

  private async showCapture(file: File): Promise<void> {
    const { page } = this;
    const onProgress = (frames: number): Promise<void> => {
      page.notify(`Replaying ${file.name}: ${counted(frames, "frame")} so far.`);
      return this.breathe();
    };
    try {
      this.capture = await replayCapture(file, { ...this.link, offload: page.offload }, this.finder, onProgress);
    } catch (error) {
      if (!(error instanceof CaptureError)) throw error;
      return page.notify(`${file.name}: ${error.message}`);
    }
    page.showCapture(this.capture);
    const cut = cutNotice(this.capture.timeline);
    page.notify(cut && `${cut} The counts are of the whole capture.`);
  }
}

function cutNotice({ isCut, events }: Timeline): string | null {
  return isCut ? `The timeline is cut after ${counted(events.length, "event")}.` : null;
}
