/** Stages faults, and keeps track of what those that fired entitle the driver to. Anything else is a finding. */

import { type FaultName, findFault } from "../../dev/gvnic/faultCatalogue";
import type { Gvnic } from "../../dev/gvnic/gvnic";
import type { ViolationRule } from "../../dev/gvnic/violations";
import { ENOMEM } from "../../sys/libkern/errno";
import { failPoints, type FailRule } from "../../sys/libkern/failPoint";
import type { FailStep, FaultStep } from "./scenario";

export type Licence =
  /** A system call may fail, and the driver may reset the device. */
  | "errors"
  | "resets"
  | "tx-timeouts"
  /** These hold once for each firing: one packet may be dropped, or counted though never sent. */
  | "rx-drop"
  | "tx-drop"
  | "tx-phantom"
  /** The queue may wait for the next transmit, or for a down and an up. Upstream promises no more. */
  | "tx-waits"
  | "stalls"
  /** GQI passes a segment with no checksum result straight up, ahead of those that LRO holds. */
  | "rx-reorders"
  /** The device lies in a way that no driver can see through, so the data may be anything. */
  | "rx-garbage"
  | "tx-garbage"
  /** The driver said that it gave up, and waits for `ifconfig up`. */
  | "stays-down"
  | ViolationRule;

/** After a failed command the driver goes on with others that no longer fit. The device refuses them, harmlessly. */
const FAILED_COMMAND: readonly Licence[] = ["errors", "resets", "V1", "V5", "V8", "V9", "V11"];
export const LOST_COMPLETION: readonly Licence[] = ["tx-timeouts", "resets"];

/** The fail points that a real kernel can fail the driver at. */
export const KERNEL_FAULTS: Readonly<Record<string, readonly Licence[]>> = {
  bus_alloc_resource_any: ["errors"],
  bus_setup_intr: ["errors"],
  pci_alloc_msix: ["errors"],
  bus_generic_detach: ["errors"],
  kva_alloc: ["errors"],
  bus_dmamap_create: ["errors"],
  // An admin command may need memory of its own.
  bus_dma_tag_create: FAILED_COMMAND,
  bus_dmamem_alloc: FAILED_COMMAND,
  bus_dmamap_load: FAILED_COMMAND,
  bus_dmamap_load_callback: FAILED_COMMAND,
  taskqueue_start_threads: FAILED_COMMAND,
  tcp_lro_init: [],
  m_get: ["rx-drop"],
  m_gethdr: ["rx-drop"],
  m_get2: ["rx-drop"],
  m_getcl: ["rx-drop"],
  m_getjcl: ["rx-drop"],
  m_pullup: ["tx-drop"],
  m_collapse: [],
  m_defrag: ["tx-drop"],
  bus_dmamap_load_mbuf_sg: ["rx-drop", "tx-waits"],
};

/** A fault that is not listed entitles the driver to nothing. */
const DEVICE_FAULTS: Readonly<Partial<Record<FaultName, readonly Licence[]>>> = {
  "rx-no-checksum": ["rx-reorders"],
  "admin-fail": FAILED_COMMAND,
  "admin-no-status": FAILED_COMMAND,
  "admin-hang": FAILED_COMMAND,
  "admin-left-running": FAILED_COMMAND,
  "reset-dead": ["errors", "resets", "V1"],
  "tx-miss": LOST_COMPLETION,
  "tx-miss-no-reinjection": LOST_COMPLETION,
  "tx-lose-interrupt": LOST_COMPLETION,
  "tx-lose-completion": LOST_COMPLETION,
  "tx-hold-completions": LOST_COMPLETION,
  "release-hang": LOST_COMPLETION,
  "tx-lose-descriptor-completion": ["stalls"],
  "tx-bad-tag": ["tx-phantom"],
  "tx-stale-tag": ["tx-phantom"],
  "tx-counter-overrun": ["tx-garbage", "V13"],
  "rx-bad-buffer-id": ["resets", "rx-garbage"],
  "rx-unposted-buffer-id": ["resets", "stalls", "rx-garbage", "V23", "V26"],
  "rx-error": ["rx-drop"],
  "rx-bad-length": ["rx-drop"],
  "rx-half-frame": ["resets"],
  "rx-skip-sequence": ["resets", "stalls"],
  "describe-option-overrun": ["errors"],
  "describe-short-option": ["errors"],
  "describe-required-mask": ["errors"],
  "describe-no-format": ["errors"],
  "too-few-pages": ["errors"],
  "too-few-vectors": ["errors", "V6"],
};

/** Clearing one of these would run a command that the driver gave up long ago. Only a release may end it. */
const HANGS: readonly FaultName[] = ["admin-hang", "admin-left-running"];

export class Staging {
  /** How often each fail point and device fault has fired. */
  readonly fired: Record<string, number> = {};
  private readonly licences = new Map<Licence, number>();

  constructor(private readonly device: Gvnic) {}

  fail({ point, skip, count }: FailStep): void {
    let calls = 0;
    const rule: FailRule = ({ name }, cannotFail) => {
      if (cannotFail || ++calls <= skip || (count !== 0 && calls > skip + count)) return 0;
      this.note(name, KERNEL_FAULTS[name]);
      return ENOMEM;
    };
    for (const each of failPoints.values()) {
      if (each.name in KERNEL_FAULTS && (point === "any" || point === each.name)) each.rule = rule;
    }
  }

  fault({ name, params }: FaultStep): void {
    this.device.faults.set(name, params);
  }

  deviceFaultFired(name: string): void {
    this.note(name, DEVICE_FAULTS[findFault(name).name] ?? []);
  }

  lift(): void {
    const { faults } = this.device;
    for (const point of failPoints.values()) point.rule = null;
    for (const { name } of faults.active()) {
      if (HANGS.includes(name)) faults.set(name, { chance: 0 });
      else faults.clear(name);
    }
  }

  grant(licence: Licence): void {
    this.licences.set(licence, this.granted(licence) + 1);
  }

  granted(licence: Licence): number {
    return this.licences.get(licence) ?? 0;
  }

  allows(licence: Licence): boolean {
    return this.licences.has(licence);
  }

  revokeAll(): void {
    this.licences.clear();
  }

  private note(name: string, licences: readonly Licence[]): void {
    this.fired[name] = (this.fired[name] ?? 0) + 1;
    for (const licence of licences) this.grant(licence);
  }
}
