/** The site: an index, a page of deviations, and a page for each of upstream's files. */

import fs from "node:fs";
import path from "node:path";
import { counted } from "../../../sys/libkern/printf";
import { type Audit, isClean } from "../audit";
import { DEVIATIONS_DOC } from "../project";
import { driftText, summaryOf, tally } from "../report";
import { filePage } from "./filePage";
import { type Markup, markup, prose } from "./html";
import { addressOf, findingLink, pageOf } from "./links";

function frame(title: string, files: readonly string[], body: Markup): string {
  const tab = (href: string, text: string): Markup =>
    markup`<a href="${href}"${text === title && markup` aria-current="page"`}>${text}</a>`;
  return markup`<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${title} · gve(4) in C and TypeScript</title>
<link rel="stylesheet" href="site.css">
<nav class="top">${tab("index.html", "Index")}${tab("deviations.html", "Deviations")}${files.map((file) => tab(addressOf({ file }), file))}</nav>
${body}
</html>
`.text;
}

function indexPage(audit: Audit, files: readonly string[]): Markup {
  const { pin, findings, drift, markerFaults } = audit;
  const strays = findings.filter(({ uncovered }) => uncovered.length > 0);
  const list = (title: string, entries: readonly Markup[]): Markup | false =>
    entries.length > 0 &&
    markup`<section class="note bad"><h2>${title} <small>${entries.length}</small></h2><ul>${entries.map((entry) => markup`<li>${entry}</li>`)}</ul></section>`;

  const cards = files.map((file) => {
    const own = findings.filter(({ item }) => item.file === file);
    const kinds = (["function", "struct", "constant"] as const).filter((kind) =>
      own.some(({ first }) => first?.kind === kind),
    );
    const functions = own.filter(({ item }) => item.kind === "function");
    const listed =
      functions.length > 1 ? functions : own.filter(({ item }) => ["function", "struct"].includes(item.kind));
    return markup`<section class="card"><h2><a href="${addressOf({ file })}">${file}</a></h2>
<p class="quiet">${kinds.map((kind) => tally(own, kind)).join(" · ")}</p><div class="names">${listed.map((each) => findingLink(each, audit))}</div></section>`;
  });
  return markup`<main class="page"><h1>gve(4) in C and TypeScript</h1>
<p class="note ${isClean(audit) ? "good" : "bad"}">${summaryOf(audit)}</p>
<p class="quiet">Pin: ${pin.origin}, commit ${pin.commit}.
<span class="key deviates">marked deviation</span> <span class="key differs">unmarked difference or drift</span></p>
${list(
  "Unmarked differences",
  strays.map((each) => markup`${findingLink(each, audit)} ${counted(each.uncovered.length, "difference")}`),
)}
${list("Marker faults", markerFaults.map(prose))}
${list(
  "Drift since the pin",
  drift.map((each) => markup`<a href="${addressOf(each.item)}">${each.item.name}</a> ${driftText(each).join("; ")}`),
)}
${cards}</main>`;
}

function deviationsPage(audit: Audit): Markup {
  const sections = audit.deviations.map(({ name, row = [] }) => {
    const places = audit.findings.filter(({ markers }) => markers.some((marker) => marker.name === name));
    return markup`<section class="card" id="${name}"><h2><code>${name}</code></h2>
<dl>${row.map(([heading, text]) => markup`<dt>${heading}</dt><dd>${prose(text)}</dd>`)}</dl>
<div class="names">${places.map((each) => findingLink(each, audit))}</div></section>`;
  });
  return markup`<main class="page"><h1>Deviations</h1>
<p class="quiet">The port differs from upstream on purpose in ${counted(sections.length, "way")}. None of these faults was seen on a real
kernel: each was shown by upstream's C on a kernel shim, or found by reading it. <code>${DEVIATIONS_DOC}</code> has more.</p>${sections}</main>`;
}

export function pagesOf(audit: Audit): Map<string, string> {
  const files = [...new Set([...audit.findings, ...audit.drift].map(({ item }) => item.file))].sort();
  return new Map([
    ["index.html", frame("Index", files, indexPage(audit, files))],
    ["deviations.html", frame("Deviations", files, deviationsPage(audit))],
    ...files.map((file) => [pageOf(file), frame(file, files, filePage(file, audit))] as const),
    ["site.css", fs.readFileSync(path.join(__dirname, "site.css"), "utf8")],
  ]);
}
