import { expect } from "chai";
import { readWholeCapture } from "../../../share/capture/reader";
import { replay } from "../../../share/replay/replay";
import { publicCaptures } from "../../support/publicCaptures";

describe("the public captures, replayed", () => {
  const captures = publicCaptures().filter(({ row }) => !row.linktype.includes("RADIOTAP"));
  if (captures.length === 0) return;
  const total = (column) => captures.reduce((sum, { row }) => sum + Number(row[column]), 0);

  for (const options of [{}, { offload: true }, { offload: true, mtu: 1500 }]) {
    it(`come through every format with ${JSON.stringify(options)}`, async () => {
      const files = await Promise.all(captures.map(({ bytes }) => readWholeCapture(bytes)));
      const result = await replay(
        files.map(({ records }) => records),
        options,
      );
      expect(result).to.deep.include({ frames: total("frames"), truncated: total("truncated"), problems: [] });
      expect(result.runs).to.have.length(6);
      for (const { direction, firstMismatch, dropped, merged, segmented } of result.runs) {
        expect(firstMismatch).to.equal(null);
        expect(dropped.vlan ?? 0).to.equal(direction === "tx" ? total("vlan") : 0);
        expect(merged + segmented > 0).to.equal("offload" in options);
      }
    });
  }
});
