/**
 * An emulated Google Virtual NIC, for any gve driver. It has three sides: the PCI bus, the wire, and whoever tests or
 * watches it.
 *
 * Google publishes no datasheet. In this folder a name in brackets is the driver function that proves a behaviour
 * (FreeBSD's, unless another is named), and ASSUMED marks a choice that no driver settles.
 */

import type { AccessWidth, DeviceHost, DeviceModel, PciDescription } from "../pci/deviceModel";
import { AdminCommands } from "./adminCommands";
import { AdminQueue } from "./adminQueue";
import { Chip } from "./chip";
import { ADMINQ } from "./command";
import type { GvnicCounters, RxDropReason } from "./counters";
import { DOORBELL_BAR_BYTES } from "./doorbells";
import type { Faults } from "./faults";
import type { DeviceInspection } from "./inspection";
import { type GvnicConfig, type GvnicSpec, resolveConfig } from "./profiles";
import { Registers } from "./registers";
import { Resources } from "./resources";
import { TimedFaults } from "./timedFaults";
import type { TraceDetail, TraceEvent } from "./trace";
import type { FrameSink } from "./transmitter";
import type { Violation } from "./violations";

const REGISTER_BAR = 0;
const MSIX_BAR = 1;
const DOORBELL_BAR = 2;

export class Gvnic implements DeviceModel {
  readonly description: PciDescription;
  readonly spec: GvnicSpec;
  readonly counters: GvnicCounters;
  readonly faults: Faults;

  private readonly chip: Chip;
  private readonly resources: Resources;
  private readonly adminQueue: AdminQueue;
  private readonly registers: Registers;
  private readonly traceListeners = new Set<(event: TraceEvent) => void>();

  /** A bad setting throws a RangeError that names it. */
  constructor(host: DeviceHost, config: GvnicConfig = {}) {
    this.spec = resolveConfig(config);
    this.description = {
      vendor: 0x1ae0,
      device: 0x0042,
      subvendor: 0x1ae0,
      subdevice: 0x0058,
      classCode: 0x020000,
      revision: this.spec.revision,
      barSizes: [4096, 4096, DOORBELL_BAR_BYTES],
      msix: { vectors: this.spec.vectors, bar: MSIX_BAR, tableOffset: 0, pendingOffset: 2048 },
    };
    const chip = (this.chip = new Chip(host, this.spec));
    this.counters = chip.counters;
    this.faults = chip.faults;
    this.resources = new Resources(chip);
    this.adminQueue = new AdminQueue(chip, new AdminCommands(chip, this.resources));
    this.registers = new Registers(chip, this.adminQueue, this.resources);
    const timedFaults = new TimedFaults(chip, this.registers, this.resources);
    chip.faults.onTimedFault = (setting) => timedFaults.start(setting);
  }

  // The bus.

  readBar(bar: number, offset: number, width: AccessWidth): number {
    return bar === REGISTER_BAR ? this.registers.read(offset, width) : 0;
  }

  writeBar(bar: number, offset: number, width: AccessWidth, value: number): void {
    if (bar === DOORBELL_BAR) this.resources.doorbells.write(offset, width, value);
    else if (bar === REGISTER_BAR) this.registers.write(offset, width, value);
  }

  /** ASSUMED: a PCI reset does what releasing the admin queue does. */
  reset(): void {
    this.registers.reset();
  }

  // The wire.

  /** Where sent frames go. While it is null they are counted and forgotten. */
  get sink(): FrameSink | null {
    return this.resources.transmitter.sink;
  }

  set sink(sink: FrameSink | null) {
    this.resources.transmitter.sink = sink;
  }

  /** Takes a frame from the wire, and keeps none of its bytes. Returns null, or why the frame was dropped. */
  receive(bytes: Uint8Array, offset = 0, length = bytes.length - offset): RxDropReason | null {
    return this.resources.receiver.receive(bytes, offset, length, false);
  }

  /** Like `receive`, for a wire that can wait: "no-buffers" is then no drop, and the frame is to be offered again. */
  offer(bytes: Uint8Array, offset = 0, length = bytes.length - offset): RxDropReason | null {
    return this.resources.receiver.receive(bytes, offset, length, true);
  }

  /** What `receive` would answer now, short of looking at checksums. It counts nothing, but uses the same memory. */
  wouldDrop(bytes: Uint8Array, offset = 0, length = bytes.length - offset): RxDropReason | null {
    return this.resources.receiver.wouldDrop(bytes, offset, length);
  }

  /**
   * For a wire that must lose nothing. After a frame has been turned away, this is called once,
   * from a timer, when buffers are posted, a receive queue comes or goes, or the link changes.
   */
  get onRoom(): (() => void) | null {
    return this.resources.receiver.onRoom;
  }

  set onRoom(listener: (() => void) | null) {
    this.resources.receiver.onRoom = listener;
  }

  get linkUp(): boolean {
    return this.chip.linkUp;
  }

  setLink(up: boolean): void {
    this.registers.setLink(up);
  }

  // Control and observation.

  /** Asks the driver for a reset, and works on until it comes. */
  requestReset(): void {
    this.registers.requestReset();
  }

  /** Asks the driver to refresh its part of the statistics report. */
  requestStats(): void {
    this.registers.requestStats();
  }

  /** The first thousand since `takeViolations` was last called. */
  get violations(): readonly Violation[] {
    return this.chip.violations;
  }

  takeViolations(): Violation[] {
    return this.chip.violations.splice(0);
  }

  /** Returns the function that ends the listening. */
  onViolation(listener: (violation: Violation) => void): () => void {
    this.chip.violationListeners.add(listener);
    return () => void this.chip.violationListeners.delete(listener);
  }

  /** Returns the function that ends the listening. A listener must not call the device. */
  onTrace(listener: (event: TraceEvent) => void): () => void {
    const { chip, traceListeners } = this;
    traceListeners.add(listener);
    chip.trace = (detail: TraceDetail): void => {
      // Each detail is a new object, and a copy would cost several times as much.
      const event = Object.assign(detail, { timeNs: chip.host.now() });
      for (const each of traceListeners) each(event);
    };
    return () => {
      traceListeners.delete(listener);
      if (traceListeners.size === 0) chip.trace = null;
    };
  }

  inspect(): DeviceInspection {
    const { resources, registers } = this;
    return {
      format: resources.setup?.format ?? null,
      status: registers.status,
      mtu: resources.receiver.mtu,
      driverVersion: registers.driverVersion,
      driver: resources.driver,
      adminQueue: this.adminQueue.inspect(),
      queues: resources.liveQueues().map((queue) => queue.inspect()),
      pageLists: resources.pageLists.all(),
    };
  }

  /**
   * Adds `by` to the free-running counts of "adminq", or of a GQI queue such as "txq0", so that a test which adds the
   * same to the driver's can cross 2^32. The admin queue and a transmit queue must be idle. A receive queue keeps its
   * buffers and its sequence number, so it moves only by multiples of its size.
   */
  fastForward(queue: string, by: number): void {
    const target = queue === ADMINQ ? this.adminQueue : this.resources.liveQueues().find(({ name }) => name === queue);
    if (target === undefined) throw new RangeError(`there is no queue "${queue}"`);
    target.fastForward(by);
  }
}
