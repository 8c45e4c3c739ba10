/** What the failure sweep breaks: each thing that the driver can be asked to do, on a small device of each format. */

import type { FaultName } from "../../../dev/gvnic/faultCatalogue";
import type { QueueFormat } from "../../../dev/gvnic/profiles";
import type { Action, Burst, Setup, Step } from "../../../share/sim/scenario";
import { IFCAP_TSO6 } from "../../../sys/net/if";

export interface Phase {
  readonly name: string;
  /** Where it makes a fallible call, if not in all. */
  readonly formats?: readonly QueueFormat[];
  readonly tunables?: readonly string[];
  readonly before: readonly Step[];
  /** One after the other. */
  readonly actions: readonly Action[];
  /** Takes a machine that has passed a check back to where `before` left it. Without this, each case boots anew. */
  readonly undo?: readonly Action[];
  /** Device faults that it can meet, beside those of the admin queue. */
  readonly faults?: readonly FaultName[];
}

const attached: Step[] = [{ do: "attach" }, { do: "wait", microseconds: 0 }];
const running: Step[] = [...attached, { do: "up" }, { do: "wait", microseconds: 0 }];
const jumbo: Step[] = [{ do: "check" }, { do: "mtu", value: 8896 }, { do: "check" }];

function burst(kind: Burst["kind"], size: number, count: number, shape: Burst["shape"] = "plain"): Burst {
  return { kind, size, count, shape, flows: 1, seed: 1 };
}

function queueCountChange(setting: "num_rx_queues" | "num_tx_queues", from: number, to: number): Phase {
  const start: Action = { do: setting, value: from };
  return {
    name: `${to > from ? "raising" : "lowering"} ${setting}`,
    before: [...running, start, { do: "check" }],
    actions: [{ do: setting, value: to }],
    undo: [start],
  };
}

export const PHASES: readonly Phase[] = [
  {
    name: "attach",
    before: [],
    actions: [{ do: "attach" }],
    faults: ["describe-option-overrun", "describe-no-format", "too-few-pages"],
  },
  { name: "up", before: attached, actions: [{ do: "up" }] },
  { name: "down", before: running, actions: [{ do: "down" }], undo: [] },
  {
    name: "transmit",
    before: jumbo,
    actions: [
      { do: "send", ...burst("udp", 1000, 2) },
      { do: "send", ...burst("run", 3000, 3, "split") },
      { do: "send", ...burst("run", 40_000, 3, "shredded") },
    ],
    undo: [],
    faults: ["tx-lose-interrupt", "tx-lose-completion"],
  },
  {
    name: "transmit into a full ring",
    formats: ["dqo-rda"],
    before: jumbo,
    actions: [{ do: "send", ...burst("udp", 8000, 200) }],
    undo: [],
  },
  {
    name: "receive",
    before: jumbo,
    actions: [
      { do: "receive", ...burst("udp", 5000, 2) },
      { do: "receive", ...burst("udp", 100, 2) },
    ],
    undo: [],
    faults: ["rx-error", "rx-bad-length", "rx-bad-buffer-id", "rx-unposted-buffer-id", "rx-half-frame"],
  },
  {
    name: "a change of MTU",
    before: running,
    actions: [{ do: "mtu", value: 4000 }],
    undo: [{ do: "mtu", value: 1500 }],
  },
  {
    name: "a change of MTU that changes the buffers' size",
    formats: ["dqo-rda", "dqo-qpl"],
    tunables: ["allow_4k_rx_buffers", "disable_hw_lro"],
    before: jumbo,
    actions: [{ do: "mtu", value: 2000 }],
    undo: [{ do: "mtu", value: 8896 }],
  },
  {
    name: "a change of capabilities",
    before: running,
    actions: [{ do: "toggle-capabilities", value: IFCAP_TSO6 }],
    undo: [],
  },
  queueCountChange("num_rx_queues", 1, 2),
  queueCountChange("num_tx_queues", 1, 2),
  queueCountChange("num_rx_queues", 2, 1),
  queueCountChange("num_tx_queues", 2, 1),
  { name: "a change of receive ring size", before: running, actions: [{ do: "rx_ring_size", value: 512 }] },
  {
    name: "a change of transmit ring size",
    before: running,
    actions: [{ do: "tx_ring_size", value: 512 }],
    undo: [{ do: "tx_ring_size", value: 256 }],
  },
  { name: "a reset", before: running, actions: [{ do: "fault", name: "reset-request" }], undo: [] },
  { name: "detach", before: running, actions: [{ do: "detach" }] },
];

/** `queues` is how many of its two the device starts with. */
export function setupFor(format: QueueFormat, { tunables }: Phase, queues: number): Setup {
  const rings = { txRingSize: 256, rxRingSize: 64, maxRingSize: 512 };
  return { seed: 1, tunables, tapped: true, device: { format, queues: 2, defaultQueues: queues, ...rings } };
}
