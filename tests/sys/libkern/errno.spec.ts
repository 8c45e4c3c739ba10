import { expect } from "chai";
import * as errno from "../../../sys/libkern/errno";

describe("errno", () => {
  it("has a name and a text for every number that it defines", () => {
    for (const [name, number] of Object.entries(errno).filter(([, value]) => typeof value === "number")) {
      expect([errno.errnoName(number), errno.errnoByName(name)]).to.deep.equal([name, number]);
      expect(errno.strerror(number)).to.not.include("Unknown");
    }
  });

  it("gives any other number in decimal", () => {
    expect([errno.errnoName(0), errno.strerror(999)]).to.deep.equal(["0", "Unknown error: 999"]);
  });
});
