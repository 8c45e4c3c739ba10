import { expect } from "chai";
import { execFileSync } from "node:child_process";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import type { Page } from "playwright-core";
import { mixedCapture } from "../../share/web/mixedCapture";
import { useScratchFolder } from "../../support/scratch";
import { idle, useBrowser } from "./browser";

const ROOT = join(__dirname, "../../..");
const PUBLIC_CAPTURES = join(ROOT, "../shared/captures");

function gveReplay(...args: string[]) {
  const command = ["-r", "ts-node/register/transpile-only", "share/bin/gve.ts", "replay", ...args];
  return execFileSync(process.execPath, command, { cwd: ROOT, encoding: "utf8" });
}

async function drop(page: Page, name: string, bytes: Uint8Array) {
  const dataTransfer = await page.evaluateHandle(
    ([name, base64]) => {
      const transfer = new DataTransfer();
      transfer.items.add(new File([Uint8Array.from(atob(base64), (byte) => byte.charCodeAt(0))], name));
      return transfer;
    },
    [name, Buffer.from(bytes).toString("base64")],
  );
  await page.dispatchEvent("main", "drop", { dataTransfer });
  await idle(page);
}

const summary = (page: Page) => page.getByRole("group", { name: "Replay summary" }).textContent();

describe("a capture on the page", function () {
  this.timeout(300_000);
  const open = useBrowser();
  const scratch = useScratchFolder();

  it("gives the counts of gve replay in each format", async () => {
    const path = scratch("mixed.pcapng");
    writeFileSync(path, mixedCapture(10));
    const page = await open();
    await page.locator("[type=file]").setInputFiles(path);
    for (const format of ["gqi-qpl", "dqo-rda", "dqo-qpl"]) {
      await page.getByText(format.toUpperCase().replace("-", " "), { exact: true }).click();
      await idle(page);
      expect(await summary(page))
        .to.equal(gveReplay(path, "--format", format))
        .and.to.contain("10 vlan, 10 oversize");
    }
  });

  it("gives them for a public capture, gzipped, with offload", async function () {
    const path = join(PUBLIC_CAPTURES, "tcp-bulk.pcap.gz");
    if (!existsSync(path)) return this.skip();
    const page = await open("#format=dqo-rda");
    await drop(page, basename(path), readFileSync(path));
    await page.getByLabel("TSO and LRO").check();
    await idle(page);
    expect(await summary(page)).to.equal(gveReplay(path, "--format", "dqo-rda", "--offload"));
  });

  it("says when the timeline is cut, and still counts every frame", async () => {
    const page = await open();
    await drop(page, "long.pcapng", mixedCapture(400));
    expect(await page.getByRole("status").textContent()).to.contain("The timeline is cut after 3000 events");
    expect(await summary(page))
      .to.match(/^1600 frames/)
      .and.to.contain("Nothing mismatched");
  });

  it("keeps a file's name as text, refuses a file that is no capture, and goes on", async () => {
    const page = await open();
    const name = "<b id=bold>x.pcap";
    await drop(page, name, mixedCapture(1));
    expect(await page.locator(".story .title").textContent()).to.equal(`Replay of ${name}`);
    await drop(page, name, Buffer.from("Dear diary\n"));
    expect(await page.getByRole("status").textContent())
      .to.contain(`${name}: `)
      .and.to.match(/capture|pcap file|text/);
    expect(await page.locator("#bold").count()).to.equal(0);

    await page.getByRole("button", { name: "Ping", exact: true }).click();
    await idle(page);
    await page.getByRole("option", { name: "stack: if_transmit: echo request, 98 B" }).last().waitFor();
  });
});
