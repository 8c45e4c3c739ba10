/** Every way in which the device can be awkward or wrong, as data. The blocks that act on a fault ask for it by name. */

import { type ParamSpec, type ParamSpecs, PARAMS } from "./faultParams";
import { isDqo, QUEUE_FORMATS, type QueueFormat } from "./profiles";

/** A correct driver loses nothing to a "legal" fault. FreeBSD does not survive one that is "linux-only". */
export type Legality = "legal" | "linux-only" | "misbehaviour";

/** What gives a fault its occasions to fire. A "timer" fault makes its own, starting when it is set. */
export type Trigger = "admin" | "describe" | "release" | "tx" | "rx" | "interrupt" | "timer";

interface Entry {
  readonly id: `F${number}`;
  readonly legality: Legality;
  readonly trigger: Trigger;
  readonly formats: readonly QueueFormat[];
  readonly summary: string;
  readonly params: ParamSpecs;
}

export interface FaultInfo extends Entry {
  readonly name: FaultName;
}

const ALL = QUEUE_FORMATS;
const DQO = ALL.filter(isDqo);
const GQI = ALL.filter((format) => !isDqo(format));

const { count, skip, chance, queue, opcode, status, interval, side, alternate, buffer, option, pages } = PARAMS;
const delay = (fallback: number, max = PARAMS.delay.max): ParamSpec => ({ ...PARAMS.delay, default: fallback, max });

const LASTING = { count, skip, chance };
const ONCE = { ...LASTING, count: { ...count, default: 1 } };
const LASTING_ON_QUEUE = { ...LASTING, queue };
const ONCE_ON_QUEUE = { ...ONCE, queue };
/** These must end, or the device would never be idle. */
const TIMED = {
  count: { ...count, summary: "how many times it fires", default: 1, min: 1, max: 10_000, names: {} },
  interval,
};

function entry(
  number: number,
  trigger: Trigger,
  formats: readonly QueueFormat[],
  params: ParamSpecs,
  summary: string,
): Entry {
  const legality = number === 8 ? "linux-only" : number <= 11 ? "legal" : "misbehaviour";
  return { id: `F${number}`, legality, trigger, formats, summary, params };
}

