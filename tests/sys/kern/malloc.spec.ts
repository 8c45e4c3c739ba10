import { expect } from "chai";
import { auditKernel, bootKernel } from "../../../sys/kern/kernel";
import { free, M_DEVBUF, M_NOWAIT, M_WAITOK, M_ZERO, malloc, MALLOC_DEFINE } from "../../../sys/kern/malloc";
import { liveObjects } from "../../../sys/libkern/ledger";
import { expectReport, panicIn } from "../../support/reports";

const M_FOO = MALLOC_DEFINE("foo", "foo allocations");

describe("malloc(9)", () => {
  beforeEach(() => bootKernel({ recordPlaces: true }));
  const foo_attach = () => malloc({}, M_FOO, M_WAITOK | M_ZERO);
  const foo_detach = (softc) => free(softc, M_FOO);

  it("counts live allocations by type, and frees NULL", () => {
    foo_attach();
    foo_detach(foo_attach());
    foo_detach(null);
    foo_detach(malloc([], M_FOO, M_NOWAIT));
    expect(liveObjects()).to.deep.equal({ "malloc foo": 1 });
  });

  it("reports a leak, and where it came from only if places are recorded", () => {
    foo_attach();
    expectReport(auditKernel().join(), 'leak: 1 of type "malloc foo"', "1 allocated by host at foo_attach");
    bootKernel();
    foo_attach();
    expect(auditKernel()).to.deep.equal(['leak: 1 of type "malloc foo" never freed']);
  });

  it("looks for no leaks with checks off", () => {
    bootKernel({ checks: false });
    foo_attach();
    expect(auditKernel()).to.deep.equal([]);
  });

  it("reports a double free", async () => {
    const softc = foo_attach();
    foo_detach(softc);
    const foo_unload = () => free(softc, M_FOO);
    expectReport(await panicIn(foo_unload), "free(foo)", "foo_unload", "double free", "foo_detach");
  });

  it("reports a free of the wrong type, or of what it never allocated", () => {
    expect(() => free(foo_attach(), M_DEVBUF)).to.throw("allocated as foo");
    expect(() => foo_detach({})).to.throw("did not come from malloc");
  });

  it("needs exactly one of M_WAITOK and M_NOWAIT", () => {
    for (const flags of [M_ZERO, M_WAITOK | M_NOWAIT]) expect(() => malloc({}, M_FOO, flags)).to.throw("exactly one");
  });
});
