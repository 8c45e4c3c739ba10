/** One of upstream's files, side by side with the port's. */

import type { Audit, Finding } from "../audit";
import type { Pair } from "../compare";
import { type Item, keyOf, type Kind } from "../facts";
import { driftText } from "../report";
import { type Linker, listing } from "./code";
import { type Markup, markup, prose } from "./html";
import { anchorOf, findingLink, linkerFor } from "./links";

/** These are short, so they are shown as rows of a table. */
const TABLED: readonly Kind[] = ["constant", "sysctl"];

function factList(title: string, texts: readonly string[]): Markup | false {
  const entries = texts.map((text) => markup`<li><code>${text}</code></li>`);
  return texts.length > 0 && markup`<p class="caption">${title}</p><ul class="facts">${entries}</ul>`;
}

function driftNote(pair: Pair | undefined): Markup | undefined {
  const title = "Changed since the pin (− only the pin, + only this tree)";
  return pair && markup`<div class="note bad">${factList(title, driftText(pair))}</div>`;
}

function notesOf({ item, markers, covered, uncovered }: Finding, audit: Audit): Markup {
  const reasons = [...new Set(markers.map(({ name }) => name))].map((name) => {
    const said = markers.filter((each) => each.name === name && each.reason !== "").map(({ reason }) => reason);
    const text = [...new Set(said)].map((reason) => reason[0].toUpperCase() + reason.slice(1)).join(" ");
    return markup`<p><a class="tag" href="deviations.html#${name}">${name}</a> ${prose(text)}</p>`;
  });
  const covers = factList("What that covers (− only upstream, + only the port)", covered);
  return markup`${reasons.length > 0 && markup`<div class="note deviation">${reasons}${covers}</div>`}
${uncovered.length > 0 && markup`<div class="note bad">${factList("Unmarked (− only upstream, + only the port)", uncovered)}</div>`}
${driftNote(audit.drift.find((pair) => keyOf(pair.item) === keyOf(item)))}`;
}

function absent(text: string): Markup {
  return markup`<div class="pane absent">${text}</div>`;
}

function block(item: Pick<Item, "kind" | "name">, notes: Markup | undefined, left: Markup, right: Markup): Markup {
  const id = anchorOf(item);
  return markup`<section class="item" id="${id}"><h2><a href="#${id}">${item.name}</a> <small>${item.kind}</small></h2>
${notes}<div class="sides">${left}${right}</div></section>`;
}

function sideBySide(finding: Finding, audit: Audit, link: Linker): Markup {
  const { item, first, second } = finding;
  const noC = first === undefined ? "Not in upstream." : "The pin holds no code. Give UPSTREAM=DIR to see the C.";
  const left = first?.source ? listing(first.source, link) : absent(noC);
  const right = second?.source ? listing(second.source, link) : absent("Not in the port.");
  return block(item, notesOf(finding, audit), left, right);
}

function table(kind: Kind, findings: readonly Finding[], audit: Audit): Markup | false {
  const cell = (item: Item | undefined): Markup => {
    const { type = [], flags = [], value = [], description = [] } = item?.facts ?? {};
    const hex =
      /^\d{2,}$/.test(value[0] ?? "") && markup` <span class="quiet">0x${BigInt(value[0]).toString(16)}</span>`;
    return markup`<td>${item === undefined ? "none" : [...type, ...flags, ...value, ...description].join(" ")}${hex}</td>`;
  };
  const rows = findings
    .filter(({ item }) => item.kind === kind)
    .map(
      (each) =>
        markup`<tr id="${anchorOf(each.item)}"><th>${each.item.name}${notesOf(each, audit)}</th>${cell(each.first)}${cell(each.second)}</tr>`,
    );
  return (
    rows.length > 0 &&
    markup`<details class="item" id="${kind}s" open><summary>${kind}s</summary>
<table><thead><tr><th>Name</th><th>Upstream</th><th>Port</th></tr></thead>${rows}</table></details>`
  );
}

export function filePage(file: string, audit: Audit): Markup {
  const { port } = audit;
  const link = linkerFor(file, [...audit.findings.map(({ item }) => item), ...port.helpers]);
  const findings = audit.findings.filter(({ item }) => item.file === file);
  const listed = findings.filter(({ item }) => !TABLED.includes(item.kind));
  const helpers = port.helpers.filter((helper) => helper.file === file);
  const known = new Set(findings.map(({ item }) => keyOf(item)));
  const onlyDrift = audit.drift.filter(({ item }) => item.file === file && !known.has(keyOf(item)));
  const tabled = TABLED.filter((kind) => findings.some(({ item }) => item.kind === kind));

  return markup`<div class="columns"><nav class="side">${listed.map((each) => findingLink(each, audit))}
${helpers.map((helper) => markup`<a href="#${anchorOf(helper)}">${helper.name}</a>`)}
${tabled.map((kind) => markup`<a href="#${kind}s">${kind}s</a>`)}</nav>
<main><h1>${file}</h1>
${listed.map((each) => sideBySide(each, audit, link))}
${helpers.map(({ source, ...helper }) => source && block(helper, undefined, absent("The port's own. It counts as written out wherever it is called."), listing(source, link)))}
${onlyDrift.map((pair) => block(pair.item, driftNote(pair), pair.second?.source ? listing(pair.second.source, link) : absent("Not in this tree."), absent("Not in the port.")))}
${tabled.map((kind) => table(kind, findings, audit))}</main></div>`;
}
