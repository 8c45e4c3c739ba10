import { expect } from "chai";
import { Command } from "commander";
import { spawnSync } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import ts from "typescript";
import { FAULTS } from "../../../dev/gvnic/faultCatalogue";
import { PARAMS } from "../../../dev/gvnic/faultParams";
import { PROFILES } from "../../../dev/gvnic/profiles";
import { VIOLATION_RULES } from "../../../dev/gvnic/violations";
import { PROGRAMS } from "../../../share/console/commands";
import { bootConsole } from "../../support/console";

const ROOT = join(__dirname, "../../..");
const page = (name: string) => readFileSync(join(ROOT, "share/man", name), "utf8");
const all = (text: string, pattern: RegExp) => [...text.matchAll(pattern)].map((match) => match.slice(1).join(" "));

/** The format of every device_printf in the port, on one line. */
function messagesOfThePort(): string[] {
  const constants = new Map<string, string>();
  const formats: ts.Expression[] = [];
  const visit = (node: ts.Node) => {
    if (ts.isVariableDeclaration(node) && node.initializer && ts.isStringLiteral(node.initializer)) {
      constants.set(node.name.getText(), node.initializer.text);
    }
    if (ts.isCallExpression(node) && node.expression.getText() === "device_printf") formats.push(node.arguments[1]);
    node.forEachChild(visit);
  };
  for (const name of readdirSync(join(ROOT, "dev/gve")).filter((file) => file.endsWith(".ts"))) {
    visit(ts.createSourceFile(name, readFileSync(join(ROOT, "dev/gve", name), "utf8"), ts.ScriptTarget.Latest, true));
  }
  const texts = formats.map((node) => (ts.isStringLiteral(node) ? node.text : constants.get(node.getText())));
  return [...new Set(texts.map((text) => text.trim().replaceAll("\n", " ")))];
}

describe("the manual pages", () => {
  it("pass mandoc's lint", function () {
    const lint = spawnSync("mandoc", ["-T", "lint", "gve.1", "gve.4", "gvnic.4"], {
      cwd: join(ROOT, "share/man"),
      encoding: "utf8",
    });
    if (lint.error) {
      console.warn("\nskipped: mandoc is not installed");
      this.skip();
    }
    expect([lint.status, lint.stdout]).to.deep.equal([0, ""]);
  });

  it("list in gve(4) exactly the messages that the port prints", () => {
    const listed = all(page("gve.4").split(".Sh DIAGNOSTICS")[1], /^\.It (.*)/gm);
    const printed = messagesOfThePort();
    expect(
      printed.filter((message) => !listed.includes(message)),
      "missing from the page",
    ).to.deep.equal([]);
    expect(
      listed.filter((message) => !printed.includes(message)),
      "not in the port",
    ).to.deep.equal([]);
  });

  it("list in gvnic(4) every fault, parameter, profile and rule", () => {
    const text = page("gvnic.4");
    expect(all(text, /^\.It Cm (\S+) Pq (F\d+)$/gm)).to.have.members(FAULTS.map(({ name, id }) => `${name} ${id}`));
    expect(all(text, /^\.It Ar (\w+)$/gm)).to.have.members(Object.keys(PARAMS));
    expect(all(text, /^\.It Cm (\S+)$/gm)).to.have.members(Object.keys(PROFILES));
    expect(all(text, /^\.It Sy (V\d+)$/gm)).to.have.members(Object.keys(VIOLATION_RULES));
  });

  it("give examples that work as typed", async () => {
    const { sh } = await bootConsole({ queues: 4 });
    const examples = all(page("gve.4"), /^\.Dl (.*)/gm);
    expect(examples).to.have.length(4);
    await sh(["kldload if_gve", ...examples].join(" && "));
    expect(await sh(all(page("gvnic.4"), /^\.Bd -literal.*\n([^]*?)^\.Ed/gm)[0])).to.include("kicking it");
  });

  it("give in gve(1) exactly the options of each command, and the console's commands", () => {
    const program = new Command();
    for (const file of readdirSync(join(ROOT, "share/bin")).filter((name) => name.endsWith("Command.ts"))) {
      // eslint-disable-next-line @typescript-eslint/no-require-imports -- whichever commands there are
      const exported = require(join(ROOT, "share/bin", file));
      exported[Object.keys(exported).find((name) => /^add\w+Command$/.test(name))](program);
    }
    const sections = page("gve.1").split(/^\.Ss /m);
    expect(program.commands).to.not.be.empty;
    for (const command of program.commands) {
      const section = sections.find((text) => text.startsWith(`gve ${command.name()}\n`)) ?? "";
      const listed = all(all(section, /^\.It (.*)/gm).join(" "), /Fl (\S+)/g).map((flag) => `-${flag}`);
      expect([...listed, "--seed", "--mtu"], command.name()).to.have.members(
        command.options.map(({ long, short }) => long ?? short),
      );
    }
    for (const { name } of PROGRAMS) expect(page("gve.1")).to.match(new RegExp(`^\\.Ic .*\\b${name}\\b`, "m"));
  });
});
