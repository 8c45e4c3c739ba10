/** Judges the port against upstream's facts, and upstream against the pin. */

import { type Difference, type Pair, pairUp } from "./compare";
import { type Item, keyOf } from "./facts";
import { type Deviation, deviationsOf, type Marker } from "./markers";
import type { Covers, Pin } from "./records";
import { type Port, readPort } from "./port/read";
import { DEVIATIONS_DOC, PORT_TESTS, type Project } from "./project";

/** An item: upstream's is first and the port's second. */
export interface Finding extends Pair {
  readonly markers: readonly Marker[];
  readonly covered: readonly string[];
  /** Each of these fails the run. */
  readonly uncovered: readonly string[];
}

export interface Audit {
  readonly pin: Pin;
  /** Whether the port was compared with a tree, or only with the pin. */
  readonly hasTree: boolean;
  readonly port: Port;
  readonly findings: readonly Finding[];
  /** The pin's item is first and the tree's second. */
  readonly drift: readonly Pair[];
  readonly deviations: readonly Deviation[];
  readonly markerFaults: readonly string[];
}

/** No marker excuses a change to what the device or the user sees, or the loss of something that upstream has. */
function isCoverable({ item }: Pair, { aspect, added }: Difference): boolean {
  if (item.kind === "sysctl" || item.hardware === true) return false;
  if (aspect === "presence" || aspect === "messages" || aspect === "fields") return added;
  return aspect !== "value" && aspect !== "layout" && aspect !== "order";
}

function markerNames(markers: readonly Marker[]): string[] {
  return [...new Set(markers.map(({ name }) => name))].sort();
}

function compareWithPort(upstream: readonly Item[], project: Project): { port: Port; pairs: Pair[] } {
  const port = readPort(project, new Set(upstream.map(({ file }) => file)));
  const compared = upstream.filter(({ kind }) => kind !== "other");
  return { port, pairs: pairUp(compared, port.items, ["missing from the port", "not in upstream"]) };
}

/** All that the port's markers could cover today. */
export function currentCovers(pin: Pin, project: Project): Covers {
  const { port, pairs } = compareWithPort(pin.items, project);
  return new Map(
    pairs.flatMap((pair) => {
      const markers = markerNames(port.markersOf.get(keyOf(pair.item)) ?? []);
      const covers = pair.differences.filter((each) => isCoverable(pair, each)).map(({ text }) => text);
      return markers.length === 0 ? [] : [[keyOf(pair.item), { markers, covers }] as const];
    }),
  );
}

/** A marked item must differ from upstream exactly as recorded, and hold exactly the markers recorded. */
function judge(pair: Pair, markers: readonly Marker[], covers: Covers): Finding {
  const record = covers.get(keyOf(pair.item)) ?? { markers: [], covers: [] };
  const names = markerNames(markers);
  const unused = names.length === 0 ? [] : [...record.covers];
  const covered: string[] = [];
  const uncovered: string[] = [];

  for (const difference of pair.differences) {
    const at = isCoverable(pair, difference) ? unused.indexOf(difference.text) : -1;
    if (at === -1) uncovered.push(difference.text);
    else covered.push(...unused.splice(at, 1));
  }
  if (pair.second !== undefined) {
    for (const text of unused) uncovered.push(`recorded as a deviation, but no longer so: ${text}`);
    for (const name of record.markers) if (!names.includes(name)) uncovered.push(`DEVIATION(${name}) is gone`);
    for (const name of names) if (!record.markers.includes(name)) uncovered.push(`DEVIATION(${name}) is not recorded`);
  }
  return { ...pair, markers, covered, uncovered };
}

function markerFaults(deviations: readonly Deviation[], findings: readonly Finding[]): string[] {
  const placed = new Set(findings.flatMap(({ markers }) => markers));
  return deviations.flatMap(({ name, markers, row, tested }) =>
    [
      ...(row === undefined ? [`has no row in ${DEVIATIONS_DOC}`] : []),
      ...(tested ? [] : [`has no test in ${PORT_TESTS}`]),
      ...markers.filter((each) => !placed.has(each)).map(({ file, line }) => `at ${file}:${line} marks nothing`),
    ].map((fault) => `DEVIATION(${name}) ${fault}`),
  );
}

function hasDrifted({ item, first, second, differences }: Pair): boolean {
  if (first?.hash !== second?.hash) return true;
  // A function's facts also follow the macros and structs that it names, and those are reported themselves.
  const hasBody = item.kind === "function" || item.kind === "macro";
  return differences.some(({ aspect }) => !hasBody || aspect === "order");
}

export function audit(project: Project, pin: Pin, covers: Covers, tree?: readonly Item[]): Audit {
  const { port, pairs } = compareWithPort(tree ?? pin.items, project);
  const findings = pairs.map((pair) => judge(pair, port.markersOf.get(keyOf(pair.item)) ?? [], covers));
  const drift = (tree === undefined ? [] : pairUp(pin.items, tree, ["removed", "added"])).filter(hasDrifted);
  const deviations = deviationsOf(port.markers, project);
  const hasTree = tree !== undefined;
  return { pin, hasTree, port, findings, drift, deviations, markerFaults: markerFaults(deviations, findings) };
}

export function isClean({ findings, drift, markerFaults }: Audit): boolean {
  return drift.length + markerFaults.length === 0 && findings.every(({ uncovered }) => uncovered.length === 0);
}
