/** Builds the page as one file that needs no other, and whose policy lets it fetch nothing. */

import { buildSync, type BuildOptions } from "esbuild";
import { createHash } from "node:crypto";
import { SourceMap, type SourceMapPayload } from "node:module";
import { basename, dirname, join, resolve } from "node:path";
import { PAGE_DATA_ID, type PageData, type PlacedCall } from "../pageData";
import { PORT, portFunctions, portListings, ROOT } from "./portSource";

const ICON =
  "data:image/svg+xml," +
  encodeURIComponent(
    '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 16 16"><circle cx="8" cy="8" r="5.5" fill="none" stroke="#c77800" stroke-width="4" stroke-dasharray="3.32 1"/></svg>',
  );

/** The output, and its source map if one was asked for. */
function bundle(entry: string, options: BuildOptions): { text: string; map: string } {
  const common = { absWorkingDir: ROOT, entryPoints: [join("share/web", entry)], outdir: ROOT, bundle: true };
  const { outputFiles } = buildSync({ ...common, ...options, write: false });
  const textOf = (isMap: boolean): string =>
    outputFiles.find(({ path }) => path.endsWith(".map") === isMap)?.text ?? "";
  return { text: textOf(false), map: textOf(true) };
}

/** Where in the port each call of the script was written. */
function placesOf(script: string, map: SourceMap): PageData["places"] {
  const places: Record<number, PlacedCall[]> = {};
  script.split("\n").forEach((text, row) => {
    for (const { index } of text.matchAll(/[\w$]+\(/g)) {
      const entry = map.findEntry(row, index);
      if (!("originalSource" in entry) || dirname(resolve(ROOT, entry.originalSource)) !== PORT) continue;
      const call = { file: basename(entry.originalSource), line: entry.originalLine + 1, column: index + 1 };
      (places[row + 1] ??= []).push(call);
    }
  });
  return places;
}

function hashOf(text: string): string {
  return `'sha256-${createHash("sha256").update(text).digest("base64")}'`;
}

export function buildPage(): string {
  const style = bundle("style/page.css", { minify: true }).text;
  const { text: script, map } = bundle("main.ts", {
    target: "es2023",
    keepNames: true,
    sourcemap: "external",
    banner: { js: '"use strict"; const bundleTop = new Error();' },
  });
  const data: PageData = {
    listings: portListings(),
    functions: portFunctions(),
    places: placesOf(script, new SourceMap(JSON.parse(map) as SourceMapPayload)),
  };
  // The struct tables compile their accessors, which takes 'unsafe-eval'.
  const policy = `default-src 'none'; script-src ${hashOf(script)} 'unsafe-eval'; style-src ${hashOf(style)}; img-src data:; form-action 'none'; base-uri 'none'`;
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="${policy}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>if_gve: watch the rings</title>
<link rel="icon" href="${ICON}">
<style>${style}</style>
<body>
<noscript>This page runs the driver in your browser, so it needs JavaScript.</noscript>
<script type="application/json" id="${PAGE_DATA_ID}">${JSON.stringify(data).replace(/<(?=\/script|!--)/gi, "\\u003c")}</script>
<script>${script}</script>
</html>
`;
}
