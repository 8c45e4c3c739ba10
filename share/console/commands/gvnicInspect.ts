/** `gvnic status`, `rings`, `decode` and `trace`. None of them changes the device. */

import type { Gvnic } from "../../../dev/gvnic/gvnic";
import type { RingInspection } from "../../../dev/gvnic/inspection";
import { formatFields, formatTraceEvent, type TraceEvent } from "../../../dev/gvnic/trace";
import { hex } from "../../../dev/gvnic/violations";
import { Flags, wholeNumber } from "../getopt";
import { Failure, FOREVER, type Process } from "../process";
import { formatTable } from "../table";

const SLOTS_AROUND_HEAD = 4;

export const TRACE_KINDS: readonly TraceEvent["kind"][] = [
  "register",
  "admin",
  "doorbell",
  "dma",
  "interrupt",
  "frame",
  "drop",
  "violation",
  "fault",
  "link",
  "reset",
];

const RING_COLUMNS = [
  ...["queue", "ring", "address"].map((title) => ({ title, left: true, gap: "  " })),
  ...["slots", "head", "tail", "device's"].map((title) => ({ title, gap: "  " })),
  { title: "interrupt", left: true },
];

interface Queue {
  readonly name: string;
  readonly rings: readonly RingInspection[];
  readonly state: string;
}

/** Such as ", dropped 3 no-buffers". */
export function dropsText(drops: Iterable<readonly [reason: string, count: unknown]>): string {
  return [...drops].map(([reason, count]) => (count === 0 ? "" : `, dropped ${String(count)} ${reason}`)).join("");
}

export function status(process: Process, nic: Gvnic, args: readonly string[]): void {
  new Flags(args, "").expectOperands(0);
  const { spec, counters } = nic;
  const { format, driverVersion, mtu, queues } = nic.inspect();
  const live = (way: string): number => queues.filter(({ direction }) => direction === way).length;
  const lines = [
    `nic${spec.index}: profile ${spec.profile}, ether ${spec.mac}, link ${nic.linkUp ? "up" : "down"}`,
    `offers: ${spec.formats.join(", ")}; ${spec.queues} queues each way; mtu ${spec.mtu}`,
    format === null
      ? "driver: none"
      : `driver: ${driverVersion.trim()}; ${format}; ${live("tx")} tx and ${live("rx")} rx queues; mtu ${mtu}`,
    ...(["rx", "tx"] as const).map((way) => {
      const { frames, bytes, drops } = counters[way];
      return `${way}: ${frames} frames, ${bytes} bytes${dropsText(Object.entries(drops))}`;
    }),
    `${counters.interrupts} interrupts, ${counters.adminCommands} admin commands, ${counters.resets} resets, ${counters.violations} violations`,
  ];
  process.print(lines.join("\n\t"));
}

function queuesOf(nic: Gvnic): Queue[] {
  const { adminQueue, queues } = nic.inspect();
  return [
    ...(adminQueue === null ? [] : [{ name: "adminq", rings: [adminQueue], state: "-" }]),
    ...queues.map(({ name, rings, block, stopped }) => ({
      name,
      rings,
      state: `vector ${block.vector}, ${block.armed ? "armed" : "masked"}${block.pending ? ", pending" : ""}${stopped ? "; stopped" : ""}`,
    })),
  ];
}

export function rings(process: Process, nic: Gvnic, args: readonly string[]): void {
  new Flags(args, "").expectOperands(0);
  const rows = queuesOf(nic).flatMap(({ name, rings, state }) =>
    rings.map((ring) => [
      name,
      ring.name,
      hex(ring.address),
      ring.size,
      ring.head,
      ring.tail,
      (ring.tail - ring.head) >>> 0,
      state,
    ]),
  );
  process.stdout(formatTable(RING_COLUMNS, rows));
}

function choose<T extends { readonly name: string }>(what: string, choices: readonly T[], name: string): T {
  const chosen = choices.find((choice) => choice.name === name);
  if (chosen !== undefined) return chosen;
  throw new Failure(
    `there is no ${what} ${name}: the device has ${choices.map((choice) => choice.name).join(", ") || "none"}`,
  );
}

/** By default, those on either side of the next that the device will use. */
function slotsOf({ size, head }: RingInspection, range: string | undefined): number[] {
  if (range === undefined)
    return Array.from({ length: 2 * SLOTS_AROUND_HEAD }, (_, i) => (head + size - SLOTS_AROUND_HEAD + i) % size);
  const [from, to = from] = range.split(/-(.*)/);
  const first = wholeNumber(from, "slot", 0, size - 1);
  return Array.from({ length: wholeNumber(to, "slot", first, size - 1) - first + 1 }, (_, i) => first + i);
}

export function decode(process: Process, nic: Gvnic, args: readonly string[]): void {
  const flags = new Flags(args, "").expectOperands(1, 3);
  const range = flags.operands.length > 1 && /^\d/.test(flags.operands.at(-1) ?? "") ? flags.operands.pop() : undefined;
  const [queueName, ...ringNames] = flags.expectOperands(1, 2).operands;
  const queue = choose("queue", queuesOf(nic), queueName);
  for (const ring of ringNames.length === 0 ? queue.rings : [choose("ring", queue.rings, ringNames[0])]) {
    const slots = slotsOf(ring, range);
    process.print(`${queue.name} ${ring.name}:`);
    for (const slot of slots) {
      const fields = ring.decode(slot);
      const mark = slot === ring.head % ring.size ? ">" : " ";
      process.print(
        `${mark}${String(slot).padStart(5)} ${ring.owner(slot)} ${fields === null ? "(cannot be read)" : formatFields(fields)}`,
      );
    }
  }
}

export async function trace(process: Process, nic: Gvnic, args: readonly string[]): Promise<void> {
  const flags = new Flags(args, "c:", { anywhere: true });
  let left = flags.has("c") ? wholeNumber(flags.value("c") ?? "", "count", 1, 2 ** 31 - 1) : Infinity;
  const kinds = flags.operands.map((word) => {
    const kind = TRACE_KINDS.find((name) => word === name || word === `${name}s`);
    if (kind !== undefined) return kind;
    throw new Failure(
      `unknown kind '${word}': use ${TRACE_KINDS.join(", ")}; end the line with & to trace later commands`,
    );
  });
  const stopListening = nic.onTrace((event) => {
    const wanted = kinds.length === 0 ? event.kind !== "dma" : kinds.includes(event.kind);
    if (wanted && left-- > 0) process.print(formatTraceEvent(event));
  });
  await process.wait(FOREVER, () => left <= 0);
  stopListening();
}
