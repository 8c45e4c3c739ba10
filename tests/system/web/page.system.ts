import { expect } from "chai";
import type { Page } from "playwright-core";
import { idle, PAGE_URL, useBrowser } from "./browser";

const title = (page: Page) => page.locator(".story .title").textContent();
const press = async (page: Page, name: string) => {
  await page.getByRole("button", { name, exact: true }).click();
  await idle(page);
};

/** The line of source that the marker lies on. */
function markedLine(page: Page) {
  return page.locator(".code").evaluate((code) => {
    const [marker, text] = [code.querySelector(".marker"), code.querySelector("code")];
    const { top, height } = marker.getBoundingClientRect();
    const pane = code.getBoundingClientRect();
    const inSight = top >= pane.top && top + height <= pane.bottom;
    return inSight && text.textContent.split("\n")[Math.round((top - text.getBoundingClientRect().top) / height)];
  });
}

async function type(page: Page, line: string) {
  await page.getByRole("tab", { name: "Console" }).click();
  await page.getByRole("textbox", { name: "Command" }).fill(line);
  await page.keyboard.press("Enter");
  await idle(page);
}

describe("the page", function () {
  this.timeout(300_000);
  const open = useBrowser();

  for (const format of ["GQI QPL", "DQO RDA", "DQO QPL"]) {
    it(`follows a ping from if_transmit to the reply's if_input in ${format}`, async () => {
      const page = await open();
      await page.getByText(format, { exact: true }).click();
      await idle(page);

      const seen = [];
      for (let i = 0; i < 40 && !seen.at(-1)?.startsWith("if_input"); i++) {
        seen.push(`${await title(page)} @ ${await markedLine(page)}`);
        await press(page, "Step");
      }
      const path = [
        "^if_transmit: echo request, 98 B @ export function gve_xmit_ifp",
        `Rings txq0's doorbell: \\d+ @ .*gve_db_bar${format.startsWith("DQO") ? "_dqo" : ""}_write_4`,
        "DMA reads txq0 descriptors",
        "Sends 98 bytes",
        "Takes 98 bytes",
        "Interrupts for rxq0",
        "Queues gve_rx_cleanup_tq\\w* @ .*taskqueue_enqueue",
        "Task gve_rx_cleanup_tq\\w* @ export function gve_rx_cleanup_tq",
        "if_input: echo reply, 98 B @ .*if_input\\(.*$",
      ];
      expect(seen.join("\n")).to.match(new RegExp(path.join("[^]*")));
    });
  }

  it("decodes a descriptor, as it was at each event, by keyboard alone", async () => {
    const page = await open();
    const focused = () => page.locator(":focus").getAttribute("aria-label");
    const details = page.getByRole("region", { name: "Details" });
    await page.keyboard.press("ArrowRight");
    await page.keyboard.press("ArrowRight");
    expect(await title(page)).to.match(/^Rings txq0's doorbell/);

    await page.keyboard.press("Tab");
    for (let i = 0; i < 40 && (await focused()) !== "Timeline"; i++) await page.keyboard.press("Tab");
    for (const key of ["Tab", "ArrowRight", "ArrowRight"]) await page.keyboard.press(key);
    expect(await focused()).to.equal("slot 2, device, STD, 98 B");
    expect(await details.innerText()).to.match(/The device owns it[^]*gve_tx_pkt_desc[^]*seg_len\s+98/);

    for (const key of ["Shift+Tab", "ArrowUp", "ArrowUp"]) await page.keyboard.press(key);
    expect(await details.innerText()).to.match(/not changed yet[^]*seg_len\s+0/);
    await page.keyboard.press("Escape");
    expect(await details.innerText()).to.match(/^Event \d+/);
  });

  it("runs a new step by itself, unless motion is to be reduced", async () => {
    const moving = await open("#seed=1", { reducedMotion: "no-preference" });
    await moving.getByLabel("Speed").selectOption("Fast");
    await press(moving, "Link flap");
    await moving.locator(".story", { hasText: "link state changed to UP" }).waitFor();

    const still = await open("#seed=1");
    await press(still, "Link flap");
    expect(await title(still)).to.equal("Link flap");
    expect(await still.locator(".run").textContent()).to.equal("Run");
  });

  it("repeats a run, with its console, from its link", async () => {
    const page = await open("#format=dqo-qpl&seed=7");
    await press(page, "No memory");
    await type(page, "sysctl dev.gve.0.rxq0.rx_dropped_pkt");
    await press(page, "Lost completion");
    for (let i = 0; i < 12; i++) await page.keyboard.press("ArrowRight");
    await press(page, "Copy link");

    const copy = await open(new URL(page.url()).hash);
    for (const part of [".transport", ".rings", ".console"]) {
      expect(await copy.locator(part).textContent()).to.equal(await page.locator(part).textContent());
    }
    expect(await copy.locator(".console").textContent()).to.match(/rx_dropped_pkt: 1\n[^]*timed out/);
  });

  it("keeps a link's text as text, and says what is wrong with a bad one", async () => {
    const text = "<b id=bold>x</b>";
    const page = await open(`#step=sh:${encodeURIComponent(`echo '${text}'`)}`);
    expect(await title(page)).to.equal(`# echo '${text}'`);
    expect(await page.locator(".console .stdout").textContent()).to.equal(`${text}\n`);
    expect(await page.locator("#bold").count()).to.equal(0);

    await page.goto(`${PAGE_URL}#format=${encodeURIComponent(text)}`);
    await page.getByRole("status").getByText(`not “${text}”`).waitFor();
    expect(await page.locator("#bold").count()).to.equal(0);
    expect(await title(page)).to.match(/^if_transmit: echo request/);
  });

  it("fits a phone, with the controls and a tapped slot's fields in sight", async () => {
    const viewport = { width: 390, height: 844 };
    const page = await open("#format=dqo-qpl&step=jumbo", { viewport, hasTouch: true, colorScheme: "dark" });
    const inSight = async (selector: string) => {
      const { y, height } = await page.locator(selector).boundingBox();
      return y >= 0 && y + height <= viewport.height + 1;
    };
    expect(await page.locator("html").evaluate((html) => html.scrollWidth)).to.equal(viewport.width);
    expect(await inSight(".transport")).to.equal(true);
    await page.locator("button.cell").first().tap();
    expect(await inSight(".inspector")).to.equal(true);
  });
});
