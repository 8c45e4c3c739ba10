import { expect } from "chai";
import fs from "node:fs";
import { createRequire } from "node:module";
import os from "node:os";
import path from "node:path";
import { runCommand } from "../../../share/diff/command";
import { readPin } from "../../../share/diff/records";
import { PORT, Project } from "../../../share/diff/project";
import { Struct } from "../../../sys/libkern/struct";
import { sectionOf } from "./fixture";

describe("dev/gve", () => {
  const project = new Project();
  const folder = project.toRead(PORT);
  const { items } = readPin(project);
  const files = fs.readdirSync(folder).map((name) => path.join(folder, name));

  it("has all of upstream's functions, and differs from the pin only where a marker says so", async () => {
    const { status, stdout, stderr } = await runCommand([]);
    const failures = stdout.split("\n\n").filter((section) => !/^(Pin:|What the markers)/.test(section));
    expect(status, stderr + failures.join("\n")).to.equal(0);
    expect(stdout).to.match(/\nClean: (\d{3}) of \1 functions, 0 unmarked differences.*\n$/);
  });

  it("holds every console message of the pin", () => {
    const text = files.map((file) => fs.readFileSync(file, "utf8").replace(/"\s*\+\s*"/g, "")).join();
    const messages = items.flatMap(({ facts }) => facts.messages ?? []);
    expect(messages).to.have.length.above(100);
    expect(messages.filter((message) => !text.includes(message))).to.deep.equal([]);
  });

  // The tool only reads the port, so this is what shows that it reads it rightly.
  it("has the pin's values and layouts when it runs, too", () => {
    const load = createRequire(__filename);
    const exported = new Map(
      files.flatMap((file) => Object.entries(load(file)).filter(([, each]) => typeof each !== "function")),
    );
    const inHeaders = items.filter(({ file }) => file.endsWith(".h"));
    for (const { name, facts } of inHeaders.filter(({ kind }) => kind === "constant")) {
      expect([JSON.stringify(exported.get(name))], name).to.deep.equal(facts.value);
    }
    for (const { name, facts } of inHeaders.filter(({ hardware }) => hardware)) {
      const struct = exported.get(name);
      if (!(struct instanceof Struct)) expect.fail(`${name} is not a struct table`);
      const fields = struct.fields.map(
        ({ name, bitOffset, bitWidth }) =>
          `${name} at byte ${bitOffset >> 3}${bitOffset % 8 ? ` bit ${bitOffset % 8}` : ""}, width ${bitWidth}`,
      );
      const pinned = facts.layout?.map((line) => line.replace(/, \S+$/, ""));
      expect([`size ${struct.size}`, ...fields], name).to.deep.equal(pinned);
    }
  });

  it("is reported by name, and nowhere else, when a copy of it is changed in seven ways", async () => {
    const copy = fs.mkdtempSync(path.join(os.tmpdir(), "gve-diff-"));
    const edit = (name: string, from: string | RegExp, to: string) =>
      fs.writeFileSync(path.join(copy, name), fs.readFileSync(path.join(copy, name), "utf8").replace(from, to));
    try {
      fs.cpSync(folder, copy, { recursive: true });
      edit("gve_main.ts", "GVE_DEFAULT_RX_COPYBREAK = 256", "GVE_DEFAULT_RX_COPYBREAK = 128");
      edit("gve_adminq_h.ts", /option_id(.*\n(?:.*\n)*?\s*)option_length/, "option_length$1option_id");
      edit("gve_main.ts", "gve_unmask_all_queue_irqs(priv);", "");
      edit("gve_main.ts", "new_mtu < ETHERMIN", "new_mtu <= ETHERMIN");
      edit("gve_main.ts", "Restore failed!", "Could not restore!");
      edit("gve_main.ts", "if (gve_is_gqi(priv)) gve_mask_all", "if (!gve_is_gqi(priv)) gve_mask_all");
      edit("gve_qpl.ts", /$/, "function gve_one_more(): void {}\n");
      const { status, stdout } = await runCommand(["--port", copy]);
      expect(sectionOf(stdout, "Unmarked")).to.have.all.keys(
        "constant GVE_DEFAULT_RX_COPYBREAK",
        "struct gve_device_option",
        "function gve_up",
        "function gve_down",
        "function gve_set_mtu",
        "function gve_restore",
        "function gve_one_more",
      );
      expect(status).to.equal(1);
    } finally {
      fs.rmSync(copy, { recursive: true });
    }
  });
});
