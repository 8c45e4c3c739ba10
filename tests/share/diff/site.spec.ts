import { expect } from "chai";
import fs from "node:fs";
import sinon from "sinon";
import { C_MAIN, TS_MAIN, useToy } from "./fixture";

describe("the site", () => {
  const toy = useToy();
  const build = () => toy.runOnTree("--html", toy.path("site"));
  const snapshot = () =>
    Object.fromEntries(fs.readdirSync(toy.path("site")).map((name) => [name, toy.read(`site/${name}`)]));
  const textOf = (page: string) => toy.read(`site/${page}`).replace(/<[^>]*>/g, "");

  it("shows each function in both languages, highlighted, with its calls linked", async () => {
    expect(await build()).to.include({ status: 0 });
    const [section] = /<section class="item" id="toy_post">[^]*?<\/section>/.exec(toy.read("site/gve_main.c.html")) ?? [
      "",
    ];
    expect(section.match(/<a href="gve_main.c.html#toy_kick">/g)).to.have.length(2);
    expect(section).to.include('<span class="hljs-keyword">goto</span>').and.include("Posts one buffer.");
    expect(section).to.include('<span class="hljs-keyword">break</span>');
  });

  it("has no link that leads nowhere, or off the site", async () => {
    toy.edit(C_MAIN, "void toy_kick", "typedef int toy_t;\nvoid toy_more(void) {}\nvoid toy_kick");
    await build();
    const pages = snapshot();
    const links = Object.entries(pages).flatMap(([name, text]) =>
      [...text.matchAll(/href="([^"#]*)#?([^"]*)"/g)].map(([, page, anchor]) => [page || name, anchor]),
    );
    expect(links).to.deep.include(["gve_main.c.html", "toy_more"]);
    for (const [page, anchor] of links) expect(pages[page], page).to.include(anchor && `id="${anchor}"`);
  });

  it("explains a deviation in place, and keeps everyone's text as text", async () => {
    toy.edit(C_MAIN, "Posts one buffer.", "</pre><script>alert(1)</script>");
    toy.edit(
      TS_MAIN,
      "toy_sync(sc);",
      "// DEVIATION(late-flush): the <img> is\n// stale.\ntoy_flush(sc); toy_sync(sc);",
    );
    await toy.runOnTree("--pin", "--origin", "<script>");
    await toy.run("--covers");
    await build();
    expect(textOf("gve_main.c.html")).to.include("late-flush The &#60;img&#62; is stale.").and.include("+ toy_flush");
    expect(textOf("deviations.html")).to.include("Leaves &#60;b&#62;stale").and.include("seen on a real");
    expect(Object.values(snapshot()).join()).not.to.match(/<(script|img|b>)/);
  });

  it("shows the port alone when there is no tree", async () => {
    expect(await toy.run("--html", toy.path("site"))).to.include({ status: 0 });
    expect(textOf("gve_main.c.html")).to.include("Give UPSTREAM=DIR").and.include("toy_lock(sc);");
  });

  it("replaces an earlier site, leaving no stale page, and keeps itself out of git", async () => {
    toy.write("c/gve_more.c", "void toy_more(void) {}");
    await build();
    expect(snapshot()).to.have.property("gve_more.c.html");
    fs.rmSync(toy.path("c/gve_more.c"));
    await build();
    expect(snapshot()).to.include({ ".gitignore": "*\n" }).and.not.have.property("gve_more.c.html");
  });

  it("refuses a folder that holds anything of the user's", async () => {
    toy.write("site/index.html", "mine");
    expect((await build()).stderr).to.include("holds index.html, which this tool did not write");
    expect(snapshot()).to.deep.equal({ "index.html": "mine" });

    fs.rmSync(toy.path("site/index.html"));
    expect(await build()).to.include({ status: 0 });
    toy.write("site/notes.txt", "mine");
    expect(await build()).to.include({ status: 2 });
    expect(toy.read("site/notes.txt")).to.equal("mine");
  });

  it("leaves the earlier site whole when the disk fills", async () => {
    await build();
    const before = snapshot();
    toy.edit(C_MAIN, "kicked", "rung");
    const write = sinon.stub(fs, "writeFileSync").callThrough();
    write
      .onThirdCall()
      .throws(Object.assign(new Error("ENOSPC: no space left on device"), { syscall: "write", code: "ENOSPC" }));
    const outcome = await build().finally(() => write.restore());
    expect(outcome).to.include({ status: 2, stderr: "diff-upstream: ENOSPC: no space left on device\n" });
    expect(snapshot()).to.deep.equal(before);
    expect(fs.readdirSync(toy.root).sort()).to.deep.equal(["c", "port", "site"]);
  });
});
