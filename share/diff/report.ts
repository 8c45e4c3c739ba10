/** The audit as text. What fails the run comes last, next to the summary. */

import { counted } from "../../sys/libkern/printf";
import { type Audit, type Finding, isClean } from "./audit";
import type { Pair } from "./compare";
import { byKey, type Item, keyOf, type Kind } from "./facts";

function markersText({ markers }: Finding): string {
  return [...new Set(markers.map(({ name }) => `DEVIATION(${name})`))].join(" ");
}

export function driftText({ differences }: Pair): string[] {
  return differences.length > 0 ? differences.map(({ text }) => text) : ["its tokens changed"];
}

/** How many of upstream's items of a kind the port has. */
export function tally(findings: readonly Finding[], kind: Kind): string {
  const upstream = findings.filter(({ first }) => first?.kind === kind);
  return `${upstream.filter(({ second }) => second !== undefined).length} of ${counted(upstream.length, kind)}`;
}

export function summaryOf(audit: Audit): string {
  const { findings, drift, deviations, markerFaults, hasTree } = audit;
  const parts = [
    tally(findings, "function"),
    counted(findings.flatMap(({ uncovered }) => uncovered).length, "unmarked difference"),
    counted(deviations.length, "deviation"),
    ...(markerFaults.length > 0 ? [counted(markerFaults.length, "marker fault")] : []),
    !hasTree ? "compared with the pin" : drift.length === 0 ? "no drift" : `drift in ${counted(drift.length, "item")}`,
  ];
  return `${isClean(audit) ? "Clean" : "Not clean"}: ${parts.join(", ")}.`;
}

function placeOf(item: Item | undefined): string {
  return item?.source === undefined ? "not in the port" : `${item.source.file}:${item.source.line}`;
}

function section<T extends Pair>(title: string, pairs: readonly T[], describe: (pair: T) => string[]): string[] {
  if (pairs.length === 0) return [];
  const lines = pairs.flatMap((pair, i) => {
    const { file, kind, name } = pair.item;
    const [note, ...details] = describe(pair);
    return [
      ...(file === pairs[i - 1]?.item.file ? [] : [`  ${file}`]),
      `    ${kind === "other" ? "" : `${kind} `}${name}  ${note}`,
      ...details.map((detail) => `      ${detail}`),
    ];
  });
  return [title, ...lines, ""];
}

export function reportOf(audit: Audit): string {
  const { pin, port, findings, drift, markerFaults } = audit;
  const inPort = byKey(port.items);
  const marked = findings.filter(({ markers }) => markers.length > 0);
  const strays = findings.filter(({ uncovered }) => uncovered.length > 0);
  const kinds: Kind[] = ["function", "macro", "constant", "struct", "variable", "sysctl"];

  return [
    `Pin: ${pin.origin}, commit ${pin.commit}`,
    "",
    ...section("What the markers cover (- only upstream, + only the port)", marked, (finding) => [
      markersText(finding),
      ...(finding.covered.length > 0 ? finding.covered : ["nothing that the facts show"]),
    ]),
    ...section("Unmarked differences (- only upstream, + only the port)", strays, ({ second, uncovered }) => [
      `(${placeOf(second)})`,
      ...uncovered,
    ]),
    ...(strays.some(({ markers }) => markers.length > 0)
      ? ["A marker covers only what was recorded for it. If a difference is part of the deviation: make covers", ""]
      : []),
    ...(markerFaults.length > 0 ? ["Marker faults", ...markerFaults.map((fault) => `  ${fault}`), ""] : []),
    ...section("Drift since the pin (- only the pin, + only this tree)", drift, (pair) => [
      `(${placeOf(inPort.get(keyOf(pair.item)))})`,
      ...driftText(pair),
    ]),
    `The port has ${kinds.map((kind) => tally(findings, kind)).join(", ")}.`,
    summaryOf(audit),
  ].join("\n");
}
