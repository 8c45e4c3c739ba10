/** Puts the port and the device between two TAP interfaces, with the virtual clock following real time. */

import { gve_priv } from "../../dev/gve/gve";
import { m_freem, type mbuf } from "../../sys/kern/mbuf";
import { NS_PER_MS, scheduler } from "../../sys/kern/scheduler";
import { BPF_MTAP } from "../../sys/net/bpf";
import { IFF_DRV_RUNNING } from "../../sys/net/if";
import { if_getdrvflags, if_getsoftc, if_setinputfn, type if_t } from "../../sys/net/ifnet";
import { OffloadSender } from "../../sys/netinet/offload";
import type { Port } from "../machine/port";
import { frameBuffer, packForHost, StackBuffer, transmitFromHost, WireLengths } from "./stackSide";
import type { TapDevice } from "./tapDevice";

/** What the bridge needs of a TAP interface. */
export type Tap = Pick<TapDevice, "read" | "write" | "onReadable" | "pause" | "resume">;

/** Frames taken from each side before the kernel runs. Far fewer than a buf_ring holds. */
const BATCH = 64;
/** Batches before the event loop gets a turn, for signals and the console. */
const ROUNDS = 16;

export class Bridge {
  /** Frames that the host refused, as it does while the interface is down. */
  readonly refused = { stack: 0, wire: 0 };
  /** Packets from the stack that were too long for the interface. */
  overMtu = 0;
  /** Rejects if the kernel panics or a TAP fails. It never resolves. */
  readonly failure: Promise<never>;
  /** Rejects `failure`. */
  fail: (error: unknown) => void = () => {};

  private readonly outbound = new StackBuffer();
  private readonly inbound = new StackBuffer();
  private readonly fromWire = frameBuffer();
  /** The length of the frame in `fromWire` that waits for receive buffers, or 0. */
  private waiting = 0;
  private readonly wireLengths = new WireLengths();

  private driver: { readonly ifp: if_t; readonly priv: gve_priv; readonly sender: OffloadSender } | null = null;
  private clockMs = performance.now();
  private timer: { readonly due: number; readonly handle: NodeJS.Timeout } | null = null;
  /** Everything that touches the kernel waits in this one line. */
  private line: Promise<unknown> = Promise.resolve();
  private pumpQueued = false;
  private stopped = false;

  constructor(
    private readonly port: Port,
    private readonly stack: Tap,
    private readonly wire: Tap,
  ) {
    this.failure = new Promise((_resolve, reject) => (this.fail = reject));
    port.farEnd = (bytes, offset, length) => {
      if (!wire.write(bytes.subarray(offset, offset + length))) this.refused.wire++;
    };
    stack.onReadable(this.wake);
    wire.onReadable(this.wake);
    this.wake();
  }

  /** Does something else to the machine, between two batches. */
  between(action: () => Promise<unknown>): void {
    if (this.stopped) return;
    this.enqueue(() => this.advanceClock());
    this.enqueue(action);
    this.enqueue(() => this.pump());
  }

  /** Stops moving frames. The machine and the TAPs stay as they are. */
  async stop(): Promise<void> {
    this.stopped = true;
    await this.line;
    this.stack.pause();
    this.wire.pause();
    this.port.farEnd = null;
    if (this.timer !== null) clearTimeout(this.timer.handle);
  }

  private readonly wake = (): void => {
    if (this.pumpQueued || this.stopped) return;
    this.pumpQueued = true;
    this.enqueue(() => this.pump());
  };

  private enqueue(action: () => Promise<unknown>): void {
    this.line = this.line.then(() => (this.stopped ? null : action())).catch(this.fail);
  }

  private async pump(): Promise<void> {
    this.pumpQueued = false;
    this.followDriver();
    // The time that has passed comes first, or new packets would look as old as the last idle spell.
    await this.advanceClock();
    for (let round = 0; round < ROUNDS; round++) {
      if (this.readStack() + this.readWire() === 0) break;
      await this.advanceClock();
    }

    // A full ring leaves frames in the host's queue, which is bounded, and so slows the sender.
    if (this.isTransmitRingFull()) this.stack.pause();
    else this.stack.resume();
    if (this.isReceiveRingFull()) this.wire.pause();
    else if (this.waiting > 0) setImmediate(this.wake);
    else this.wire.resume();
    this.setTimer();
  }

  private advanceClock(): Promise<void> {
    const since = this.clockMs;
    this.clockMs = performance.now();
    return scheduler.advance(Math.round((this.clockMs - since) * NS_PER_MS));
  }

  /** The console can detach the driver, and attach it again with a new interface. */
  private followDriver(): void {
    const { ifp } = this.port;
    if (ifp === (this.driver?.ifp ?? null)) return;
    this.driver = ifp && { ifp, priv: if_getsoftc(ifp, gve_priv), sender: new OffloadSender(ifp) };
    if (ifp !== null) if_setinputfn(ifp, (_ifp, m) => this.deliver(ifp, m));
  }

  private isTransmitRingFull(): boolean {
    if (this.driver === null || (if_getdrvflags(this.driver.ifp) & IFF_DRV_RUNNING) === 0) return false;
    const { tx, tx_cfg } = this.driver.priv;
    for (let i = 0; i < tx_cfg.num_queues; i++) if (tx[i].stopped.value) return true;
    return false;
  }

  private readStack(): number {
    let count = 0;
    for (; count < BATCH && !this.isTransmitRingFull(); count++) {
      const length = this.stack.read(this.outbound.bytes);
      if (length === 0) break;
      // The driver counts what it drops.
      const { driver } = this;
      if (driver !== null && !transmitFromHost(driver.sender, driver.ifp.if_mtu, this.outbound, length)) this.overMtu++;
    }
    return count;
  }

  private readWire(): number {
    let count = 0;
    for (; count < BATCH; count++) {
      this.waiting ||= this.wire.read(this.fromWire);
      const length = this.waiting;
      if (length === 0) break;
      const refusal = this.port.device.offer(this.fromWire, 0, length);
      if (refusal === "no-buffers") break;
      if (refusal === null) this.wireLengths.note(this.fromWire, length);
      this.waiting = 0;
    }
    return count;
  }

  private isReceiveRingFull(): boolean {
    return this.waiting > 0 && this.port.device.wouldDrop(this.fromWire, 0, this.waiting) === "no-buffers";
  }

  private deliver(ifp: if_t, m: mbuf): void {
    BPF_MTAP(ifp, m);
    const length = packForHost(m, this.inbound, this.wireLengths);
    m_freem(m);
    if (!this.stopped && !this.stack.write(this.inbound.bytes, length)) this.refused.stack++;
  }

  /** Sleeps until the kernel's next timer, so that an idle bridge uses no CPU. */
  private setTimer(): void {
    const due = scheduler.nextDue();
    if (this.timer?.due === due) return;
    if (this.timer !== null) clearTimeout(this.timer.handle);
    const ring = (): void => {
      this.timer = null;
      this.wake();
    };
    this.timer = due === Infinity ? null : { due, handle: setTimeout(ring, (due - scheduler.now) / NS_PER_MS) };
  }
}
