/** Finds upstream's driver in a tree, and reads its facts. */

import fs from "node:fs";
import path from "node:path";
import { UsageError } from "../../bin/errors";
import { describeLayout, type Item } from "../facts";
import { isFolder } from "../files";
import { itemsOf } from "../items";
import type { Definition, Scope } from "../syntax";
import { CFile } from "./file";
import { KERNEL_CONSTANTS } from "./kernel";
import { loadParser } from "./parser";
import { type Aggregate, fieldNames, Layouts } from "./structs";

const PLACES = ["sys/dev/gve", "src/sys/dev/gve", "dev/gve", "gve", "."];
/** What building the module leaves beside its sources. */
const GENERATED = /^(\.|opt_)|_if\.[ch]$/;

export function findDriver(tree: string): string {
  if (!isFolder(tree)) throw new UsageError(`${tree} ${fs.existsSync(tree) ? "is not a folder" : "does not exist"}`);
  const folder = PLACES.map((place) => path.join(tree, place)).find((at) => fs.existsSync(path.join(at, "gve_main.c")));
  if (folder !== undefined) return folder;
  throw new UsageError(`${tree} holds no gve driver: there is no gve_main.c in it or in its sys/dev/gve`);
}

export async function readUpstream(folder: string): Promise<Item[]> {
  const parser = await loadParser();
  const names = fs.readdirSync(folder).filter((name) => /\.[ch]$/.test(name) && !GENERATED.test(name));
  const headersFirst = [".h", ".c"].flatMap((suffix) => names.filter((name) => name.endsWith(suffix)).sort());
  const aggregates = new Map<string, Aggregate>();
  const pending = new Set<Aggregate>();
  const shared = new Map<string, Definition>();

  const files = headersFirst.map((name) => {
    const scope: Scope = {
      find: (wanted) => file.definitions.find((each) => each.name === wanted) ?? shared.get(wanted) ?? kernel(wanted),
      sizeOf: (type) => {
        const size = layouts.find(type)?.size;
        return size === undefined || !Number.isInteger(size) ? undefined : BigInt(size);
      },
    };
    const kernel = (wanted: string): Definition | undefined => {
      const value = KERNEL_CONSTANTS.get(wanted);
      if (value === undefined) return undefined;
      return { file: "", kind: "constant", name: wanted, body: { is: "number", value }, exported: true, scope };
    };
    const layouts = new Layouts(aggregates, scope, pending);
    const file: CFile = new CFile(path.join(folder, name), parser, scope);
    file.read();

    for (const { name, aggregate } of file.structs) aggregates.set(name, aggregate);
    for (const each of file.definitions) {
      const isGlobal = each.kind === "variable" || (each.kind === "function" && each.exported);
      if (name.endsWith(".h") || isGlobal) shared.set(each.name, each);
    }
    return { file, layouts };
  });

  const structs = files.flatMap(({ file, layouts }) =>
    file.structs.map(({ aggregate, ...place }): Item => {
      const layout = layouts.find(aggregate);
      const facts = {
        fields: fieldNames(aggregate).sort(),
        layout: layout && describeLayout(layout.size, layout.fields),
      };
      return { ...place, facts, hardware: layout?.hardware };
    }),
  );
  return itemsOf(
    files.flatMap(({ file }) => file.definitions),
    structs,
  );
}
