import { expect } from "chai";
import { C_MAIN, DOC, sectionOf, TEST, TS_HEADER, TS_MAIN, useToy } from "./fixture";

const MARKER = "// DEVIATION(late-flush): upstream never flushes.\n";

describe("a marker", () => {
  const toy = useToy();
  const failing = async () => {
    const { status, stdout } = await toy.run();
    expect(status).to.equal(1);
    return stdout;
  };

  beforeEach(async () => {
    toy.edit(TS_MAIN, "toy_sync(sc);", `${MARKER}toy_flush(sc);\ntoy_sync(sc);`);
    await toy.run("--covers");
  });

  it("covers what was recorded, and the report shows it", async () => {
    const { status, stdout } = await toy.run();
    expect(status).to.equal(0);
    expect(stdout).to.include(
      "function toy_post  DEVIATION(late-flush)\n      calls: + toy_flush (after device_printf)\n",
    );
  });

  it("does not cover another slip in its function", async () => {
    toy.edit(TS_MAIN, "toy_unlock(sc);", "");
    expect(sectionOf(await failing(), "Unmarked")).to.deep.equal({
      "function toy_post": ["calls: - toy_unlock (after toy_kick)"],
    });
  });

  it("does not cover its own call in another place", async () => {
    toy.edit(TS_MAIN, "toy_flush(sc);\ntoy_sync(sc);", "toy_sync(sc); toy_flush(sc);");
    expect(await failing()).to.include("calls: + toy_flush (after toy_sync)");
  });

  it("does not outlive the difference that it covered", async () => {
    toy.edit(TS_MAIN, "toy_flush(sc);", "");
    expect(await failing()).to.include("no longer so: calls: + toy_flush");
  });

  it("covers nothing once it is removed", async () => {
    toy.edit(TS_MAIN, MARKER, "");
    expect(sectionOf(await failing(), "Unmarked")["function toy_post"]).to.deep.equal([
      "calls: + toy_flush (after device_printf)",
      "branches: - to device_printf, else toy_sync",
      "branches: + to device_printf, else toy_flush",
      "DEVIATION(late-flush) is gone",
    ]);
  });

  it("does not come to cover an upstream change when the pin moves", async () => {
    toy.edit(C_MAIN, "toy_unlock(sc);", "toy_unlock(sc); toy_wake(sc);");
    await toy.runOnTree("--pin");
    expect(await failing()).to.include("calls: - toy_wake");
  });

  it("counts for the callers of the helper that holds it", async () => {
    toy.edit(TS_MAIN, `${MARKER}toy_flush(sc);`, "flushFirst(sc);");
    toy.write(TS_MAIN, `${toy.read(TS_MAIN)}\n${MARKER}function flushFirst(sc) { toy_flush(sc); }`);
    expect(await toy.run()).to.include({ status: 0 });
  });

  it("may add a constant", async () => {
    toy.edit(TS_HEADER, "export const TOY_IDLE", `${MARKER}export const TOY_MORE = 3;\nexport const TOY_IDLE`);
    await failing();
    await toy.run("--covers");
    expect(await toy.run()).to.include({ status: 0 });
  });

  for (const [what, file, above, from, to, item] of [
    ["a constant's value", TS_HEADER, "export const TOY_LIMIT", "= 12", "= 13", "constant TOY_LIMIT"],
    ["a hardware struct", TS_HEADER, "export const toy_desc", "be32", "le32", "struct toy_desc"],
    ["a lost field", TS_HEADER, "export class toy_softc", "spares = [];", "", "struct toy_softc"],
    ["a reworded message", TS_MAIN, "export function toy_kick", "kicked", "rung", "function toy_kick"],
    ["a sysctl", TS_MAIN, "export function toy_sysctl", "The ring", "A ring", "sysctl dev.gve.N.ring"],
  ]) {
    it(`can never cover ${what}`, async () => {
      toy.edit(file, above, MARKER + above);
      toy.edit(file, from, to);
      await toy.run("--covers");
      expect(sectionOf(await failing(), "Unmarked")).to.have.all.keys(item);
    });
  }

  it("needs a row in the docs", async () => {
    toy.write(DOC, "`late-flush` is mentioned, but in no table.\n");
    expect(await failing()).to.include("DEVIATION(late-flush) has no row in share/doc/deviations.md");
  });

  it("takes no row from a later table, such as that of the quirks that are kept", async () => {
    toy.write(DOC, `| Name |\n| --- |\n| \`other\` |\n\n${toy.read(DOC)}`);
    expect(await failing()).to.include("DEVIATION(late-flush) has no row");
  });

  for (const test of [
    "// DEVIATION(late-flush)",
    'it("DEVIATION(late-flush)");',
    'describe.skip("x", () => it("DEVIATION(late-flush)", () => {}));',
  ]) {
    it(`needs a test that runs, unlike ${test}`, async () => {
      toy.write(TEST, test);
      expect(await failing()).to.include("DEVIATION(late-flush) has no test in tests/dev/gve");
    });
  }

  it("must stand in or directly above something", async () => {
    toy.edit(TS_MAIN, "export function toy_kick", `${MARKER}\nexport function toy_kick`);
    expect(await failing()).to.match(/DEVIATION\(late-flush\) at dev\/gve\/gve_main.ts:\d+ marks nothing/);
  });
});
