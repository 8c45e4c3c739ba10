/** A replay's result, as text. */

import { counted } from "../../sys/libkern/printf";
import { DROP_REASONS, isClean, type Mismatch, type MismatchKind, type ReplayResult, type RunResult } from "./result";

interface Column {
  readonly title: string;
  readonly cell: (run: RunResult) => string | number;
  readonly isText?: boolean;
  readonly needsOffload?: boolean;
}

const NOT_APPLICABLE = "-";

function droppedText({ dropped }: RunResult): string {
  const reasons = DROP_REASONS.filter((reason) => reason in dropped);
  return reasons.map((reason) => `${dropped[reason]} ${reason}`).join(", ") || "0";
}

const COLUMNS: readonly Column[] = [
  { title: "format", cell: (run) => run.format, isText: true },
  { title: "dir", cell: (run) => run.direction, isText: true },
  { title: "frames", cell: (run) => run.frames },
  { title: "delivered", cell: (run) => run.delivered },
  { title: "dropped", cell: droppedText },
  { title: "mismatched", cell: (run) => run.mismatched },
  { title: "segmented", cell: (run) => (run.direction === "tx" ? run.segmented : NOT_APPLICABLE), needsOffload: true },
  { title: "merged", cell: (run) => (run.direction === "rx" ? run.merged : NOT_APPLICABLE), needsOffload: true },
  { title: "copied", cell: (run) => (run.direction === "rx" ? run.driver.copied : NOT_APPLICABLE) },
  { title: "flipped", cell: (run) => (run.direction === "rx" ? run.driver.flipped : NOT_APPLICABLE) },
  { title: "drops", cell: (run) => run.driver.drops },
];

const WHAT_HAPPENED: Readonly<Record<MismatchKind, string>> = {
  changed: "was changed",
  repeated: "came out more than once",
  reordered: "came out after a later frame of its flow",
  lost: "was lost",
  "marked-good": "was marked as having good checksums, which it has not",
};

function table({ runs, offload }: ReplayResult): string[] {
  const columns = COLUMNS.filter(({ needsOffload = false }) => offload || !needsOffload).map((column) => {
    const cells = [column.title, ...runs.map((run) => String(column.cell(run)))];
    const width = Math.max(...cells.map(({ length }) => length));
    return cells.map((cell) => (column.isText === true ? cell.padEnd(width) : cell.padStart(width)));
  });
  return columns[0].map((_, row) => columns.map((cells) => cells[row]).join("  "));
}

function describeMismatch({ frame, kind, offset }: Mismatch): string {
  return `frame ${frame} ${WHAT_HAPPENED[kind]}${offset === null ? "" : ` at offset ${offset}`}`;
}

function findings(result: ReplayResult): string[] {
  if (isClean(result)) return [result.frames === 0 ? "The capture holds no frames." : "Nothing mismatched."];
  const mismatches = result.runs.flatMap(({ format, direction, mismatched, firstMismatch }) =>
    firstMismatch === null
      ? []
      : [`${format} ${direction}: ${mismatched} mismatched; first, ${describeMismatch(firstMismatch)}`],
  );
  return [...mismatches, ...result.problems];
}

export function formatSummary(result: ReplayResult): string {
  const { frames, truncated, mtu, queues, offload } = result;
  const lines = [
    `${counted(frames, "frame")}, MTU ${mtu}, ${counted(queues, "queue")}, offload ${offload ? "on" : "off"}`,
    ...(truncated === 0 ? [] : [`${counted(truncated, "frame")} cut short by the snap length, and sent as captured`]),
    "",
    ...table(result),
    "",
    ...findings(result),
  ];
  return `${lines.join("\n")}\n`;
}
