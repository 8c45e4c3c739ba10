import { expect } from "chai";
import fs from "node:fs";
import type { Outcome } from "../../../share/diff/command";
import { C_MAIN, TS_MAIN, useToy } from "./fixture";

const PIN = "port/share/diff/pin.json";

function expectRefusal({ status, stdout, stderr }: Outcome, cause: RegExp) {
  expect(stderr).to.match(cause);
  expect(stderr.trimEnd().split("\n")).to.have.length(1);
  expect({ status, stdout }).to.deep.equal({ status: 2, stdout: "" });
}

describe("the diff-upstream command", () => {
  const toy = useToy();

  it("finds the driver in a FreeBSD tree, and leaves out what a build generates", async () => {
    fs.cpSync(toy.path("c"), toy.path("src/sys/dev/gve"), { recursive: true });
    toy.write("src/sys/dev/gve/device_if.h", "#define GENERATED 1\n");
    expect(await toy.run("--upstream", toy.path("src"))).to.include({ status: 0 });
  });

  it("takes an empty value as not given", async () => {
    expect(await toy.run("--upstream", "", "--html=", "--origin", "")).to.deep.equal(await toy.run());
  });

  it("refuses a tree that is missing, is a file, or holds no driver", async () => {
    expectRefusal(await toy.run("--upstream", toy.path("nowhere")), /nowhere does not exist/);
    expectRefusal(await toy.run("--upstream", toy.path(C_MAIN)), /is not a folder/);
    expectRefusal(await toy.run("--upstream", toy.path("port")), /holds no gve driver/);
    expectRefusal(await toy.run("--port", toy.path("c")), /holds no port/);
  });

  for (const [what, from, to, cause] of [
    ["a lost semicolon", "goto out;", "goto out", /gve_main.c:17: cannot parse the C: ";" is missing/],
    ["stray tokens", "toy_lock(sc);", "toy_lock(sc) ) @;", /gve_main.c:13: cannot parse the C: .* is not expected/],
    ["a merge conflict", "\ttoy_lock(sc);", "<<<<<<< HEAD", /gve_main.c:1\d: cannot parse the C/],
    ["an open #if", "#endif", "", /gve_main.c:20: .*#if without #endif/],
    ["an open comment", "buffer. */", "buffer.", /gve_main.c:7: .*a comment never ends/],
    ["binary bytes", "toy_lock", "\0", /gve_main.c:13: a NUL byte/],
    ["more than the limit of size", "toy_lock", " ".repeat(4 << 20), /larger than 4 MiB/],
  ] as const) {
    it(`refuses C with ${what}, and leaves the pin alone`, async () => {
      const pin = toy.read(PIN);
      toy.edit(C_MAIN, from, to);
      expectRefusal(await toy.runOnTree("--pin"), cause);
      expect(toy.read(PIN)).to.equal(pin);
    });
  }

  it("refuses TypeScript that cannot be parsed", async () => {
    toy.edit(TS_MAIN, "toy_lock(sc);", "toy_lock(sc;");
    expectRefusal(await toy.run(), /gve_main.ts:9: cannot parse the TypeScript/);
  });

  it("refuses a pin that is damaged or of another format", async () => {
    const pin = toy.read(PIN);
    toy.write(PIN, pin.slice(0, 200));
    expectRefusal(await toy.run(), /pin.json is damaged; make pin/);
    toy.write(PIN, pin.replace('"kind":"function"', '"kind":7'));
    expectRefusal(await toy.run(), /pin.json is damaged/);
    toy.write(PIN, pin.replace('"format":2', '"format":99'));
    expectRefusal(await toy.run(), /has format 99/);
  });

  it("refuses options that do not go together", async () => {
    expectRefusal(await toy.run("--pin"), /needs a tree/);
    expectRefusal(await toy.run("--commit", "abc"), /go with --pin/);
    expectRefusal(await toy.runOnTree("--covers"), /takes no --upstream/);
    expectRefusal(await toy.run("--frobnicate"), /unknown option/);
  });

  it("does not write this checkout's files on behalf of a copy of dev/gve", async () => {
    expectRefusal(await toy.runOnTree("--port", toy.path("port/dev/gve"), "--pin"), /not a whole checkout/);
  });
});
