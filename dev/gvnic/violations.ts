/** The rules that a driver can break. */

export const VIOLATION_RULES = {
  V1: "a read-only register, a wrong width, or a doorbell that was never handed out",
  V2: "an admin doorbell with no admin queue, backwards, or more than a ring ahead",
  V3: "an admin queue that is misplaced, or moved without a release",
  V4: "a wrong descriptor version, or a buffer that is too small",
  V5: "a command that does not fit whether resources are configured",
  V6: "a format that is not offered, or more blocks than vectors",
  V7: "fewer counters than described",
  V8: "a bad page list",
  V9: "destroying what does not exist, or creating what does",
  V10: "a bad queue id, block, ring, buffer size or page list",
  V11: "giving up resources that are in use",
  V12: "a bad parameter, MTU or RSS setting",
  V13: "a GQI doorbell that goes backwards or overruns the ring",
  V14: "GQI transmit descriptors that make no packet",
  V15: "GQI lengths or checksum offsets that do not fit the packet",
  V16: "a bad GQI TSO packet",
  V17: "a DQO doorbell beyond the ring, or over slots not yet released",
  V18: "DQO transmit descriptors that make no packet",
  V19: "empty, inconsistent or too many DQO data descriptors",
  V20: "report_event in the wrong place, or too often",
  V21: "a bad completion tag, or too many packets in flight",
  V22: "a bad DQO TSO packet",
  V23: "a receive buffer posted twice, or too many posted",
  V24: "fewer than 8 receive buffers behind a doorbell",
  V25: "a buffer outside the registered pages",
  V26: "memory that the device cannot reach",
} as const;
export type ViolationRule = keyof typeof VIOLATION_RULES;

export interface Violation {
  readonly rule: ViolationRule;
  /** Such as "txq0", "rxq3" or "adminq"; null if the rule concerns no queue. */
  readonly queue: string | null;
  /** What the driver did, with the values. */
  readonly message: string;
  readonly timeNs: number;
}

export function formatViolation({ rule, queue, message }: Omit<Violation, "timeNs">): string {
  return `${rule}${queue === null ? "" : ` ${queue}`}: ${message}`;
}

export function hex(value: number): string {
  return `0x${value.toString(16)}`;
}
