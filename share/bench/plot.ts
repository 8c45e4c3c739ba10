/** The docs' plot: for each frame size that has a target, a bar for each path, with checks off and on. */

import { frameCase, PATHS } from "./cases";
import { FRAME_TARGETS, type Results } from "./results";
import { figure, pathName } from "./tables";

const LABELS_WIDTH = 100;
const PANEL_WIDTH = 330;
/** Of the longest bar. The rest of a panel is for its figure. */
const BAR_SPAN = 270;
const TOP = 62;
const ROW = 34;
const BAR = 12;
const SERIES = [
  { checks: false, label: "checks off", colour: "#1f6feb" },
  { checks: true, label: "checks on", colour: "#a9bfdc" },
];
const TARGET_COLOUR = "#b42318";
const BOTTOM = TOP + PATHS.length * ROW;

export const PLOTTED = FRAME_TARGETS.flatMap(({ bytes }) =>
  PATHS.flatMap((path) => SERIES.map(({ checks }) => frameCase(path, { bytes, checks }))),
);

function text(x: number, y: number, content: string, attributes = ""): string {
  return `<text x="${x.toFixed(1)}" y="${y}"${attributes}>${content}</text>`;
}

function rect(x: number, y: number, width: number, colour: string): string {
  return `<rect x="${x}" y="${y}" width="${width.toFixed(1)}" height="${BAR}" fill="${colour}"/>`;
}

function panel(results: Results, left: number, bytes: number, target: number): string[] {
  const bars = PATHS.flatMap((path, row) =>
    SERIES.map(({ checks, colour }, i) => ({
      y: TOP + row * ROW + i * (BAR + 1),
      units: results.units(frameCase(path, { bytes, checks })),
      colour,
    })),
  );
  const scale = BAR_SPAN / Math.max(target, ...bars.map(({ units }) => units));
  const line = left + target * scale;
  return [
    text(left, TOP - 12, `${figure(bytes, 0)}-byte frames`, ' font-weight="bold"'),
    `<path d="M${line.toFixed(1)} ${TOP - 5}V${BOTTOM}" stroke="${TARGET_COLOUR}" stroke-dasharray="4 3"/>`,
    text(line, BOTTOM + 14, `target ${target}`, ` text-anchor="middle" fill="${TARGET_COLOUR}"`),
    ...bars.flatMap(({ y, units, colour }) => [
      rect(left, y, units * scale, colour),
      text(
        left + units * scale + 4,
        y + BAR - 2,
        figure(units),
        ' stroke="#fff" stroke-width="3" paint-order="stroke"',
      ),
    ]),
  ];
}

/** The run must have every case of `PLOTTED`. */
export function renderPlot(results: Results): string {
  const [width, height] = [LABELS_WIDTH + FRAME_TARGETS.length * PANEL_WIDTH, BOTTOM + 26];
  const legend = SERIES.flatMap(({ label, colour }, i) => {
    const x = width - 100 * (SERIES.length - i);
    return [rect(x, 11, BAR, colour), text(x + BAR + 5, 21, label)];
  });
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" font-family="sans-serif" font-size="12">`,
    `<rect width="${width}" height="${height}" fill="#fff"/>`,
    text(12, 22, "Cost of a UDP frame between wire and stack, in units (less is better)", ' font-size="14"'),
    ...legend,
    ...PATHS.map((path, row) => text(12, TOP + row * ROW + BAR + 4, pathName(path))),
    ...FRAME_TARGETS.flatMap(({ bytes, units }, i) => panel(results, LABELS_WIDTH + i * PANEL_WIDTH, bytes, units)),
    "</svg>\n",
  ].join("\n");
}
