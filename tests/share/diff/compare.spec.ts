import { expect } from "chai";
import fc from "fast-check";
import { editsBetween } from "../../../share/diff/sequence";
import { C_MAIN, sectionOf, TS_HEADER, TS_MAIN, useToy } from "./fixture";

describe("the port against the pin", () => {
  const toy = useToy();
  const unmarked = async () => {
    const { status, stdout } = await toy.run();
    expect(status).to.equal(1);
    return sectionOf(stdout, "Unmarked");
  };

  it("is clean when only the language differs", async () => {
    const { status, stdout } = await toy.run();
    expect(stdout.trimEnd().split("\n").at(-1)).to.equal(
      "Clean: 4 of 4 functions, 0 unmarked differences, 0 deviations, compared with the pin.",
    );
    expect(status).to.equal(0);
  });

  // prettier-ignore
  const slips: [what: string, file: string, from: string, to: string, item: string, ...lines: string[]][] = [
    ["a dropped call", TS_MAIN, "toy_sync(sc);", "", "function toy_post", "calls: - toy_sync (after device_printf)", "branches: - to device_printf, else toy_sync", "branches: + to device_printf, else toy_kick"],
    ["two calls swapped", TS_MAIN, "toy_sync(sc);\n    toy_kick(sc);", "toy_kick(sc); toy_sync(sc);", "function toy_post", "calls: - toy_sync (after device_printf)", "calls: + toy_sync (after toy_kick)", "branches: - to device_printf, else toy_sync", "branches: + to device_printf, else toy_kick"],
    ["a call hidden in a helper", TS_MAIN, "  return err;\n}", "  tidyUp(sc);\n  return err;\n}\nfunction tidyUp(sc) { m_freem(sc); }", "function toy_post", "calls: + m_freem (after toy_unlock)"],
    ["a call hidden by an alias", TS_MAIN, "import { fieldRef", 'import { m_freem as toy_sync } from "x";\nimport { fieldRef', "function toy_post", "calls: - toy_sync (after device_printf)", "calls: + m_freem (after device_printf)", "branches: - to device_printf, else toy_sync", "branches: + to device_printf, else m_freem"],
    ["a register written without its byte swap", TS_MAIN, "htobe32(TOY_READY)", "TOY_READY", "function toy_kick", "calls: - htobe32(TOY_READY) (at the start)", "calls: - bus_write_4 (at the start)", "calls: + bus_write_4(TOY_READY) (at the start)"],
    ["another errno", TS_MAIN, "ENOBUFS", "ENOMEM", "function toy_post", "constants: - ENOBUFS", "constants: + ENOMEM"],
    ["< turned into <=", TS_MAIN, "TOY_LIMIT < sc", "TOY_LIMIT <= sc", "function toy_post", "operators: - < (at the start)", "operators: + <= (at the start)"],
    ["a constant passed to the wrong call", TS_MAIN, "toy_sync(sc)", "toy_sync(sc, TOY_LIMIT)", "function toy_post", "calls: - toy_sync (after device_printf)", "calls: + toy_sync(TOY_LIMIT) (after device_printf)"],
    ["another number", TS_MAIN, ", 7)", ", 8)", "function toy_post", "numbers: - 7", "numbers: + 8"],
    ["another field", TS_MAIN, "sc.desc.len", "sc.desc.addr", "function toy_post", "members: + addr", "members: - len"],
    ["a reworded message", TS_MAIN, "kicked", "rung", "function toy_kick", 'messages: - "%s: kicked\\n"', 'messages: + "%s: rung\\n"'],
    ["a wrong __func__", TS_MAIN, '"toy_kick"', '"toy_post"', "function toy_kick", 'strings: - "toy_kick"', 'strings: + "toy_post"'],
    ["another label", TS_MAIN, "toy_sync(sc);", "again: toy_sync(sc);", "function toy_post", "labels: + again"],
    ["a renamed parameter", TS_MAIN, "len: number", "size: number", "function toy_post", "parameters: - len", "parameters: + size"],
    ["other linkage", TS_MAIN, "function toy_post", "export function toy_post", "function toy_post", "linkage: - static", "linkage: + exported"],
    ["an extra function", TS_MAIN, "function toy_post", "function toy_more() {}\nfunction toy_post", "function toy_more", "not in upstream"],
    ["a missing function", TS_HEADER, "function toy_is_idle", "function toyIsIdle", "function toy_is_idle", "missing from the port"],
    ["a changed constant", TS_HEADER, "TOY_LIMIT = 12", "TOY_LIMIT = 13", "constant TOY_LIMIT", "value: - 12", "value: + 13"],
    ["a changed enum member", TS_HEADER, "TOY_DONE = 5", "TOY_DONE = 2", "constant TOY_DONE", "value: - 5", "value: + 2"],
    ["a shift that JavaScript makes negative", TS_HEADER, "(1 << n) >>> 0", "1 << n", "constant TOY_READY", "value: - 2147483648", "value: + -2147483648"],
    ["another byte order", TS_HEADER, '"be16"', '"le16"', "struct toy_desc", "layout: - len at byte 4, width 16, be", "layout: + len at byte 4, width 16, le"],
    ["two bit fields swapped", TS_HEADER, 'kind: "u8:3",\n  last: "flag",', 'last: "flag", kind: "u8:3",', "struct toy_desc", "layout: - kind at byte 6, width 3, host", "layout: - last at byte 6 bit 3, width 1, host", "layout: + last at byte 6, width 1, host", "layout: + kind at byte 6 bit 1, width 3, host"],
    ["a renamed inner field", TS_HEADER, "head = 0", "tail = 0", "struct toy_softc", "fields: - dqo.head", "fields: + dqo.tail"],
    ["a variable's other contents", TS_MAIN, "toy memory", "memory", "variable M_TOY", 'value: - "toy memory"', 'value: + "memory"'],
    ["a sysctl's other description", TS_MAIN, "Slots in use", "Slots", "sysctl dev.gve.N.ring.used", 'description: - "Slots in use"', 'description: + "Slots"'],
    ["a tunable's other flags", TS_MAIN, '"toy", CTLFLAG_RD', '"toy", CTLFLAG_RW', "sysctl hw.toy", "flags: - CTLFLAG_RD", "flags: + CTLFLAG_RW"],
  ];
  for (const [what, file, from, to, item, ...lines] of slips) {
    it(`reports ${what}, and nothing else`, async () => {
      toy.edit(file, from, to);
      expect(await unmarked()).to.deep.equal({ [item]: lines });
    });
  }

  it("reports a function that is out of order", async () => {
    const [kick] = /export function toy_kick[^]*?\n}\n/.exec(toy.read(TS_MAIN)) ?? [""];
    toy.write(TS_MAIN, toy.read(TS_MAIN).replace(kick, "") + kick);
    expect(await unmarked()).to.deep.equal({ "function toy_kick": ["out of order"] });
  });

  it("reports a sysctl of another type, and one under another node", async () => {
    toy.edit(TS_MAIN, "SYSCTL_ADD_U32", "SYSCTL_ADD_U64");
    expect((await unmarked())["sysctl dev.gve.N.ring.used"]).to.include("type: + SYSCTL_ADD_U64");
    toy.edit(TS_MAIN, "SYSCTL_CHILDREN(node)", "child");
    expect((await unmarked())["sysctl dev.gve.N.used"]).to.deep.equal(["not in upstream"]);
  });

  it("reports a table whose fields do not fill its size", async () => {
    toy.edit(TS_HEADER, '  tag: "u8",\n  bytes: at(7, array("u8", 1)),\n', "");
    expect((await unmarked())["struct toy_desc"]).to.include("layout: + fields that do not add up to the size");
  });

  for (const [c, typescript] of [
    ["switch (len) { case 5: f(); }", "if (len === 5) f();"],
    ["if (sc->desc != NULL) f(curcpu);", "if (sc.desc.length > 0) f(curcpu());"],
    ["len = (bus_addr_t)-1 + (1UL << len);", "len = -1 + 2 ** len;"],
    ["len = buf - sc->spares;", "len = buf.arrayIndex;"],
    ['char name[16]; snprintf(name, sizeof(name), "q%d", len);', 'snprintf(name, 16, "q%d", len);'],
    ["f(&sc->desc->bytes, sc->dqo.head);", 'const { head } = sc.dqo; f(fieldOrZero(sc.desc, "bytes"), head);'],
    ["while (len < 9) f();", "for (; len < 9; ) f();"],
  ]) {
    it(`takes \`${c}\` and \`${typescript}\` for the same`, async () => {
      toy.edit(C_MAIN, "toy_lock(sc);", c);
      toy.edit(TS_MAIN, "toy_lock(sc);", typescript);
      await toy.runOnTree("--pin");
      expect(sectionOf((await toy.run()).stdout, "Unmarked")).to.deep.equal({});
    });
  }

  async function branchesAgainst(c: string, typescript: string) {
    toy.edit(C_MAIN, "toy_lock(sc);", `${c} toy_lock(sc);`);
    toy.edit(TS_MAIN, "toy_lock(sc);", `${typescript} toy_lock(sc);`);
    await toy.runOnTree("--pin");
    return sectionOf((await toy.run()).stdout, "Unmarked")["function toy_post"] ?? [];
  }

  it("reports an inverted condition by where each way leads", async () => {
    expect(await branchesAgainst("if (len != 0) f();", "if (len === 0) f();")).to.deep.equal([
      "branches: - to f, else toy_lock",
      "branches: + to toy_lock, else f",
    ]);
  });

  for (const [c, typescript] of [
    ["if (!f()) return (0);", "if (f()) return 0;"],
    ["if (f() && g()) h();", "if (f() || g()) h();"],
    ["if (len < 5) f();", "if (!(len < 5)) f();"],
    ["if (len) { f(); g(); }", "if (len) f(); g();"],
    ["if (len) { f(); return (0); } if (err) return (0);", "if (len) { f(); return 0; } if (err) {}"],
    ["while (f()) { if (len) break; g(); }", "while (f()) { if (len) continue; g(); }"],
    ["len ? f() : g();", "!len ? f() : g();"],
  ]) {
    it(`tells \`${c}\` from \`${typescript}\``, async () => {
      const lines = await branchesAgainst(c, typescript);
      expect(lines.map((line) => line.split(":")[0])).to.include("branches");
    });
  }

  for (const [c, typescript] of [
    ["if (f()) { if (g() == 0) h(); }", "if (f() && !g()) h();"],
    ["if (!(len || f())) g();", "if (len === 0 && f() === 0) g();"],
    ["while (true) { f(); if (g()) break; }", "do f(); while (!g());"],
    ["for (;;) { if (!f()) break; g(); }", "while (f()) g();"],
    ["if (len) goto skip; f(); skip: ;", "skip: { if (len) break skip; f(); }"],
    [
      "switch (f()) { case 0: break; case 5: g(); break; default: h(); }",
      "const r = f(); if (r !== 0) { if (r === 5) g(); else h(); }",
    ],
    ["bool up = true; if (f() && g()) up = false; if (up) h();", "const taken = f() && g(); if (!taken) h();"],
  ]) {
    it(`finds the same branches in \`${c}\` and \`${typescript}\``, async () => {
      expect(await branchesAgainst(c, typescript)).to.deep.equal([]);
    });
  }

  it("lets for-of stand for a loop bounded by <, but not for one bounded by <=", async () => {
    toy.edit(C_MAIN, "toy_lock(sc);", "for (int i = 0; i < len; i++) toy_lock(sc);");
    toy.edit(TS_MAIN, "toy_lock(sc);", "for (const each of all) toy_lock(each);");
    await toy.runOnTree("--pin");
    expect(await toy.run()).to.include({ status: 0 });
    toy.edit(C_MAIN, "i < len", "i <= len");
    await toy.runOnTree("--pin");
    expect(await unmarked()).to.deep.equal({ "function toy_post": ["operators: - <= (at the start)"] });
  });
});

describe("the edits between two lists", () => {
  it("are empty only for equal lists, and account for every entry", () => {
    const list = fc.array(fc.constantFrom("a", "b", "c"), { maxLength: 8 });
    const property = fc.property(list, list, (from, to) => {
      const edits = editsBetween(from, to);
      const entries = (added: boolean) => edits.filter((edit) => edit.added === added).map(({ entry }) => entry);
      expect(edits.length === 0).to.equal(from.join() === to.join());
      expect([...from, ...entries(true)].sort()).to.deep.equal([...to, ...entries(false)].sort());
    });
    fc.assert(property, { seed: 4 });
  });
});
