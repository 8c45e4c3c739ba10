import { expect } from "chai";
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { pathToFileURL } from "node:url";
import { type Browser, type BrowserContextOptions, chromium, type Page } from "playwright-core";

export const PAGE_URL = pathToFileURL(join(__dirname, "../../../build/web/index.html")).href;

function findChromium() {
  const folders = (process.env.PATH ?? "").split(delimiter);
  const candidates = ["chromium", "chromium-browser", "chrome"].flatMap((name) =>
    folders.map((dir) => join(dir, name)),
  );
  const found = process.env.CHROMIUM || candidates.find((path) => existsSync(path));
  if (!found) throw new Error("no Chromium is on PATH: install one, or name it in CHROMIUM");
  return found;
}

function launch() {
  const quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"];
  return chromium.launch({ executablePath: findChromium(), args: ["--disable-gpu", "--no-first-run", ...quiet] });
}

/** Resolves once the page has done all that it was asked. */
export async function idle(page: Page) {
  await page.locator("main[aria-busy=false]").waitFor();
}

/** The result opens the page. Each test fails if the page asks for anything but itself, or logs an error. */
export function useBrowser() {
  let browser: Browser;
  let complaints: string[] = [];
  before(async () => void (browser = await launch()));
  after(() => browser?.close());
  beforeEach(() => (complaints = []));
  afterEach(async () => {
    for (const context of browser.contexts()) await context.close();
    expect(complaints).to.deep.equal([]);
  });

  return async (fragment = "", options: BrowserContextOptions = {}) => {
    const viewport = { width: 1440, height: 900 };
    const page = await browser.newPage({ viewport, offline: true, reducedMotion: "reduce", ...options });
    page.setDefaultTimeout(120_000);
    page.on("request", (request) => request.url() === PAGE_URL || complaints.push(`request for ${request.url()}`));
    page.on("console", (message) => message.type() === "error" && complaints.push(message.text()));
    page.on("pageerror", (error) => complaints.push(String(error)));
    await page.goto(PAGE_URL + fragment);
    await idle(page);
    return page;
  };
}
