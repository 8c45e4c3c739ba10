import { expect } from "chai";
import { MAX_TRANSCRIPT, Transcript } from "../../../share/web/run/transcript";

describe("the console's transcript", () => {
  it("keeps only the newest text", () => {
    const transcript = new Transcript();
    let all = "";
    for (let i = 0; i < 60_000; i++) {
      transcript.add(i % 7 === 0 ? "stderr" : "stdout", `${i}\n`);
      all += `${i}\n`;
    }
    const kept = transcript.passages.map(({ text }) => text).join("");
    expect(kept.length).to.be.within(MAX_TRANSCRIPT / 2, MAX_TRANSCRIPT);
    expect(all.endsWith(kept)).to.equal(true);
  });
});
