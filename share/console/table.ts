export interface Column {
  readonly title: string;
  /** The least. It grows to fit. */
  readonly width?: number;
  readonly left?: boolean;
  /** What follows it. By default, one space. */
  readonly gap?: string;
}

/** The heading and the rows, each ending in a new line. */
export function formatTable(columns: readonly Column[], rows: readonly (readonly (string | number)[])[]): string {
  const lines = [columns.map(({ title }) => title), ...rows.map((row) => row.map(String))];
  const widths = columns.map(({ width = 0 }, i) => Math.max(width, ...lines.map((line) => line[i].length)));
  const pad = (cell: string, i: number): string =>
    (columns[i].left ? cell.padEnd(widths[i]) : cell.padStart(widths[i])) + (columns[i].gap ?? " ");
  return lines.map((line) => `${line.map(pad).join("").trimEnd()}\n`).join("");
}
