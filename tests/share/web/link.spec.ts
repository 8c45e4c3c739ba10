import { expect } from "chai";
import fc from "fast-check";
import { FIRST_LINK, formatLink, LinkError, parseLink } from "../../../share/web/run/link";
import { ACTIONS, isActionName } from "../../../share/web/run/steps";
import { holds } from "../../support/property";
import { DRIVER_FORMATS } from "../../../share/machine/formats";

describe("a link to the page", () => {
  it("is a ping when it is empty", () => {
    expect(parseLink("")).to.deep.equal(FIRST_LINK);
    expect(parseLink("#")).to.deep.equal(FIRST_LINK);
  });

  it("holds the format, the seed, the steps in order, and an event", () => {
    expect(parseLink("#format=DQO_RDA&seed=7&step=reset&step=sh:ifconfig+gve0&step=ping&at=12")).to.deep.equal({
      format: "dqo-rda",
      seed: 7,
      steps: [{ action: "reset" }, { line: "ifconfig gve0" }, { action: "ping" }],
      at: 12,
    });
  });

  it("gives back whatever was put in it", () => {
    const step = fc.oneof(
      fc.constantFrom(...Object.keys(ACTIONS).filter(isActionName)).map((action) => ({ action })),
      fc.string({ unit: "grapheme" }).map((line) => ({ line })),
    );
    const links = fc.record({
      format: fc.constantFrom(...DRIVER_FORMATS),
      seed: fc.nat(0xffffffff),
      steps: fc.array(step),
    });
    holds(links, (link) => expect(parseLink(formatLink(link))).to.deep.equal({ ...link }));
  });

  for (const [fragment, message] of [
    ["format=gqi-rda", "the format must be one of gqi-qpl, dqo-rda, dqo-qpl, not “gqi-rda”"],
    ["seed=-1", "the seed must be a whole number"],
    ["seed=4294967296", "the seed must be a whole number"],
    ["seed=1e3", "the seed must be a whole number"],
    ["at=", "the event must be a whole number"],
    ["step=constructor", "there is no step “constructor”"],
    ["steps=ping", "there is no setting “steps”"],
    [`step=${"x".repeat(5000)}`, `there is no step “${"x".repeat(40)}…”`],
    [`step=sh:${"x".repeat(501)}`, "a command is longer than 500 characters"],
    ["step=ping&".repeat(201), "it has 201 steps, and the most is 200"],
  ]) {
    it(`is refused with its cause: ${fragment.slice(0, 24)}`, () => {
      expect(() => parseLink(fragment)).to.throw(LinkError, message);
    });
  }
});
