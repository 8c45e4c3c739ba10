/** A machine that takes a scenario's steps, and the watch that is kept on it. */

import { GVE_TX_TIMEOUT_CHECK_CADENCE_SEC } from "../../dev/gve/gve";
import type { TraceEvent } from "../../dev/gvnic/trace";
import { formatViolation } from "../../dev/gvnic/violations";
import { if_gve } from "../../modules/gve/if_gve";
import { kern_setenv } from "../../sys/kern/kenv";
import { installModule, kldload } from "../../sys/kern/linker";
import { onMessage } from "../../sys/kern/msgbuf";
import { scheduler, Timer } from "../../sys/kern/scheduler";
import { readSysctl } from "../../sys/kern/sysctlUser";
import { onComplaint, takeComplaints } from "../../sys/libkern/checks";
import { EINVAL, ENOENT, ENOMEM, ENXIO, type errno_t } from "../../sys/libkern/errno";
import { bpfListen } from "../../sys/net/bpf";
import { isUpAndRunning } from "../../sys/net/etherOutput";
import { IFF_DRV_RUNNING, IFF_UP, LINK_STATE_UP } from "../../sys/net/if";
import type { if_t } from "../../sys/net/ifnet";
import { Board } from "../machine/board";
import { Port } from "../machine/port";
import { control, DEVICE_SYSCTLS } from "./controls";
import { demand } from "./finding";
import type { Action, Burst, Control, Setup, Step } from "./scenario";
import { LOST_COMPLETION, Staging } from "./staging";
import { Traffic } from "./traffic";

/** What a bad value, or a device that is not attached, gives. */
const ORDINARY_RESULTS = [0, EINVAL, ENOENT, ENXIO];
/** Enough flows to meet every queue. */
const PROBE: Burst = { count: 12, kind: "udp", size: 300, flows: 12, seed: 0 };

export class World {
  readonly staging: Staging;
  readonly traffic: Traffic;
  /** What the last system call returned. */
  lastResult: errno_t = 0;
  /** How often the driver gave up, and had to be told `ifconfig up`. */
  revivals = 0;
  private readonly unfinished = new Set<Action>();
  private owesReset = false;

  private constructor(
    private readonly board: Board,
    readonly port: Port,
    private readonly setup: Setup,
  ) {
    this.staging = new Staging(port.device);
    this.traffic = new Traffic(port, this.staging);
    port.device.onTrace((event) => this.watchDevice(event));
    onMessage((text) => this.watchConsole(text));
    onComplaint((complaint) => {
      takeComplaints();
      demand(this.staging.allows("rx-garbage"), () => complaint);
    });
  }

  /** The NIC is plugged in after the driver has loaded, so that the first attach is a step like any other. */
  static async boot(setup: Setup, recordPlaces = false): Promise<World> {
    const { seed, races, tunables = [] } = setup;
    const board = await Board.powerOn({ seed, races, recordPlaces, nics: [] }, async () => {
      for (const name of tunables) kern_setenv(`hw.gve.${name}`, "1");
      installModule(if_gve);
      await kldload("if_gve");
    });
    const port = new Port({ seed, ...setup.device });
    board.ports.push(port);
    return new World(board, port, setup);
  }

  /** Rejects with the first thing found wrong. */
  async take(steps: readonly Step[]): Promise<void> {
    for (const step of steps) {
      if (step.do === "check") await this.board.guard(() => this.check());
      else if (step.do === "wait") await this.board.guard(() => this.wait(step.microseconds));
      else this.begin(step);
    }
  }

  /** A last check, and a shutdown that finds leaks. What the stack holds outlives the driver. */
  async finish(): Promise<void> {
    await this.take([{ do: "check" }]);
    await this.board.guard(async () => {
      await this.perform({ do: "detach" });
      this.traffic.inbound.release();
    });
    // Each has been judged as it came.
    this.port.device.takeViolations();
    await this.board.shutdown();
  }

  private begin(action: Action): void {
    this.unfinished.add(action);
    switch (action.do) {
      case "fail":
        return this.asHardware(action, () => this.staging.fail(action));
      case "fault":
        return this.asHardware(action, () => this.staging.fault(action));
      case "hold":
        return this.asHardware(action, () => void (this.traffic.inbound.toHold = action.count));
      case "receive": {
        const burst = this.traffic.move("receive", action);
        return this.asHardware(action, () => !burst.next().done);
      }
      case "send":
        return this.asThread(action, async () => {
          for (const burst = this.traffic.move("send", action); !burst.next().done;) await yieldTurn();
        });
      case "release":
        return this.asThread(action, () => this.traffic.inbound.release());
      default:
        return this.asThread(action, () => this.call(action));
    }
  }

  /** Such an action can come in the middle of the driver's code. `act` returns true to get another turn. */
  private asHardware(action: Action, act: () => boolean | void): void {
    let turns = action.after ?? 0;
    const timer = new Timer(action.do, "hardware", () => {
      if (turns-- > 0 || act() === true) timer.start(0);
      else this.unfinished.delete(action);
    });
    timer.start(0);
  }

  private asThread(action: Action, act: () => void | Promise<void>): void {
    scheduler.spawn(action.do, async () => {
      for (let turns = action.after ?? 0; turns > 0; turns--) await yieldTurn();
      await act();
      this.unfinished.delete(action);
    });
  }

