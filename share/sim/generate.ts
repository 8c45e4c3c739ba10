/** Makes a seed's scenario: a device, and a few episodes that each dwell on some kinds of step and end in a check. */

import { type FaultInfo, type FaultName, FAULTS } from "../../dev/gvnic/faultCatalogue";
import { type GvnicConfig, MAX_MTU, type QueueFormat } from "../../dev/gvnic/profiles";
import { arrayOf } from "../../sys/libkern/cIdioms";
import { Random } from "../../sys/libkern/random";
import { IFCAP_LRO, IFCAP_RXCSUM, IFCAP_TSO4, IFCAP_TSO6, IFCAP_TXCSUM, IFCAP_TXCSUM_IPV6 } from "../../sys/net/if";
import { type Action, type Burst, FRAME_KINDS, type Scenario, type Setup, SHAPES, type Step } from "./scenario";
import { KERNEL_FAULTS } from "./staging";

/** DQO QPL maps ten megabytes for each pair of queues, so it comes up less often, and with fewer. */
const FORMATS = ["gqi-qpl", "gqi-qpl", "dqo-rda", "dqo-rda", "dqo-qpl"] as const;
const CAPABILITIES = [IFCAP_LRO, IFCAP_RXCSUM, IFCAP_TSO4, IFCAP_TSO6, IFCAP_TXCSUM, IFCAP_TXCSUM_IPV6];
/** These two exist to trip the checks, and no driver can help it. */
const NEVER_STAGED: readonly FaultName[] = ["rx-corrupt", "write-after-destroy"];
const PACKET_POINTS = Object.keys(KERNEL_FAULTS).filter((name) => /^m_|mbuf/.test(name));
const SETUP_POINTS = Object.keys(KERNEL_FAULTS).filter((name) => !name.startsWith("m_"));
const MOST_BYTES_IN_A_BURST = 400_000;

type Maker = () => Action[];

function makeDevice(random: Random, format: QueueFormat): GvnicConfig {
  const queues = random.pick(format === "dqo-qpl" ? [1, 1, 2] : [1, 2, 2, 3, 4]);
  return {
    format,
    profile: random.pick([format, format, "full", format === "gqi-qpl" ? "legacy" : format]),
    queues,
    defaultQueues: random.between(0, queues),
    txRingSize: random.pick([256, 256, 512]),
    rxRingSize: random.pick([64, 64, 128, 256, 512]),
    maxRingSize: random.pick([0, 512, 512, 512, 1024]),
    mtu: random.pick([1460, 8896, 8896, MAX_MTU]),
  };
}

class Author {
  constructor(
    private readonly random: Random,
    private readonly format: QueueFormat,
  ) {}

  episode(): Step[] {
    const { random } = this;
    const traffic: Maker[] = [() => [{ do: "send", ...this.burst() }], () => [{ do: "receive", ...this.burst() }]];
    const isAdministered = random.chance(0.6);
    const troubles: Maker[] = [
      () => [this.deviceFault(({ legality }) => legality === "legal")],
      () => [this.deviceFault(({ legality, trigger }) => legality !== "legal" && /tx|rx|timer/.test(trigger))],
      () => [this.failure(PACKET_POINTS)],
      () => [random.chance(0.7) ? { do: "hold", count: random.pick([1, 30, 5000]) } : { do: "release" }],
    ];
    if (isAdministered) {
      troubles.push(
        () => [this.failure(SETUP_POINTS), ...this.administration()],
        () => [this.deviceFault(({ trigger }) => /admin|release|describe/.test(trigger)), ...this.administration()],
        () => [this.deviceFault(({ name }) => /^admin-(fail|hang|slow)/.test(name)), ...this.administration()],
      );
    }
    // An episode leaves some kinds out, so that the others come thick enough to meet.
    const chosen = troubles.filter(() => random.chance(0.5));
    const makers = [
      ...traffic,
      ...traffic,
      ...chosen,
      ...arrayOf(isAdministered ? 3 : 0, () => () => this.administration()),
    ];

    const steps: Step[] = chosen.filter(() => random.chance(0.6)).flatMap((make) => make());
    const chanceToWait = random.pick([0.15, 0.5, 1]);
    for (let left = random.between(3, 12); left > 0; left--) {
      if (random.chance(chanceToWait)) steps.push(this.wait());
      for (const action of random.pick(makers)()) {
        steps.push(random.chance(0.5) ? action : { ...action, after: random.below(random.pick([4, 16, 64])) });
      }
    }
    return [...steps, this.wait(), { do: "check" }];
  }

  private wait(): Step {
    return { do: "wait", microseconds: this.random.below(this.random.pick([1, 100, 30_000, 500_000, 20_000_000])) };
  }

