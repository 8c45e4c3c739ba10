import { expect } from "chai";
import { fileError, UsageError } from "../../../share/bin/errors";

describe("fileError", () => {
  for (const [code, cause] of Object.entries({
    ENOENT: "no such file or directory",
    EISDIR: "is a directory",
    EACCES: "permission denied",
    ENOSPC: "no space left on device",
    ENOVEL: "ENOVEL",
  })) {
    it(`puts ${code} into words`, () => {
      const error = fileError("read", "a.pcap", Object.assign(new Error("raw"), { code, syscall: "open" }));
      expect(error).to.be.instanceOf(UsageError);
      expect(error.message).to.equal(`cannot read a.pcap: ${cause}`);
    });
  }

  it("leaves a bug as it is", () => {
    const bug = new TypeError("oops");
    expect(fileError("read", "a.pcap", bug)).to.equal(bug);
  });
});
