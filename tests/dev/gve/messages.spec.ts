/** Every console message of the port: how to provoke it, and what it then says. */

import { expect } from "chai";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { type Provocation, PROVOCATIONS, UNREACHABLE } from "./provocations";

const PORT = join(__dirname, "../../../dev/gve");
const CALL = /device_printf\(\s*[\w.]+,\s*("[^"]*"|\w+)/g;

/** The format of each device_printf in a file. One that is a name is looked up. */
function formatsIn(source: string): string[] {
  const formats = [...source.matchAll(CALL)].map(([, argument]) => argument);
  expect(formats).to.have.length(source.split("device_printf(").length - 1);
  const literal = (name: string) => new RegExp(`const ${name} =\\s*("[^"]*")`).exec(source)[1];
  return formats.map((format) => JSON.parse(format.startsWith('"') ? format : literal(format)));
}

function patternOf(format: string) {
  const escaped = format.trimEnd().replace(/[.*+?^${}()|[\]\\]/g, "\\$&");
  return new RegExp(`^${escaped.replaceAll("%s", ".+").replace(/%[hj]?[dux]/g, "-?[\\da-f]+")}$`);
}

function itSays({ provoke, says }: Provocation) {
  it(`says ${JSON.stringify(says.at(-1))}`, async () => {
    const messages = (await provoke()).printed.map((text) => text.trimEnd());
    expect(messages.filter((text) => says.includes(text))).to.include.members(says, messages.join("\n"));
  });
}

describe("the driver", () => {
  PROVOCATIONS.forEach(itSays);

  it("has no message that is neither provoked here nor known to be out of reach", () => {
    const formats = readdirSync(PORT).flatMap((name) => formatsIn(readFileSync(join(PORT, name), "utf8")));
    const said = PROVOCATIONS.flatMap(({ says }) => says);
    const unprovoked = formats.filter((format) => !said.some((text) => patternOf(format).test(text)));
    expect(unprovoked).to.have.members(Object.keys(UNREACHABLE));
  });
});
