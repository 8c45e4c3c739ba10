/** `make web`. */

import { mkdirSync, renameSync, writeFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { buildPage } from "./page";
import { ROOT } from "./portSource";

const output = join(ROOT, "build/web/index.html");
const page = buildPage();
mkdirSync(dirname(output), { recursive: true });
writeFileSync(`${output}.new`, page);
renameSync(`${output}.new`, output);
console.log(
  `Open ${relative(process.cwd(), output)} in a browser (${Math.round(Buffer.byteLength(page) / 1024)} KiB).`,
);
