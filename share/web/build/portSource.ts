/** The port's source, as the page shows it. */

import hljs from "highlight.js/lib/core";
import typescript from "highlight.js/lib/languages/typescript";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { functionsOf, type Call } from "../record/calls";

export const ROOT = join(__dirname, "../../..");
export const PORT = join(ROOT, "dev/gve");

function readPort(): { file: string; text: string }[] {
  const files = readdirSync(PORT).filter((file) => file.endsWith(".ts"));
  return files.sort().map((file) => ({ file, text: readFileSync(join(PORT, file), "utf8").trimEnd() }));
}

export function portListings(): Record<string, string> {
  hljs.registerLanguage("typescript", typescript);
  const highlight = (text: string): string => hljs.highlight(text, { language: "typescript" }).value;
  return Object.fromEntries(readPort().map(({ file, text }) => [file, highlight(text)]));
}

export function portFunctions(): Call[] {
  return readPort().flatMap(({ file, text }) => functionsOf(file, text));
}
