import { expect } from "chai";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { FAULTS, type FaultInfo } from "../../../dev/gvnic/faultCatalogue";
import { PARAMS } from "../../../dev/gvnic/faultParams";
import { PROFILES, QUEUE_FORMATS } from "../../../dev/gvnic/profiles";
import { VIOLATION_RULES } from "../../../dev/gvnic/violations";

const PAGE = readFileSync(join(__dirname, "../../../share/doc/device.md"), "utf8");

/** The rows of the first table under a heading, without its head and without backticks. */
function tableUnder(heading: string) {
  const [table] = /(^\|.*\n)+/m.exec(PAGE.split(`# ${heading}\n`)[1].replaceAll("`", ""));
  const cellsOf = (line: string) => line.slice(1, -1).split("|");
  const rows = table.trim().split("\n").slice(2);
  return rows.map((row) => cellsOf(row).map((cell) => cell.trim()));
}

/** "GQI", "DQO" or "QPL", whichever the formats share and no other has. */
function familyOf(formats: FaultInfo["formats"]) {
  if (formats.length === QUEUE_FORMATS.length) return "";
  const isFamily = (word: string) => QUEUE_FORMATS.every((each) => each.includes(word) === formats.includes(each));
  return ["gqi", "dqo", "qpl"].find(isFamily)?.toUpperCase();
}

/** A default is shown unless it means "any", "none" or "always". */
function parametersOf({ params }: FaultInfo) {
  return Object.entries(params).flatMap(([name, spec]) => {
    const isUsual = spec.default === PARAMS[name].default;
    if (isUsual && ["count", "skip", "chance"].includes(name)) return [];
    return isUsual && !["delay", "interval", "pages"].includes(name) ? name : `${name}=${spec.default}`;
  });
}

function rowOf(fault: FaultInfo) {
  const remark = fault.legality === "linux-only" ? " (**legal for Linux only**)" : "";
  return [fault.id, fault.name, familyOf(fault.formats), fault.summary + remark, parametersOf(fault).join(", ")];
}

describe("the device's page", () => {
  it("gives each profile's revision, rings and MTU", () => {
    const shown = tableUnder("Profiles").map(([name, , , revision, , ...sizes]) => [name, revision, ...sizes]);
    expect(shown).to.deep.equal(
      Object.entries(PROFILES).map(([name, { revision, txRingSize, rxRingSize, maxRingSize, mtu }]) =>
        [name, revision, `${txRingSize}, ${rxRingSize}`, maxRingSize || "fixed", mtu].map(String),
      ),
    );
  });

  it("words each violation as the device does", () => {
    expect(tableUnder("Violations").map((row) => row.slice(0, 2))).to.deep.equal(Object.entries(VIOLATION_RULES));
  });

  it("explains each parameter of a fault", () => {
    const shown = tableUnder("Faults");
    expect(shown.map(([name]) => name)).to.deep.equal(Object.keys(PARAMS));
    for (const [name, meaning] of shown) expect(meaning).to.include(PARAMS[name].summary);
  });

  it("lists each fault under its kind, with its formats and defaults", () => {
    const isWrong = ({ legality }: FaultInfo) => legality === "misbehaviour";
    expect(tableUnder("Legal, but awkward")).to.deep.equal(FAULTS.filter((fault) => !isWrong(fault)).map(rowOf));
    expect(tableUnder("Misbehaviour")).to.deep.equal(FAULTS.filter(isWrong).map(rowOf));
  });
});
