import { expect } from "chai";
import { bootKernel } from "../../../sys/kern/kernel";
import { complain, here, onComplaint, takeComplaints } from "../../../sys/libkern/checks";
import { useKernel } from "../../support/kernel";

describe("checks", () => {
  useKernel();

  it("make a complaint once, and keep a bounded number", () => {
    const heard = [];
    onComplaint((complaint) => heard.push(complaint));
    for (let i = 0; i < 1000; i++) complain(`rule ${i >> 1}`);
    expect(heard).to.have.length(100);
    expect(takeComplaints()).to.deep.equal(heard);
    expect(takeComplaints()).to.deep.equal([]);
  });

  it("know a place by its thread, and on request by the callers outside the shim", () => {
    const foo_attach = () => here();
    expect(foo_attach()).to.equal("host");
    bootKernel({ recordPlaces: true });
    expect(foo_attach()).to.match(/^host at foo_attach \(.*checks\.spec\.ts:\d+/);
  });
});
