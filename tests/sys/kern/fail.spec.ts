import { expect } from "chai";
import { bootKernel } from "../../../sys/kern/kernel";
import { readMessages } from "../../../sys/kern/msgbuf";
import { scheduler } from "../../../sys/kern/scheduler";
import { readSysctl, writeSysctl } from "../../../sys/kern/sysctlUser";
import "../../../sys/vm/pmap";
import { EINVAL, ENOMEM, EOPNOTSUPP } from "../../../sys/libkern/errno";
import { failPoints } from "../../../sys/libkern/failPoint";
import { useKernel } from "../../support/kernel";

const NAME = "debug.fail_point.kva_alloc";
const set = (setting: string) => scheduler.run("sysctl", () => writeSysctl(NAME, setting));
const calls = (count: number, cannotFail = false) =>
  Array.from({ length: count }, () => failPoints.get("kva_alloc")?.evaluate(cannotFail));

describe("fail(9)", () => {
  useKernel();

  it("publishes every fail point, off at first", () => {
    const settings = [...failPoints.keys()].map((name) => readSysctl(`debug.fail_point.${name}`));
    expect([...new Set(settings)]).to.deep.equal(["off"]);
  });

  it("tries the next term once a count is used up, and reads back what is left", async () => {
    await set("2*off->2*return(5)->1*return");
    expect([calls(3), readSysctl(NAME)]).to.deep.equal([[0, 0, 5], "1*return(5)->1*return"]);
    expect([calls(3), readSysctl(NAME)]).to.deep.equal([[5, ENOMEM, 0], "off"]);
  });

  it("reads a setting back in its plainest form", async () => {
    const forms = {
      "2%5*return(12)->0.1%return(5)": "2%5*return(12)->0.1%return(5)",
      "5*2.50%return(0)": "2.5%5*return",
      "1%2%3*4*print": "2%4*print",
      "250%panic": "panic",
      ".00014%break": "0.0001%break",
      "0%return": "off",
    };
    for (const [setting, form] of Object.entries(forms)) {
      expect([await set(setting), readSysctl(NAME)]).to.deep.equal([0, form]);
    }
  });

  it("fires by chance, as the seed decides", async () => {
    const run = async (seed: number) => {
      bootKernel({ seed });
      await set("25%return");
      return calls(2000);
    };
    const first = await run(1);
    expect(first.filter((error) => error !== 0).length).to.be.within(430, 570);
    expect(await run(1)).to.deep.equal(first);
    expect(await run(2)).not.to.deep.equal(first);
  });

  it("neither fails nor counts a call that cannot fail", async () => {
    await set("1*return");
    expect([...calls(2, true), ...calls(2)]).to.deep.equal([0, 0, ENOMEM, 0]);
  });

  it("goes on after print only if it has an argument", async () => {
    await set("1*print->print(1)->return(5)");
    expect([calls(2), readMessages()]).to.deep.equal([[0, 5], "fail point kva_alloc executing\n".repeat(2)]);
  });

  it("panics on request", async () => {
    await set("panic");
    expect(() => calls(1)).to.throw("fail point kva_alloc panicking");
  });

  it("refuses what it cannot parse or cannot do, and keeps the old setting", async () => {
    await set("return(5)");
    const bad = ["", "retur", "return(", "return(-1)", "0*return", "1.5*return", "5return", "return->", " off"];
    for (const setting of [...bad, "9999999999*off", `${"off->".repeat(300)}off`]) {
      expect(await set(setting), setting).to.equal(EINVAL);
    }
    for (const setting of ["sleep(10)", "off->pause", "yield", "delay(1)", "1*return(5)[pid 12]"]) {
      expect(await set(setting), setting).to.equal(EOPNOTSUPP);
    }
    expect(readSysctl(NAME)).to.equal("return(5)");
  });
});
