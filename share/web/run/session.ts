/** A machine that is recorded from its boot on, and takes a visitor's steps. */

import { onMessage, readMessages } from "../../../sys/kern/msgbuf";
import { SIOCAIFADDR } from "../../../sys/net/if";
import { ifioctl } from "../../../sys/net/ifioctl";
import { formatIpv4, netmaskOf } from "../../../sys/netinet/addressText";
import { GATEWAY_ADDRESS } from "../../../sys/netinet/gateway";
import { sendToNeighbour } from "../../../sys/netinet/if_ether";
import { in_aliasreq } from "../../../sys/netinet/in_control";
import { inetAddresses } from "../../../sys/netinet/in_var";
import { Shell } from "../../console/shell";
import { Board } from "../../machine/board";
import { bringUp } from "../../machine/bringUp";
import type { CallFinder } from "../record/calls";
import { Recorder } from "../record/recorder";
import { Timeline } from "../record/timeline";
import { watch } from "../record/watch";
import { type Link, MAX_STEPS } from "./link";
import { ACTIONS, type Stage, type Step } from "./steps";
import { OWN_ADDRESS, Traffic } from "./traffic";
import { Transcript } from "./transcript";

const MAX_EVENTS = 10_000;
/** Turns of threads and acts of the device. A link may hold any command, and must not hang the page. */
const MAX_WORK = 200_000;
/** The smallest on which the driver behaves as on large ones, so that a visitor can see them wrap. */
const RING_SIZE = 256;
const PREFIX_LENGTH = 24;

/** Awaited now and then, so that the page stays alive during a long run. */
type Pause = () => Promise<void>;

export class Session {
  readonly timeline = new Timeline(MAX_EVENTS);
  readonly transcript = new Transcript();
  /** Why the machine takes no more steps. */
  stopped: string | null = null;

  private readonly steps: Step[] = [];
  private readonly stage: Stage;
  private readonly shell: Shell;
  private work = 0;

  private constructor(
    private readonly start: Link,
    private readonly board: Board,
    finder: CallFinder,
    private readonly pause: Pause,
  ) {
    const [port] = board.ports;
    const recorder = new Recorder(port, this.timeline, finder);
    this.stage = { board, recorder, traffic: new Traffic(board, recorder) };
    this.shell = new Shell({ nics: [port.device] });
    this.transcript.add("kernel", readMessages());
    onMessage((text) => this.transcript.add("kernel", text));
    watch(recorder, () => this.countWork());
  }

  /** Boots, and repeats the link's steps. It discards any machine that is alive. */
  static async open(link: Link, finder: CallFinder, pause: Pause = async () => {}): Promise<Session> {
    const nic = { format: link.format, queues: 1, txRingSize: RING_SIZE, rxRingSize: RING_SIZE };
    const session = new Session(link, await Board.powerOn({ seed: link.seed, nics: [nic] }), finder, pause);
    const about = `The driver attaches, and gve0 comes up as ${formatIpv4(OWN_ADDRESS)} and finds its gateway by ARP.`;
    await session.chapter("Boot", about, () => session.configure());
    for (const step of link.steps) await session.take(step);
    return session;
  }

  /** What repeats the run so far. */
  get link(): Link {
    return { format: this.start.format, seed: this.start.seed, steps: [...this.steps] };
  }

  get isAlive(): boolean {
    return this.board.isAlive;
  }

  /** Does nothing once the session has stopped. */
  async take(step: Step): Promise<void> {
    if (this.steps.length === MAX_STEPS) this.stopped ??= `A run holds at most ${MAX_STEPS} steps.`;
    if (this.stopped !== null) return;
    this.steps.push(step);
    if ("line" in step) return this.chapter(`# ${step.line}`, "A command at the console.", () => this.sh(step.line));
    const { label, about, perform } = ACTIONS[step.action];
    return this.chapter(label, about, () => perform(this.stage));
  }

  complete(line: string): [candidates: string[], partial: string] {
    return this.isAlive ? this.shell.complete(line) : [[], ""];
  }

  private async chapter(title: string, about: string, body: () => void | Promise<void>): Promise<void> {
    const { recorder } = this.stage;
    recorder.record(() => ({ lane: "step", title, about }));
    try {
      await body();
      await this.board.settle();
      recorder.catchUp();
      await this.pause();
    } catch (error) {
      const [cause] = (error instanceof Error ? error.message : String(error)).split("\n");
      this.stopped = `The machine has stopped: ${cause}.`;
      this.transcript.add("stderr", `${cause}\n`);
    }
  }

  private async configure(): Promise<void> {
    const { board } = this;
    const [port] = board.ports;
    const ifp = await bringUp(board, port, { mtu: port.device.spec.mtu });
    await board.run("ifconfig", async () => {
      await ifioctl(SIOCAIFADDR, new in_aliasreq(ifp.if_xname, OWN_ADDRESS, netmaskOf(PREFIX_LENGTH)));
      // This sends no packet but ARP, so that the first ping is only a ping.
      for (const address of inetAddresses(ifp)) sendToNeighbour(address, GATEWAY_ADDRESS, []);
    });
  }

  private async sh(line: string): Promise<void> {
    const { transcript } = this;
    transcript.add("command", `# ${line}\n`);
    await this.shell.run(line, {
      pause: this.pause,
      stdout: (text) => transcript.add("stdout", text),
      stderr: (text) => transcript.add("stderr", text),
    });
  }

  private countWork(): void {
    if (++this.work > MAX_WORK) throw new Error("the run is too long for this page");
  }
}
