import { expect } from "chai";
import { execFileSync } from "node:child_process";
import { C_HEADER, C_MAIN, sectionOf, useToy } from "./fixture";

const PIN = "port/share/diff/pin.json";

describe("drift", () => {
  const toy = useToy();

  // prettier-ignore
  const changes: [what: string, file: string, from: string, to: string, ...items: string[]][] = [
    ["a changed constant", C_HEADER, "TOY_LIMIT 12", "TOY_LIMIT 13", "constant TOY_LIMIT"],
    ["an enum member that moves the next one", C_HEADER, "TOY_BUSY = 4", "TOY_BUSY = 6", "constant TOY_BUSY", "constant TOY_DONE"],
    ["two fields swapped", C_HEADER, "__be32 addr;\n\t__be16 len;", "__be16 len; __be32 addr;", "struct toy_desc"],
    ["a software field's type", C_HEADER, "int used", "long used", "struct toy_softc"],
    ["a renamed field", C_HEADER, "__be16 len", "__be16 size", "struct toy_desc"],
    ["a reworded format macro", C_HEADER, "is full", "has no room", "constant TOY_FULL_FMT"],
    ["a lost __packed", C_HEADER, " __packed", "", "struct toy_desc"],
    ["a changed assertion", C_HEADER, "== 8", "<= 8", "_Static_assert of toy_desc"],
    ["a dropped call", C_MAIN, "toy_lock(sc);", "", "function toy_post"],
    ["< turned into <=", C_MAIN, "TOY_LIMIT < sc", "TOY_LIMIT <= sc", "function toy_post"],
    ["a change that no fact shows", C_MAIN, "int err = 0", "long err = 0", "function toy_post"],
    ["a change in an arm that is not compiled", C_MAIN, "toy_old_sync", "toy_older_sync", "function toy_post"],
    ["a function that is not compiled", C_MAIN, "void toy_kick", "#ifdef RSS\nvoid toy_rss(void) {}\n#endif\nvoid toy_kick", "code under #if"],
    ["a reworded message", C_MAIN, "kicked", "rung", "function toy_kick"],
    ["white space inside a message", C_MAIN, ": kicked", ":  kicked", "function toy_kick"],
    ["an added function", C_MAIN, "void toy_kick", "int toy_more(int n __unused) { TAILQ_FOREACH(a, b, c) a->x = __DECONST(void *, mtod(a, char *)); }\nvoid toy_kick", "function toy_more"],
    ["a macro that cannot be parsed alone", C_HEADER, "#define TOY_LIMIT", "#define TOY_GLUE(a) a ## _x\n#define TOY_LIMIT", "macro TOY_GLUE"],
  ];
  for (const [what, file, from, to, ...items] of changes) {
    it(`names ${what}, and nothing else`, async () => {
      toy.edit(file, from, to);
      const { status, stdout } = await toy.runOnTree();
      expect(sectionOf(stdout, "Drift")).to.have.all.keys(items);
      expect(status).to.equal(1);
    });
  }

  it("shows where the port has what changed, and ends when the pin moves", async () => {
    toy.edit(C_MAIN, "int err = 0", "long err = 0");
    expect((await toy.runOnTree()).stdout).to.include("function toy_post  (dev/gve/gve_main.ts:7)");
    await toy.runOnTree("--pin");
    expect(await toy.runOnTree()).to.include({ status: 0 });
  });

  it("does not count comments, white space or a string split over lines", async () => {
    toy.edit(C_MAIN, "toy_lock(sc);", "toy_lock ( /* it's } held */ sc\n) ; // until out");
    toy.edit(C_MAIN, '"%s: kicked', '"%s: "\n"kicked');
    expect(await toy.runOnTree()).to.include({ status: 0 });
  });

  const savings: Record<string, (text: string) => string | Uint8Array> = {
    "CRLF line ends": (text) => text.replaceAll("\n", "\r\n"),
    "a byte order mark": (text) => `\ufeff${text}`,
    "UTF-16": (text) => Buffer.from(`\ufeff${text}`, "utf16le"),
    "a Latin-1 comment": (text) => Buffer.from(`/* \xa9 */\n${text}`, "latin1"),
    "no last newline": (text) => text.trimEnd(),
  };
  for (const [how, save] of Object.entries(savings)) {
    it(`is not caused by ${how}`, async () => {
      const clean = await toy.runOnTree();
      for (const file of [C_HEADER, C_MAIN]) toy.write(file, save(toy.read(file)));
      expect(await toy.runOnTree()).to.deep.equal(clean);
    });
  }
});

describe("the pin", () => {
  const toy = useToy();
  const pinned = (name: string) => JSON.parse(toy.read(PIN)).items.find((item: { name: string }) => item.name === name);

  it("holds its format, its origin, facts and hashes, and no code", () => {
    expect(JSON.parse(toy.read(PIN))).to.include({ format: 2, origin: "toys", commit: "abc123" });
    expect(pinned("toy_post").hash).to.match(/^[\da-f]{16}$/);
    expect(pinned("toy_post").facts.messages).to.deep.equal(['"ring %d is full\\n"']);
    expect(toy.read(PIN)).not.to.match(/->|;|Posts one buffer/);
  });

  it("pads and aligns a struct as a C compiler does", async () => {
    const struct = "struct toy_pad { uint8_t a; __le32 b; uint16_t c:9; uint16_t d:9; } __aligned(CACHE_LINE_SIZE);";
    toy.write("c/more.h", struct);
    await toy.runOnTree("--pin");
    expect(pinned("toy_pad").facts.layout).to.deep.equal([
      "size 64",
      "a at byte 0, width 8, host",
      "b at byte 4, width 32, le",
      "c at byte 8, width 9, host",
      "d at byte 10, width 9, host",
    ]);
  });

  it("says why a constant has no value", async () => {
    toy.write("c/more.h", "#define LOOP (LOOP + 1)\n#define FOREIGN (NBBY * 2)\n#define BROKEN (1 / 0)\n");
    await toy.runOnTree("--pin");
    expect(["LOOP", "FOREIGN", "BROKEN"].flatMap((name) => pinned(name).facts.value)).to.deep.equal([
      "unknown: it is defined by itself",
      "unknown: it needs NBBY",
      "unknown: it divides by zero",
    ]);
  });

  it("takes its origin and commit from git, without a password, unless the tree was edited", async () => {
    const identity = ["-c", "user.name=Test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false"];
    const git = (...args: string[]) =>
      execFileSync("git", [...identity, ...args], { cwd: toy.path("c"), stdio: "pipe" });
    git("init");
    git("remote", "add", "origin", "https://me:secret@example.org/src.git");
    git("add", ".");
    git("commit", "-m", "Toy");
    await toy.runOnTree("--pin");
    const commit = git("rev-parse", "HEAD").toString().trim();
    expect(JSON.parse(toy.read(PIN))).to.include({ origin: "https://example.org/src.git", commit });
    toy.edit(C_MAIN, "kicked", "rung");
    await toy.runOnTree("--pin");
    expect(JSON.parse(toy.read(PIN))).to.include({ commit: "unknown" });
  });
});
