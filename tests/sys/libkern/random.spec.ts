import { expect } from "chai";
import { Random } from "../../../sys/libkern/random";

describe("the seeded generator", () => {
  const draw = (random, count = 8) => Array.from({ length: count }, () => random.between(-2, 3));

  it("repeats for one seed and stream, and differs for another of either", () => {
    const runs = [
      [1, "a"],
      [1, "a"],
      [2, "a"],
      [1, "b"],
    ].map(([seed, stream]) => `${draw(new Random(seed, stream))}`);
    expect([runs[0] === runs[1], new Set(runs).size]).to.deep.equal([true, 3]);
  });

  it("draws evenly from a range, both ends included", () => {
    const drawn = draw(new Random(1), 6000);
    expect(new Set(drawn).size).to.equal(6);
    for (let value = -2; value <= 3; value++) expect(drawn.filter((n) => n === value).length).to.be.closeTo(1000, 100);
  });

  it("can shuffle into every order", () => {
    const random = new Random(1);
    const orders = new Set(Array.from({ length: 100 }, () => random.shuffle([1, 2, 3]).join("")));
    expect([...orders].sort()).to.deep.equal(["123", "132", "213", "231", "312", "321"]);
  });
});
