import { expect } from "chai";
import { readWholeCapture } from "../../../share/capture/reader";
import { chunked, readChunks } from "../../support/captureBytes";
import { rejection } from "../../support/kernel";
import { publicCaptures } from "../../support/publicCaptures";

describe("the public captures", () => {
  for (const { row, bytes } of publicCaptures()) {
    it(`agree with their manifest: ${row.file}`, async () => {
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
