/** Compares what the port did in a step with what upstream did. */

import type { Digest, Expectation, Key, Lines } from "./expectation";
import { crc, formatRanges } from "./notation";
import type { Rig } from "./rig";
import type { Difference, ExpectedState, Value } from "./state";

export interface Mismatch {
  /** Such as `bus[2]` or `sysctl rxq0.rx_bytes`. */
  readonly what: string;
  readonly upstream: string;
  readonly port: string;
}

const DIGEST_FIRST_LINES = 3;
const MOST_LINES_SHOWN = 16;

function show(value: Value | null | undefined): string {
  return value === null || value === undefined ? "nothing" : JSON.stringify(value);
}

function showLines(lines: readonly string[]): string {
  const more = lines.length > MOST_LINES_SHOWN ? [`and ${lines.length - MOST_LINES_SHOWN} more`] : [];
  return [...lines.slice(0, MOST_LINES_SHOWN).map(show), ...more].join("\n") || "nothing";
}

function compareValues(what: string, upstream: Value | undefined, port: Value | null | undefined): Mismatch[] {
  return upstream === port ? [] : [{ what, upstream: show(upstream), port: show(port) }];
}

/** Only the first line that differs: those after it mostly follow from it. */
function compareLists(key: string, upstream: readonly string[], port: readonly string[]): Mismatch[] {
  for (let i = 0; i < Math.max(upstream.length, port.length); i++) {
    if (upstream[i] !== port[i]) return compareValues(`${key}[${i}]`, upstream.at(i), port.at(i));
  }
  return [];
}

function compareDigest(key: string, { lines, first, per, crcs }: Digest, port: readonly string[]): Mismatch[] {
  const mismatches = [
    ...compareValues(`the number of ${key} lines`, lines, port.length),
    ...compareLists(key, first, port.slice(0, DIGEST_FIRST_LINES)),
  ];
  for (let index = 0; index < Math.max(crcs.length, port.length / per); index++) {
    const run = port.slice(index * per, (index + 1) * per);
    const sum = run.length === 0 ? undefined : crc(run.map((line) => `${line}\n`).join(""));
    if (sum === crcs[index]) continue;
    const what = `the CRC of ${key}[${index * per}] to ${key}[${(index + 1) * per - 1}]`;
    const source = run.length === 0 ? "" : `, of\n${showLines(run)}`;
    return [...mismatches, { what, upstream: show(crcs[index]), port: show(sum) + source }];
  }
  return mismatches;
}

function compareLines(key: string, upstream: Lines, port: readonly string[]): Mismatch[] {
  return Array.isArray(upstream) ? compareLists(key, upstream, port) : compareDigest(key, upstream, port);
}

/** Such as "0", or "0 x4095, ENOBUFS x2". */
function formatReturns(counts: ReadonlyMap<string, number>): string | undefined {
  const returned = [...counts].filter(([, count]) => count > 0);
  const parts = returned.map(([value, count]) => (count === 1 ? value : `${value} x${count}`));
  return parts.length === 0 ? undefined : parts.sort().join(", ");
}

function compareKey(key: Key, expected: Expectation, state: ExpectedState, rig: Rig): Mismatch[] {
  const { outputs } = rig.recorder;
  const report = ([name, upstream, port]: Difference): Mismatch[] => compareValues(`${key} ${name}`, upstream, port);
  switch (key) {
    case "ret":
      return compareValues(key, formatReturns(expected.ret), formatReturns(outputs.ret));
    case "freed":
      return compareValues(key, expected.freed || undefined, formatRanges(outputs.freed ?? []) || undefined);
    case "mtu":
    case "media":
    case "desc":
      return compareValues(key, expected.readings[key], outputs.readings[key]);
    case "ifnet":
      return rig.attached ? state.compareIfnet(rig.ifp).flatMap(report) : [];
    case "sysctl":
      return state.compareSysctls().flatMap(report);
    default:
      return compareLines(key, expected.lists.get(key) ?? [], outputs.lists[key]);
  }
}

/** `state` must hold this step's changes already. */
export function compareStep(expected: Expectation, state: ExpectedState, rig: Rig): Mismatch[] {
  const printed = rig.recorder.outputs.lists.console;
  const missing = expected.consoleIncludes?.filter((line) => !printed.includes(line)) ?? [];
  return [
    ...missing.map((line) => ({ what: "console_includes", upstream: show(line), port: showLines(printed) })),
    ...expected.compared.flatMap((key) => compareKey(key, expected, state, rig)),
  ];
}
