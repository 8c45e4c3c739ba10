import { expect } from "chai";
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { readWholeCapture } from "../../../share/capture/reader";
import { chunked, readChunks } from "../../support/captureBytes";
import { rejection } from "../../support/kernel";

const folder = join(__dirname, "../../../../shared/captures");
const manifest = join(folder, "MANIFEST.tsv");

describe("the public captures", () => {
  if (!existsSync(manifest)) {
    it("agree with their manifest", function () {
      console.warn(`skipped: there are no captures in ${folder}`);
      this.skip();
    });
    return;
  }
  const lines = readFileSync(manifest, "utf8").trim().split("\n");
  const [columns, ...rows] = lines.map((line) => line.split("\t"));
  for (const values of rows) {
    const row = Object.fromEntries(columns.map((column, i) => [column, values[i]]));
    it(`agree with their manifest: ${row.file}`, async () => {
      const bytes = readFileSync(join(folder, row.file));
      if (row.linktype.includes("RADIOTAP")) {
        expect((await rejection(readWholeCapture(bytes))).message).to.include("link type 127");
        return;
      }
      const { records, warnings } = await readWholeCapture(bytes);
      expect(warnings).to.deep.equal([]);
      expect(records).to.have.length(Number(row.frames));
      expect(records.filter(({ truncated }) => truncated)).to.have.length(Number(row.truncated));
      if (row.linktype === "ETHERNET(1)") {
        expect(Math.max(...records.map(({ originalLength }) => originalLength))).to.equal(Number(row.max_len));
      }
      const { frames } = await readChunks(...chunked(bytes, [997]));
      expect(frames).to.deep.equal(records.map(({ frame }) => Buffer.from(frame).toString("hex")));
    });
  }
});