// prettier-ignore
const ENTRIES = {
  "admin-slow": entry(1, "admin", ALL, { ...LASTING, opcode, delay: delay(1000, 100_000) },
    "finishes admin commands late, one by one"),
  "release-slow": entry(1, "release", ALL, { ...LASTING, delay: delay(100_000) },
    "finishes a release late, and works on until then"),
  "tx-fetch-delay": entry(2, "tx", ALL, { ...LASTING_ON_QUEUE, delay: delay(1000) },
    "fetches transmit descriptors late, in batches"),
  "tx-late-read": entry(2, "tx", ALL, { ...LASTING_ON_QUEUE, delay: delay(1000) },
    "fetches descriptors at once, but reads the buffers only later"),
  "tx-completion-delay": entry(2, "tx", ALL, { ...LASTING_ON_QUEUE, delay: delay(1000) },
    "sends frames at once, but completes them late, in batches"),
  "tx-immediate": entry(2, "tx", ALL, LASTING_ON_QUEUE,
    "sends, completes and interrupts inside the doorbell write"),
  "interrupt-delay": entry(2, "interrupt", ALL, { ...LASTING, delay: delay(1000) },
    "sends queue interrupts late"),
  "ack-forgets-pending": entry(3, "interrupt", GQI, LASTING,
    "forgets, at the ACK, the events that came while masked"),
  "event-at-ack": entry(3, "interrupt", GQI, { ...LASTING_ON_QUEUE, side, delay: delay(1000) },
    "keeps a masked queue's events for the moment of the ACK, or for the delay at most"),
  "spurious-interrupt": entry(4, "timer", ALL, { ...TIMED, queue },
    "interrupts for a live queue that has no work"),
  "spurious-management-interrupt": entry(4, "timer", ALL, TIMED,
    "sends the management interrupt with no change, if a queue is live"),
  "tx-reorder": entry(5, "tx", DQO, { ...LASTING_ON_QUEUE, delay: delay(100) },
    "delays each completion by a random time up to the delay"),
  "tx-late-completion": entry(5, "tx", DQO, { ...ONCE_ON_QUEUE, delay: delay(500_000, 4_000_000) },
    "keeps one packet's completion back while later ones go ahead"),
  "rx-reorder-buffers": entry(6, "rx", DQO, LASTING_ON_QUEUE,
    "fills posted buffers in a random order"),
  "completion-coalesce": entry(7, "interrupt", DQO, LASTING_ON_QUEUE,
    "holds completions until 128 bytes are ready or the block is armed"),
  "rx-completion-trickle": entry(7, "rx", DQO, { ...LASTING_ON_QUEUE, delay: delay(10, 1000) },
    "shows receive completions one at a time"),
  "tx-miss": entry(8, "tx", DQO, { ...LASTING_ON_QUEUE, alternate, delay: delay(1000) },
    "sends a miss, then a re-injection"),
  "rx-no-checksum": entry(9, "rx", ALL, LASTING_ON_QUEUE,
    "withholds checksum results"),
  "rx-flags-once": entry(9, "rx", ALL, LASTING_ON_QUEUE,
    "gives a frame's type, hash and checksum only on its first buffer (GQI) or its last (DQO)"),
  "rsc-random": entry(9, "rx", DQO, { ...LASTING_ON_QUEUE, chance: { ...chance, default: 0.5 } },
    "ends merges at random"),
  "tx-stall": entry(9, "tx", ALL, { ...LASTING_ON_QUEUE, delay: delay(100_000) },
    "fetches nothing until the ring is nearly full, or for the delay at most"),
  "rx-drop-bad-checksum": entry(10, "rx", ALL, LASTING_ON_QUEUE,
    "drops frames whose checksums are bad"),
  "unknown-option": entry(11, "describe", ALL, LASTING,
    "offers an option that no driver knows, which FreeBSD logs"),
  "ring-limits-no-minima": entry(11, "describe", ALL, LASTING,
    "offers MODIFY_RING without its minima"),
  "no-verify-driver": entry(11, "admin", ALL, LASTING,
    "answers VERIFY_DRIVER_COMPATIBILITY with UNIMPLEMENTED"),
  "shuffle-numbering": entry(11, "admin", ALL, LASTING,
    "hands out doorbells and counters at random"),
  "shuffle-ptypes": entry(11, "admin", DQO, LASTING,
    "numbers packet types at random"),

  "admin-fail": entry(12, "admin", ALL, { ...ONCE, opcode, status },
    "fails an admin command without running it"),
  "admin-no-status": entry(12, "admin", ALL, { ...ONCE, opcode },
    "counts an admin command as finished, but neither runs it nor sets its status"),
  "admin-hang": entry(13, "admin", ALL, { ...ONCE, opcode },
    "stops at an admin command until a release"),
  "admin-left-running": entry(13, "admin", ALL, ONCE,
    "ignores a new admin queue until a release, as if boot firmware had left its own running"),
  "release-hang": entry(14, "release", ALL, ONCE,
    "never finishes a release"),
  "reset-request": entry(15, "timer", ALL, TIMED,
    "asks for a reset, and works on"),
  "reset-dead": entry(15, "timer", ALL, TIMED,
    "drops everything, then asks for a reset"),
  "link-flap": entry(16, "timer", ALL, { ...TIMED, delay: delay(100_000, interval.max) },
    "takes the link down for the delay"),
  "tx-lose-interrupt": entry(17, "tx", ALL, ONCE_ON_QUEUE,
    "completes packets without an interrupt"),
  "tx-lose-completion": entry(18, "tx", ALL, ONCE_ON_QUEUE,
    "never completes a packet; in GQI the counter freezes there"),
  "tx-hold-completions": entry(18, "tx", ALL, LASTING_ON_QUEUE,
    "sends frames, but holds every completion until the fault is cleared"),
  "tx-miss-no-reinjection": entry(18, "tx", DQO, { ...ONCE_ON_QUEUE, alternate },
    "sends a miss and nothing after it"),
  "tx-lose-descriptor-completion": entry(19, "tx", DQO, LASTING_ON_QUEUE,
    "sends no descriptor completion"),
  "tx-bad-tag": entry(20, "tx", DQO, ONCE_ON_QUEUE,
    "also completes a tag that is out of range"),
  "tx-stale-tag": entry(20, "tx", DQO, ONCE_ON_QUEUE,
    "completes a tag twice"),
  "tx-unknown-completion": entry(20, "tx", DQO, ONCE_ON_QUEUE,
    "also sends a completion of an unknown type"),
  "rx-bad-buffer-id": entry(21, "rx", DQO, ONCE_ON_QUEUE,
    "returns a buffer id that is out of range"),
  "rx-unposted-buffer-id": entry(21, "rx", DQO, ONCE_ON_QUEUE,
    "returns the lowest buffer id that it does not hold"),
  "rx-error": entry(22, "rx", ALL, { ...ONCE_ON_QUEUE, buffer },
    "marks a frame with the error flag"),
  "rx-half-frame": entry(23, "rx", GQI, ONCE_ON_QUEUE,
    "shows only the first half of a frame of several buffers"),
  "rx-skip-sequence": entry(23, "rx", GQI, ONCE_ON_QUEUE,
    "skips a sequence number"),
  "rx-bad-length": entry(24, "rx", ALL, ONCE_ON_QUEUE,
    "reports a length beyond the buffer"),
  "tx-counter-overrun": entry(24, "tx", GQI, ONCE_ON_QUEUE,
    "moves the counter one past the doorbell"),
  "describe-option-overrun": entry(25, "describe", ALL, LASTING,
    "lets its last option run past total_length"),
  "describe-short-option": entry(25, "describe", ALL, { ...LASTING, option },
    "gives an option a body that is too short"),
  "describe-required-mask": entry(25, "describe", ALL, { ...LASTING, option },
    "gives an option a required feature that no driver has"),
  "describe-no-format": entry(25, "describe", ALL, LASTING,
    "offers no queue format"),
  "too-few-pages": entry(25, "describe", ["gqi-qpl", "dqo-qpl"], { ...LASTING, pages },
    "claims to take too few registered pages"),
  "too-few-vectors": entry(25, "describe", ALL, LASTING,
    "claims more queues than it has vectors for"),
  "rx-corrupt": entry(26, "rx", ALL, ONCE_ON_QUEUE,
    "inverts a frame's last byte after checking it"),
  "write-after-destroy": entry(26, "admin", ALL, { ...ONCE_ON_QUEUE, delay: delay(1000) },
    "writes to a queue's ring after its destruction"),
};

export type FaultName = keyof typeof ENTRIES;

function isFaultName(name: string): name is FaultName {
  return Object.hasOwn(ENTRIES, name);
}

export const FAULTS: readonly FaultInfo[] = Object.keys(ENTRIES)
  .filter(isFaultName)
  .map((name) => ({ name, ...ENTRIES[name] }));

/** By name, or by an F number that has no variants. Throws a RangeError that says what there is. */
export function findFault(text: string): FaultInfo {
  const matches = FAULTS.filter(({ id, name }) => name === text.toLowerCase() || id === text.toUpperCase());
  if (matches.length === 1) return matches[0];
  const names = (matches.length > 0 ? matches : FAULTS).map(({ name }) => name).join(", ");
  throw new RangeError(
    matches.length > 0 ? `${text} has variants: use ${names}` : `unknown fault "${text}": use ${names}`,
  );
}
