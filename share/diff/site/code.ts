/** A highlighted listing with numbered lines, in which the driver's names are links. */

import hljs from "highlight.js/lib/core";
import c from "highlight.js/lib/languages/c";
import typescript from "highlight.js/lib/languages/typescript";
import type { Source } from "../facts";
import { Markup, markup } from "./html";

hljs.registerLanguage("c", c);
hljs.registerLanguage("typescript", typescript);

/** The address of a name. `before` and `after` are the text around it on its line. */
export type Linker = (name: string, before: string, after: string) => string | undefined;

/** Splits highlight.js's output into lines that each close their own spans. */
function linesOf({ file, text }: Source, link: Linker): string[] {
  const highlighted = hljs.highlight(text, { language: file.endsWith(".ts") ? "typescript" : "c" }).value;
  const plain = text.split("\n");
  const open: string[] = [];
  const lines = [""];
  let column = 0;

  for (const [piece] of highlighted.matchAll(/<[^>]*>|&[^;]*;|\w+|[^]/g)) {
    const row = lines.length - 1;
    if (piece === "\n") {
      lines[row] += "</span>".repeat(open.length);
      lines.push(open.join(""));
      column = 0;
    } else if (piece.startsWith("<")) {
      if (piece === "</span>") open.pop();
      else open.push(piece);
      lines[row] += piece;
    } else {
      const isName = /^\w/.test(piece) && !open.some((tag) => /comment|string/.test(tag));
      const end = column + (piece.startsWith("&") ? 1 : piece.length);
      const href = isName ? link(piece, plain[row].slice(0, column), plain[row].slice(end)) : undefined;
      lines[row] += href === undefined ? piece : markup`<a href="${href}">${piece}</a>`.text;
      column = end;
    }
  }
  return lines;
}

export function listing(source: Source, link: Linker): Markup {
  const plain = source.text.split("\n");
  let isMarked = false;
  const lines = linesOf(source, link).map((line, i) => {
    isMarked = plain[i].includes("DEVIATION(") || (isMarked && /^\s*\/\//.test(plain[i]));
    // A line that wraps goes on under its own indent.
    const indent = plain[i].replaceAll("\t", "    ").search(/\S|$/) + 2;
    const attributes = markup`class="line${isMarked && " marked"}" data-line="${source.line + i}" style="--hang:${indent}ch"`;
    return markup`<span ${attributes}>${new Markup(line.replaceAll("\t", "    "))}\n</span>`;
  });
  return markup`<div class="pane"><div class="file">${source.file}</div><pre>${lines}</pre></div>`;
}
