import { expect } from "chai";
import { drawSample, planTests } from "../../../share/mutants/plan";

describe("a sample of mutants", () => {
  const all = Array.from({ length: 1000 }, (_, i) => i);

  it("is decided by the seed, has no repeats, and comes from all over the source", () => {
    const sample = drawSample(all, 300, 1);
    expect(sample)
      .to.deep.equal(drawSample(all, 300, 1))
      .and.not.deep.equal(drawSample(all, 300, 2));
    expect(new Set(sample).size).to.equal(300);
    expect(sample.filter((i) => i < 500).length).to.be.within(120, 180);
  });

  it("is all of them when there are too few", () => {
    expect(drawSample(all, 5000, 1)).to.deep.equal(all);
  });
});

describe("the tests for a mutant", () => {
  const mutants = [10, 11, 99].map((line, id) => ({ id, file: "a.ts", line, original: "", replacement: "" }));
  const test = (title: string, cost: number, file = "x", hits = [1, 0, 0]) => {
    return { title, cost, file, hits: Uint32Array.from(hits) };
  };
  const plan = (budget: number, ...tests) => planTests(mutants[0], mutants, tests, budget).map(({ title }) => title);

  it("put one of another file, or of another branch nearby, before more of the same", () => {
    const tests = [
      test("first", 2),
      test("far", 2.1, "x", [1, 0, 1]),
      test("file", 3, "y"),
      test("near", 4, "x", [1, 1, 0]),
    ];
    expect(plan(100, ...tests)).to.deep.equal(["first", "file", "near", "far"]);
  });

  it("keep within the budget, but are never none", () => {
    expect(plan(3, test("c", 3), test("b", 2), test("a", 1))).to.deep.equal(["a", "b"]);
    expect(plan(1, test("dear", 9))).to.deep.equal(["dear"]);
  });
});