  private async call(call: Control): Promise<void> {
    // The host announces a new address with a packet that is in nobody's books.
    if (call.do === "address") this.traffic.forgetCounters();
    const error = (this.lastResult = await control(this.port, call));
    demand(ORDINARY_RESULTS.includes(error) || this.staging.allows("errors"), () => `${call.do} failed with ${error}`);
    // With no memory for receive rings of either buffer size, a change of MTU cannot start the queues again.
    if (call.do === "mtu" && error === ENOMEM) this.staging.grant("stays-down");
    const { ifp } = this.port;
    if (call.do === "attach" && this.setup.tapped && ifp?.if_bpf.length === 0) bpfListen(ifp, () => {});
  }

  private watchDevice(event: TraceEvent): void {
    const { staging, traffic } = this;
    switch (event.kind) {
      case "violation":
        demand(staging.allows(event.rule), () => `device violation ${formatViolation(event)}`);
        // The device stops a queue that is overrun.
        if (event.rule === "V13") for (const licence of LOST_COMPLETION) staging.grant(licence);
        return;
      case "drop":
        if (event.direction === "tx") traffic.outbound.droppedByDevice(event.reason);
        return;
      case "fault":
        this.owesReset ||= event.name.startsWith("reset-") && this.isRunning;
        return staging.deviceFaultFired(event.name);
      case "admin":
        // What the device would not give back, only a reset can take.
        this.owesReset ||= /^(DESTROY|UNREGISTER)_/.test(event.name) && event.status !== "PASSED";
        if (event.name.startsWith("DESTROY_")) traffic.queuesStopped();
        return;
      case "register":
        if (event.access !== "write" || event.name !== "ADMINQ_PFN" || event.value !== 0) return;
        this.owesReset = false;
        return traffic.queuesStopped();
      case "reset":
        return traffic.queuesStopped();
    }
  }

  /** The timeout and the reset cure many a stall, and would hide it. So they need a reason too. */
  private watchConsole(text: string): void {
    const { staging } = this;
    if (text.includes("timed out packet"))
      demand(staging.allows("tx-timeouts"), () => "a transmit timeout with no cause");
    // As gve(4) says, a resize that cannot start the queues again ends in a reset. One that finds no rings cannot.
    const mayReset = staging.allows("resets") || staging.allows("stays-down");
    if (text.includes("Scheduling reset")) demand(mayReset, () => "a reset with no cause");
    if (text.includes("Reached max number of registered pages")) staging.grant("errors");
    // A reset that fails schedules no other.
    if (text.includes("Restore failed")) this.owesReset = false;
    if (/Restore failed|Cannot start device back up/.test(text)) {
      demand(staging.allows("errors"), () => "the driver gave up with no cause");
      staging.grant("stays-down");
    }
  }

  private get isRunning(): boolean {
    return ((this.port.ifp?.if_drv_flags ?? 0) & IFF_DRV_RUNNING) !== 0;
  }

  private async wait(microseconds: number): Promise<void> {
    await scheduler.advance(microseconds * 1000);
    // gve_up takes the link for granted, so only an interface that has run all along must know better.
    if (this.traffic.isUnbroken && this.isRunning) this.checkLink();
  }

  private checkLink(): void {
    const { ifp, device } = this.port;
    const state = device.linkUp ? "up" : "down";
    demand(
      (ifp?.if_link_state === LINK_STATE_UP) === device.linkUp,
      () => `the driver missed that the link is ${state}`,
    );
  }

  private async settle(): Promise<void> {
    await scheduler.settle();
    demand(this.unfinished.size === 0, () => `${[...this.unfinished][0].do} never returned`);
  }

  private async perform(...actions: Action[]): Promise<void> {
    for (const action of actions) {
      this.begin(action);
      await this.settle();
    }
  }

  private async check(): Promise<void> {
    const { staging, traffic } = this;
    // Faults that are yet to be staged get their turn first.
    await scheduler.advance(0);
    staging.lift();
    await this.settle();

    // Long enough for the timeout service to find a packet old, kick its queue, come round again and reset.
    const queues = Number(readSysctl(`${DEVICE_SYSCTLS}.num_tx_queues`));
    await this.board.advance((2 * queues + 2) * GVE_TX_TIMEOUT_CHECK_CADENCE_SEC);
    await this.settle();
    demand(!this.owesReset, () => "the device needed a reset, and got none");

    const ifp = await this.revive();
    if (staging.allows("tx-waits")) await this.perform({ do: "send", ...PROBE });
    traffic.close(ifp);
    staging.revokeAll();

    await this.perform({ do: "send", ...PROBE }, { do: "receive", ...PROBE });
    const { refusals } = traffic.inbound;
    demand(
      refusals.size === 0,
      () => `with every fault lifted, the device cannot deliver: ${[...refusals].join(", ")}`,
    );
    demand(isUpAndRunning(ifp), () => "with every fault lifted, the interface went down");
    this.checkLink();
    traffic.close(ifp);
  }

  /** Does what an administrator must, and no more. */
  private async revive(): Promise<if_t> {
    const { staging, port } = this;
    if (port.ifp === null) await this.perform({ do: "attach" });
    const { ifp } = port;
    demand(ifp !== null, () => "with every fault lifted, the driver does not attach");

    if ((ifp.if_flags & IFF_UP) !== 0 && !this.isRunning) {
      demand(staging.allows("stays-down"), () => "the interface is up but not running, and the driver never gave up");
      this.revivals++;
    }
    if (staging.allows("stalls")) await this.perform({ do: "down" });
    if (!isUpAndRunning(ifp)) await this.perform({ do: "up" });
    demand(isUpAndRunning(ifp), () => "with every fault lifted, the interface does not come up");
    return ifp;
  }
}

function yieldTurn(): Promise<void> {
  return scheduler.sleepFor("yield", 0);
}
