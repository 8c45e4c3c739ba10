/** `gvnic fault`. All that it knows comes from the device's catalogue. */

import { type FaultInfo, FAULTS, findFault } from "../../../dev/gvnic/faultCatalogue";
import type { Gvnic } from "../../../dev/gvnic/gvnic";
import { Failure, type Process, UsageError } from "../process";
import { formatTable } from "../table";

const COLUMNS = ["id", "name", "kind", "the device"].map((title) => ({ title, left: true, gap: "  " }));

function explain(process: Process, { id, name, legality, summary, formats, params }: FaultInfo): void {
  process.print(`${id} ${name} (${legality}; ${formats.join(", ")}): the device ${summary}`);
  for (const [key, spec] of Object.entries(params))
    process.print(`  ${`${key}=${spec.default}`.padEnd(20)} ${spec.summary}`);
}

function showActive(process: Process, nic: Gvnic): void {
  for (const { id, name, params, fired, spent } of nic.faults.active()) {
    const settings = Object.entries(params).map(([key, value]) => `${key}=${value}`);
    process.print(`${id} ${name} ${settings.join(" ")}: fired ${fired}${spent ? ", spent" : ""}`);
  }
}

function parseSetting(word: string): [string, string] {
  const at = word.indexOf("=");
  if (at < 0) throw new UsageError(`'${word}' is not parameter=value`);
  return [word.slice(0, at), word.slice(at + 1)];
}

export function fault(process: Process, nic: Gvnic, args: readonly string[]): void {
  const [verb, name, ...settings] = args;
  const named = args.length === 2;
  try {
    if (args.length === 0) showActive(process, nic);
    else if (verb === "set" && args.length >= 2) nic.faults.set(name, Object.fromEntries(settings.map(parseSetting)));
    else if (settings.length > 0) throw new UsageError();
    else if (verb === "clear") nic.faults.clear(named ? name : undefined);
    else if (verb !== "list") throw new UsageError();
    else if (named) explain(process, findFault(name));
    else
      process.stdout(
        formatTable(
          COLUMNS,
          FAULTS.map((info) => [info.id, info.name, info.legality, info.summary]),
        ),
      );
  } catch (error) {
    throw error instanceof RangeError ? new Failure(error.message) : error;
  }
}
