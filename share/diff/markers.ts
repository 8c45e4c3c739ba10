/** DEVIATION markers, and the row in the docs and the test that each must have. */

import fs from "node:fs";
import path from "node:path";
import ts from "typescript";
import { readText } from "../bin/textFile";
import { isFolder } from "./files";
import { DEVIATIONS_DOC, PORT_TESTS, type Project } from "./project";

export interface Marker {
  readonly name: string;
  readonly file: string;
  readonly line: number;
  readonly reason: string;
}

/** All the markers of one short name. */
export interface Deviation {
  readonly name: string;
  readonly markers: readonly Marker[];
  /** The cells of its row after the first, each with its column's heading. */
  readonly row?: readonly (readonly [heading: string, text: string])[];
  readonly tested: boolean;
}

const MARKER = /DEVIATION\(([\w-]+)\)/g;

export function markersIn(file: string, text: string): Marker[] {
  const lines = text.split("\n");
  return lines.flatMap((line, index) => {
    const comment = /(?:^\s*\*|(?:^|\s)\/[/*])(.*)/.exec(line)?.[1] ?? "";
    const names = [...comment.matchAll(MARKER)].map((match) => match[1]);
    if (names.length === 0) return [];
    const words = [comment.replace(/.*DEVIATION\([\w-]+\):?/, "")];
    for (const next of lines.slice(index + 1)) {
      const more = /^\s*(?:\/\/|\*(?!\/))(.*)/.exec(next)?.[1];
      if (more === undefined || more.includes("DEVIATION(")) break;
      words.push(more);
    }
    const reason = words.join(" ").replace("*/", "").replace(/\s+/g, " ").trim();
    return names.map((name) => ({ name, file, line: index + 1, reason }));
  });
}

function cellsOf(row: string): string[] {
  const cells = row.trim().replace(/^\||\|$/g, "");
  return cells.split(/(?<!\\)\|/).map((cell) => cell.trim().replaceAll("\\|", "|"));
}

/** Those of the page's first table. Later ones list what is not a deviation. */
function rowsOf(project: Project): Map<string, Deviation["row"]> {
  const file = project.toRead(DEVIATIONS_DOC);
  const table = /(?:^ *\|.*\n?)+/m.exec(fs.existsSync(file) ? readText(file) : "")?.[0] ?? "";
  const [headings, ...rows] = table.trimEnd().split("\n").map(cellsOf);
  return new Map(
    rows.map(([name, ...cells]) => [
      name.replaceAll("`", ""),
      cells.map((cell, i) => [headings[i + 1] ?? "", cell] as const),
    ]),
  );
}

/** The short names in the titles of tests that run: not skipped, and not left without a body. */
function testedNames(project: Project): Set<string> {
  const names = new Set<string>();
  const visit = (node: ts.Node): void => {
    if (ts.isCallExpression(node)) {
      const callee = node.expression.getText();
      if (/^(x(it|describe)|(it|describe)\.skip)$/.test(callee)) return;
      const title = /^(it|describe)$/.test(callee) && node.arguments.length > 1 ? node.arguments[0].getText() : "";
      for (const [, name] of title.matchAll(MARKER)) names.add(name);
    }
    node.forEachChild(visit);
  };

  const folder = project.toRead(PORT_TESTS);
  for (const name of isFolder(folder) ? fs.readdirSync(folder, { recursive: true, encoding: "utf8" }) : []) {
    const text = name.endsWith(".spec.ts") ? readText(path.join(folder, name)) : "";
    if (text.includes("DEVIATION(")) visit(ts.createSourceFile(name, text, ts.ScriptTarget.Latest, true));
  }
  return names;
}

export function deviationsOf(markers: readonly Marker[], project: Project): Deviation[] {
  const rows = rowsOf(project);
  const tested = testedNames(project);
  return [...new Set(markers.map(({ name }) => name))].sort().map((name) => ({
    name,
    markers: markers.filter((marker) => marker.name === name),
    row: rows.get(name),
    tested: tested.has(name),
  }));
}
