/** A run as Markdown tables, which read as well on a terminal as in the docs. */

import { DRIVER_FORMATS } from "../machine/formats";
import { type Case, COPY_SIZES, FRAME_COUNTS, frameCase, FULL, type Load, LOADS } from "./cases";
import { type Path, PATHS, QUEUE_COUNTS, ringSizes, SMALL } from "./cases";
import { type Results, verdicts } from "./results";

const NOT_RUN = "-";

export function figure(value: number | null | undefined, digits = 2): string {
  if (value === null || value === undefined || Number.isNaN(value)) return NOT_RUN;
  return value.toLocaleString("en-US", { minimumFractionDigits: digits, maximumFractionDigits: digits });
}

/** The first `labels` columns name a row, and the others hold figures. Rows with no figure are left out. */
function table(title: string, labels: number, header: readonly string[], rows: readonly string[][]): string[] {
  const kept = rows.filter((row) => row.slice(labels).some((cell) => cell !== NOT_RUN));
  if (kept.length === 0) return [];
  const widths = header.map((_, i) => Math.max(3, ...[header, ...kept].map((row) => row[i].length)));
  const line = (row: readonly string[]): string =>
    `| ${row.map((cell, i) => (i < labels ? cell.padEnd(widths[i]) : cell.padStart(widths[i]))).join(" | ")} |`;
  const rule = widths.map((width, i) => (i < labels ? "-".repeat(width) : `${"-".repeat(width - 1)}:`));
  return [[`### ${title}`, "", ...[header, rule, ...kept].map(line)].join("\n")];
}

export function pathName({ format, direction }: Path): string {
  return `${format} ${direction}`;
}

function loadName({ traffic, bytes }: Load, { direction }: Path): string {
  return `${bytes} ${traffic === "bulk" ? (direction === "tx" ? "TSO" : "LRO") : traffic.toUpperCase()}`;
}

function targets(results: Results): string[] {
  const rows = verdicts(results).map(({ what, limit, worst, where, met }) => {
    const digits = limit < 100 ? 2 : 0;
    return [what, where, figure(worst, digits), figure(limit, digits), met ? "yes" : "NO"];
  });
  return table("Targets", 2, ["target", "worst case", "figure", "limit", "met"], rows);
}

function frames(results: Results): string[] {
  const header = [
    "path",
    "frames",
    "units",
    "ns",
    "frames/s",
    "Gbit/s",
    "garbage",
    "checks: units",
    "frames/s",
    "Gbit/s",
  ];
  const rows = LOADS.flatMap((load) =>
    PATHS.map((path) => {
      const [off, on] = [false, true].map((checks) => results.of(frameCase(path, { ...load, checks })));
      return [
        ...[pathName(path), loadName(load, path), figure(off?.units), figure(off?.ns, 0), figure(off?.perSecond, 0)],
        ...[figure(off?.gigabitsPerSecond, 1), figure(off?.garbageBytes, 0)],
        ...[figure(on?.units), figure(on?.perSecond, 0), figure(on?.gigabitsPerSecond, 1)],
      ];
    }),
  );
  return table("Cost of a frame", 2, header, rows);
}

function scaling(results: Results): string[] {
  const header = ["path", "bytes", "usual", "smallest ring", "largest ring", "1 queue", "16 queues", "mixed"];
  const rows = [SMALL, FULL].flatMap((bytes) =>
    PATHS.map((path) => {
      const rings = ringSizes(path);
      const variants = [
        {},
        ...[Math.min(...rings), Math.max(...rings)].map((ringSize) => ({ ringSize })),
        ...[Math.min(...QUEUE_COUNTS), Math.max(...QUEUE_COUNTS)].map((queues) => ({ queues })),
        { mixed: true },
      ];
      const costs = variants.map((variant) => figure(results.units(frameCase(path, { bytes, ...variant }))));
      return [pathName(path), String(bytes), ...costs];
    }),
  );
  // With no variant run, this would only repeat the table before it.
  const varied = rows.filter((row) => row.slice(3).some((cell) => cell !== NOT_RUN));
  return table("Units a frame, by ring size and queue count", 2, header, varied);
}

function cold(results: Results): string[] {
  const rows = PATHS.map((path) => [
    pathName(path),
    ...FRAME_COUNTS.map((frames) => figure(results.units({ kind: "cold", ...path, frames }))),
  ]);
  const header = ["path", ...FRAME_COUNTS.map((frames) => figure(frames, 0))];
  return table("Units a frame, over a process's first frames", 1, header, rows);
}

function boots(results: Results): string[] {
  const cells = (c: Case): string[] => [figure(results.units(c), 0), figure((results.of(c)?.ns ?? NaN) / 1e6, 1)];
  const rows = DRIVER_FORMATS.map((format) => [
    format,
    ...[false, true].flatMap((checks) => cells({ kind: "boot", format, checks })),
  ]);
  return table("Boot, attach, up and shutdown", 1, ["format", "units", "ms", "checks: units", "ms"], rows);
}

function baselines(results: Results): string[] {
  const copies = COPY_SIZES.map((bytes) => {
    const result = results.of({ kind: "copy", bytes });
    return [`one copy of ${bytes} bytes`, figure(result?.units), figure(result?.ns, 0)];
  });
  const units = results.all.map(({ unitNs }) => unitNs);
  return table(
    "Baselines",
    1,
    ["what", "units", "ns"],
    [
      ["the unit, at its fastest", figure(1), figure(Math.min(...units), 0)],
      ["the unit, at its slowest", figure(1), figure(Math.max(...units), 0)],
      ...copies,
    ],
  );
}

export function renderTables(results: Results): string {
  return [targets, frames, scaling, cold, boots, baselines].flatMap((section) => section(results)).join("\n\n");
}
