import { readFileSync } from "node:fs";
import { join } from "node:path";
import { BUNDLED_TRACES } from "../../share/conformance/command";

/** A bundled trace as plain JSON, for a test to alter. */
export function loadTrace(name: string) {
  return JSON.parse(readFileSync(join(BUNDLED_TRACES, `${name}.json`), "utf8"));
}
