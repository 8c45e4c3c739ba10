/** What every block of the device shares: its memory, the DMA engine, the link, and the ways to report. */

import { Random } from "../../sys/libkern/random";
import type { DeviceHost } from "../pci/deviceModel";
import { GvnicCounters } from "./counters";
import { FaultInjector } from "./faults";
import type { GvnicSpec } from "./profiles";
import type { TraceDetail } from "./trace";
import { hex, type Violation, type ViolationRule } from "./violations";

/** Later ones are still counted and announced. */
const MAX_RECORDED_VIOLATIONS = 1000;

export class Chip {
  readonly ram: Uint8Array;
  readonly view: DataView;
  readonly random: Random;
  readonly faults: FaultInjector;
  readonly counters = new GvnicCounters();
  readonly violations: Violation[] = [];
  readonly violationListeners = new Set<(violation: Violation) => void>();
  /** Call it as `trace?.({...})`, which builds no event while it is null. */
  trace: ((detail: TraceDetail) => void) | null = null;
  linkUp = true;

  constructor(
    readonly host: DeviceHost,
    readonly spec: GvnicSpec,
  ) {
    this.ram = host.ram;
    this.view = new DataView(host.ram.buffer, host.ram.byteOffset, host.ram.byteLength);
    this.random = new Random(spec.seed, `gvnic${spec.index}`);
    this.faults = new FaultInjector(host, this.random, ({ id, name }) => this.trace?.({ kind: "fault", id, name }));
  }

  /** `owner` and `what` are for the trace and for V26. Returns whether it worked. */
  read(owner: string, what: string, address: number, ramOffset: number, length: number): boolean {
    if (this.trace !== null) this.traceDma("read", owner, what, address, length);
    const fault = this.host.dmaRead(address, ramOffset, length);
    return fault === null || this.dmaFailed(owner, "read", what, address, length, fault);
  }

  write(owner: string, what: string, address: number, ramOffset: number, length: number): boolean {
    if (this.trace !== null) this.traceDma("write", owner, what, address, length);
    const fault = this.host.dmaWrite(address, ramOffset, length);
    return fault === null || this.dmaFailed(owner, "write", what, address, length, fault);
  }

  interrupt(source: string, vector: number): void {
    this.counters.interrupts++;
    this.trace?.({ kind: "interrupt", vector, source });
    this.host.interrupt(vector);
  }

  violation(rule: ViolationRule, queue: string | null, message: string): void {
    const violation = { rule, queue, message, timeNs: this.host.now() };
    this.counters.violations++;
    if (this.violations.length < MAX_RECORDED_VIOLATIONS) this.violations.push(violation);
    this.trace?.({ kind: "violation", rule, queue, message });
    for (const listener of this.violationListeners) listener(violation);
  }

  private traceDma(access: "read" | "write", owner: string, what: string, address: number, length: number): void {
    this.trace?.({ kind: "dma", access, owner, what, address, length });
  }

  private dmaFailed(owner: string, verb: string, what: string, address: number, length: number, why: string): false {
    this.violation("V26", owner, `cannot ${verb} ${what}, ${length} bytes at ${hex(address)}: ${why}`);
    return false;
  }
}
