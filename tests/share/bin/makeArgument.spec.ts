import { expect } from "chai";
import { homedir } from "node:os";
import { makeArgument } from "../../../share/bin/makeArgument";

describe("a value from make", () => {
  it("is not given if it is empty", () => {
    expect(makeArgument("")).to.equal(undefined);
  });

  it("starts at the home folder if it starts with ~/, and only then", () => {
    expect(["~", "~/src", "~src", "a/~/b"].map(makeArgument)).to.deep.equal([
      homedir(),
      `${homedir()}/src`,
      "~src",
      "a/~/b",
    ]);
  });
});
