/** The port's facts, and the markers that stand in it. */

import fs from "node:fs";
import path from "node:path";
import { helpersOf, isOurs, isUpperCase } from "../bodyFacts";
import { NotConstant, tryEvaluate } from "../evaluate";
import { describeLayout, type Item, keyOf, type Source } from "../facts";
import { itemsOf } from "../items";
import { type Marker, markersIn } from "../markers";
import { PORT, type Project } from "../project";
import { type Definition, flatten } from "../syntax";
import { type Module, Modules } from "./module";
import { isTable, isTypedef, layOut } from "./structs";

export interface Port {
  readonly items: readonly Item[];
  readonly markers: readonly Marker[];
  /** By an item's key: the markers in it, and in the helpers that count as part of it. */
  readonly markersOf: ReadonlyMap<string, readonly Marker[]>;
  /** The port's own functions, which upstream does not have. */
  readonly helpers: readonly Definition[];
}

/** gve_adminq_h.ts is gve_adminq.h. Any other file is a header only if there is no such source file. */
function cFileOf(module: string, cFiles: ReadonlySet<string>): string {
  const base = path.posix.basename(module);
  if (base.endsWith("_h")) return `${base.slice(0, -2)}.h`;
  return cFiles.has(`${base}.h`) && !cFiles.has(`${base}.c`) ? `${base}.h` : `${base}.c`;
}

function tableItem({ file, name, body, scope, source }: Definition): Item[] {
  const item = { file, kind: "struct", name, source, hardware: true } as const;
  try {
    const table = layOut(body, scope);
    if (isTypedef(table)) return [];
    const layout = describeLayout(table.size, table.fields);
    if (!table.addsUp) layout.push("fields that do not add up to the size");
    return [{ ...item, facts: { fields: table.fields.map((field) => field.name).sort(), layout } }];
  } catch (error) {
    if (error instanceof NotConstant) return [{ ...item, facts: { layout: [`unknown: ${error.message}`] } }];
    throw error;
  }
}

/** Gives a definition the kind that it would have in C. */
function classify(definition: Definition): Definition[] {
  const { kind, name, body, scope } = definition;
  if (kind === "function") return [{ ...definition, kind: isUpperCase(name) ? "macro" : kind }];
  if (isOurs(name) || kind === "other") {
    // DRIVER_MODULE and the like stand alone in C; here a variable of ours keeps what they return.
    return flatten(body).flatMap((node) =>
      node.is === "call" && /^(SYSCTL|MODULE)_|_MODULE$/.test(node.name)
        ? [{ ...definition, kind: "declaration", name: node.name, body: node }]
        : [],
    );
  }
  const isMade = body.is === "group" || (body.is === "call" && body.name.endsWith("_DEFINE"));
  const isConstant = isUpperCase(name) ? !isMade : !(tryEvaluate(body, scope) instanceof NotConstant);
  return [isConstant ? definition : { ...definition, kind: "variable" }];
}

function contains({ file, line, text }: Source, marker: Marker): boolean {
  return marker.file === file && marker.line >= line && marker.line < line + text.split("\n").length;
}

/** `cFiles` are upstream's file names. */
export function readPort(project: Project, cFiles: ReadonlySet<string>): Port {
  const loader = new Modules(project);
  const modules = new Map<string, Module>();
  for (const entry of fs.readdirSync(project.toRead(PORT)).sort()) {
    const name = `${PORT}/${path.basename(entry, ".ts")}`;
    const module = /^[^.].*\.ts$/.test(entry) ? loader.get(name) : undefined;
    if (module !== undefined) modules.set(name, module);
  }

  const markers = [...modules].flatMap(([name, { file }]) => markersIn(`${name}.ts`, file.text));
  const markersOf = new Map<string, Marker[]>();
  const mark = (item: Pick<Item, "file" | "kind" | "name">, sources: readonly (Source | undefined)[]): void => {
    markersOf.set(
      keyOf(item),
      markers.filter((marker) => sources.some((each) => each && contains(each, marker))),
    );
  };

  const all = [...modules.values()].flatMap(({ definitions }) => definitions);
  const placed = all.map((definition) => ({ ...definition, file: cFileOf(definition.file, cFiles) }));
  const definitions = placed.filter(({ body }) => !isTable(body)).flatMap(classify);
  for (const each of definitions)
    mark(
      each,
      [each, ...helpersOf(each)].map(({ source }) => source),
    );

  const structs = placed.filter(({ name, body }) => isTable(body) && !isOurs(name)).flatMap(tableItem);
  for (const each of structs) mark(each, [each.source]);
  for (const [moduleName, module] of modules) {
    for (const { name, fields, source, inner } of module.softwareStructs()) {
      const file = cFileOf(moduleName, cFiles);
      const item: Item = { file, kind: "struct", name, source, facts: { fields: fields.sort() } };
      structs.push(item);
      mark(item, inner);
    }
  }
  const helpers = definitions.filter(({ kind, name }) => kind === "function" && isOurs(name));
  return { items: itemsOf(definitions, structs), markers, markersOf, helpers };
}
