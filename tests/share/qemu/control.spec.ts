import { expect } from "chai";
import { existsSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { text } from "node:stream/consumers";
import { Gvnic } from "../../../dev/gvnic/gvnic";
import { serveControl } from "../../../share/qemu/control";
import { GuestMemory } from "../../../share/qemu/guestMemory";
import { QemuHost } from "../../../share/qemu/qemuHost";
import { useScratchFolder } from "../../support/scratch";

describe("the control socket", () => {
  const scratch = useScratchFolder();
  let memory: GuestMemory, device: Gvnic, stop: () => void;
  const ask = (lines: string) => text(connect(scratch("control")).end(lines));
  const refusal = (path: string) => serveControl(device, path).catch((error) => error.message);

  beforeEach(async () => {
    memory = new GuestMemory(8192);
    device = new QemuHost(memory, (host) => new Gvnic(host, { format: "dqo-rda" })).model;
    stop = await serveControl(device, scratch("control"));
  });
  afterEach(() => {
    stop();
    memory.close();
  });

  it("answers each line, with CRLF or no last newline too", async () => {
    const [down, reset, stats, status] = (await ask("link down\r\n\nreset\nstats\nstatus")).split("\n");
    expect([down, reset, stats]).to.deep.equal(["ok", "ok", "ok"]);
    expect(JSON.parse(status)).to.deep.include({ format: null, linkUp: false, queues: [], fired: {} });
    expect(device.inspect().status & 0x0e).to.equal(0x0a);
  });

  it("sets and clears faults", async () => {
    await ask("fault set tx-miss count=3 delay=5\nfault set rx-error\nfault clear rx-error\n");
    expect(device.faults.active().map(({ name, params }) => [name, params.count, params.delay])).to.deep.equal([
      ["tx-miss", 3, 5],
    ]);
    await ask("fault clear\n");
    expect(device.faults.active()).to.be.empty;
  });

  it("says what is wrong with a line, and goes on", async () => {
    const answers = (await ask("link sideways\nfault set nothing\nfault set tx-miss 3\nlink down\n")).split("\n");
    expect(answers[0]).to.match(/^error: unknown command "link sideways": use /);
    expect(answers[1]).to.match(/^error: unknown fault "nothing"/);
    expect(answers.slice(2)).to.deep.equal(['error: tx-miss: write a parameter as KEY=VALUE, not "3"', "ok", ""]);
  });

  it("refuses a line with no end", async () => {
    expect(await ask("x".repeat(5000))).to.equal("error: a line holds at most 4096 characters\n");
  });

  it("is for its user alone, and goes when stopped", () => {
    expect(statSync(scratch("control")).mode & 0o777).to.equal(0o600);
    stop();
    expect(existsSync(scratch("control"))).to.equal(false);
  });

  it("neither replaces a file nor cuts a path short", async () => {
    writeFileSync(scratch("file"), "mine");
    expect(await refusal(scratch("file"))).to.match(/file: it already exists$/);
    expect(readFileSync(scratch("file"), "utf8")).to.equal("mine");
    expect(await refusal(scratch("x".repeat(108)))).to.include("1 to 107 bytes");
    expect(await refusal(scratch("no", "control"))).to.match(/control: no such file or directory$/);
  });
});
