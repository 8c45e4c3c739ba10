import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";

const folder = join(__dirname, "../../../shared/captures");
const manifest = join(folder, "MANIFEST.tsv");

/** Each row of the manifest, with its file's bytes. Where there are none, it declares a test that skips aloud. */
export function publicCaptures() {
  if (!existsSync(manifest)) {
    it("agree with their manifest", function () {
      console.warn(`skipped: there are no captures in ${folder}`);
      this.skip();
    });
    return [];
  }
  const lines = readFileSync(manifest, "utf8").trim().split("\n");
  const [columns, ...rows] = lines.map((line) => line.split("\t"));
  return rows
    .map((values) => Object.fromEntries(columns.map((column, i) => [column, values[i]])))
    .map((row) => ({ row, bytes: readFileSync(join(folder, row.file)) }));
}
