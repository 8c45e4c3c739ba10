/** Reads c8's coverage-final.json of a sweep, and lists the port's error labels and the jumps to them that it missed. */

import { readFileSync } from "node:fs";
import { basename } from "node:path";
import ts from "typescript";

interface FileCoverage {
  /** Hits, by line from 0. */
  s: Record<number, number>;
  branchMap: Record<number, { loc: Record<"start" | "end", { line: number; column: number }> }>;
  b: Record<number, number[]>;
}

/** A `break` often shares its line with its `if`, so the line's count is not enough. */
function ran({ s, branchMap, b }: FileCoverage, { line, character }: ts.LineAndCharacter) {
  const isAfter = (place: { line: number; column: number }) => (line + 1 - place.line || character - place.column) >= 0;
  const blocks = Object.entries(branchMap).filter(([, { loc }]) => isAfter(loc.start) && !isAfter(loc.end));
  return s[line] > 0 && blocks.every(([id]) => b[id][0] > 0);
}

function descendants(node: ts.Node): ts.Node[] {
  return node.getChildren().flatMap((child) => [child, ...descendants(child)]);
}

const coverage: Record<string, FileCoverage> = JSON.parse(readFileSync(process.argv[2], "utf8"));
const totals = { labels: 0, labelsReached: 0, jumps: 0, jumpsTaken: 0 };
for (const [path, file] of Object.entries(coverage)) {
  const source = ts.createSourceFile(path, readFileSync(path, "utf8"), ts.ScriptTarget.Latest, true);
  const placeOf = (node: ts.Node) => source.getLineAndCharacterOfPosition(node.getStart());
  const report = (node: ts.Node, text: string) => console.log(`${basename(path)}:${placeOf(node).line + 1}: ${text}`);

  for (const block of descendants(source).filter(ts.isLabeledStatement)) {
    const { text } = block.label;
    const jumps = descendants(block).filter((node) => ts.isBreakStatement(node) && node.label?.text === text);
    const missed = jumps.filter((jump) => !ran(file, placeOf(jump)));
    for (const jump of missed) report(jump, `break ${text} not taken`);
    if (missed.length === jumps.length) report(block, `label ${text} NOT REACHED`);
    else totals.labelsReached++;
    totals.labels++;
    totals.jumps += jumps.length;
    totals.jumpsTaken += jumps.length - missed.length;
  }
}
console.log(`${totals.labelsReached} of ${totals.labels} labels, by ${totals.jumpsTaken} of ${totals.jumps} jumps`);
process.exitCode = totals.labelsReached === totals.labels ? 0 : 1;