  private burst(): Burst {
    const { random } = this;
    const flows = random.pick([0, 1, 1, 2, 8]);
    const seed = random.below(1000);
    // Enough to fill a buf_ring.
    if (random.chance(0.003)) return { count: 4500, kind: "arp", size: 0, flows: 1, seed };

    const kind = random.pick(["mixed", "mixed", "mixed", "udp", "run", "run", random.pick(FRAME_KINDS)] as const);
    const size = random.pick(kind === "run" ? [3000, 20_000, 66_000] : [20, 200, 1500, 2000, MAX_MTU]);
    const count = random.between(
      1,
      Math.min(random.pick([3, 20, 20, 100, 400]), Math.ceil(MOST_BYTES_IN_A_BURST / size)),
    );
    return { count, kind, size, flows, shape: count > 100 ? "plain" : random.pick(SHAPES), seed };
  }

  private administration(): Action[] {
    const { random } = this;
    const ringSize = (): number => random.pick([128, 256, 512, 512, 512, 1024, 300]);
    const queues = (): number => random.pick([0, 1, 1, 1, 2, 2, 2, 3, 4]);
    const later = (): number => random.below(30);
    return random.pick<Maker>([
      () => [{ do: random.pick(["up", "down", "address", "media", "statistics"] as const) }],
      () => [{ do: "statistics" }],
      () => [{ do: "down" }, { do: "up", after: later() }],
      () => [{ do: "mtu", value: random.pick([72, 576, 1460, 1500, 2048, 4000, 8000, 8896, 8896, 9500]) }],
      () => [{ do: "toggle-capabilities", value: random.pick(CAPABILITIES) }],
      () => [{ do: "num_rx_queues", value: queues() }],
      () => [{ do: "num_tx_queues", value: queues() }],
      () => [{ do: "rx_ring_size", value: ringSize() }],
      () => [{ do: "tx_ring_size", value: ringSize() }],
      () => [{ do: "fault", name: random.pick(["reset-request", "reset-request", "reset-dead"] as const) }],
      () => [{ do: "detach" }, { do: "attach", after: later() }, { do: "up", after: 30 + later() }],
    ])();
  }

  private failure(points: readonly string[]): Action {
    const { random } = this;
    const point = random.chance(0.15) ? "any" : random.pick(points);
    return {
      do: "fail",
      point,
      skip: random.below(random.pick([1, 4, 12, 100])),
      count: random.pick([0, 1, 1, 2, 20]),
    };
  }

  private deviceFault(isWanted: (fault: FaultInfo) => boolean): Action {
    const { random, format } = this;
    const { name, params: specs } = random.pick(
      FAULTS.filter((fault) => isWanted(fault) && fault.formats.includes(format) && !NEVER_STAGED.includes(fault.name)),
    );
    const isTimed = specs.interval !== undefined;
    const choices: Record<string, number> = {
      count: isTimed ? random.between(1, 3) : random.pick([0, 1, 1, 3]),
      skip: random.below(random.pick([1, 4, 12])),
      chance: random.pick([1, 1, 0.3]),
      // Even together, legal delays stay far below the driver's timeouts.
      delay: random.below(Math.min(specs.delay?.max ?? 0, random.pick([10, 1000, 50_000]))),
      interval: random.below(random.pick([1, 1000, 100_000])),
      side: random.below(2),
      buffer: random.below(4),
    };
    return { do: "fault", name, params: Object.fromEntries(Object.entries(choices).filter(([key]) => key in specs)) };
  }
}

/** `mtu` fixes the largest MTU that the device offers. */
export function generateScenario(seed: number, mtu?: number): Scenario {
  const random = new Random(seed, "scenario");
  const format = random.pick(FORMATS);
  const setup: Setup = {
    seed,
    device: { ...makeDevice(random, format), ...(mtu === undefined ? {} : { mtu }) },
    races: random.pick([0, 0.05, 0.3, 1]),
    tunables: ["allow_4k_rx_buffers", "disable_hw_lro"].filter(() => random.chance(0.4)),
    tapped: random.chance(0.3),
  };
  const author = new Author(random, format);
  // A check attaches the driver and brings it up. Without one, the first episode meets a bare device.
  const opening: Step[] = random.chance(0.85)
    ? [{ do: "check" }]
    : [
        { do: "attach", after: 3 },
        { do: "up", after: 9 },
      ];
  const jumbo: Step[] = random.chance(0.4) ? [{ do: "mtu", value: 8896 }, { do: "check" }] : [];
  const episodes = arrayOf(random.between(1, 3), () => author.episode()).flat();
  return { setup, steps: [...opening, ...jumbo, ...episodes.slice(0, -1)] };
}
