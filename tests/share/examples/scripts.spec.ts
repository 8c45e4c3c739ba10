import { expect } from "chai";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { bootConsole } from "../../support/console";
import { FORMATS } from "../../support/machine";

const FOLDER = join(__dirname, "../../../share/examples");

/** What each script is there to show. */
const SHOWS = {
  "failedAttach.sh": "device_attach: gve0 attach returned 12",
  "ping.sh": "10.128.0.1 > 10.128.0.2: ICMP echo reply",
  "resize.sh": "dev.gve.0.rx_ring_size: 1024 -> 512",
  "trace.sh": "CREATE_TX_QUEUE",
  "watchdog.sh": "Resetting device",
};

describe("the example scripts", () => {
  for (const name of readdirSync(FOLDER).filter((file) => file.endsWith(".sh"))) {
    for (const format of FORMATS) {
      it(`include ${name}, which works in ${format}`, async () => {
        const { run } = await bootConsole({ format, queues: 4 });
        const { status, out, err } = await run(readFileSync(join(FOLDER, name), "utf8"));
        expect([status, err]).to.deep.equal([0, ""]);
        expect(out).to.include(SHOWS[name]);
      });
    }
  }
});
