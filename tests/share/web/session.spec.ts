import { expect } from "chai";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { PORT } from "../../../share/web/build/portSource";
import { tellingCall } from "../../../share/web/record/calls";
import { formatLink, MAX_STEPS } from "../../../share/web/run/link";
import { DRIVER_FORMATS } from "../../../share/machine/formats";
import { eventOf, lastStep, open, stackFinder } from "./support";

const textOf = ({ transcript }) => transcript.passages.map(({ text }) => text).join("");

describe("a session of the page", () => {
  for (const format of DRIVER_FORMATS) {
    describe(format, () => {
      it("follows a ping from if_transmit to the reply's if_input, each step at its line of the port", async () => {
        const { timeline } = await open(`format=${format}&step=ping`, stackFinder);
        const path = [
          [/^if_transmit: echo request, 98 B/, /function gve_xmit_ifp/],
          [/^Writes txq0 descriptors/, /sync/],
          [/^Rings txq0's doorbell/, /gve_db_bar(_dqo)?_write_4/],
          [/^DMA reads txq0 descriptors/],
          [/^Sends 98 bytes/],
          [/^Takes 98 bytes/],
          [/^DMA writes rxq0 (descriptors|completions)/],
          [/^Interrupts for rxq0/],
          [/^Queues gve_rx_cleanup_tq/, /taskqueue_enqueue/],
          [/^Task gve_rx_cleanup_tq/, /function gve_rx_cleanup_tq/],
          [/^if_input: echo reply, 98 B/, /if_input\(/],
        ];
        const indexes = path.map(([title]) => eventOf(timeline, title));
        expect(indexes).to.deep.equal(indexes.toSorted((a, b) => a - b));
        expect(indexes[0]).to.equal(timeline.stepOf(timeline.last) + 1);

        path.forEach(([, code], i) => {
          const call = tellingCall(timeline.events[indexes[i]].calls);
          if (code === undefined) expect(call).to.equal(undefined);
          else expect(readFileSync(join(PORT, call.file), "utf8").split("\n")[call.line - 1]).to.match(code);
        });
      });

      it("shows what each button promises, and answers a ping after them all", async () => {
        const session = await open(`format=${format}`);
        const promises = {
          burst: [/^if_transmit: TCP, 1502 B/, /^if_input: TCP.* \d{4,} B/],
          jumbo: [/^Sends 8042 bytes/, /^if_input: echo reply, 8042 B/],
          tso: [/^if_transmit: TCP by TSO, 14534 B/, /^Sends 1502 bytes/],
          flap: [/link state changed to DOWN/, /link state changed to UP/],
          reset: [/^Resets/, /^CREATE_TX_QUEUE: PASSED/],
          lose: [/^Fault: tx-lose-completion/, /timed out packet/, /^Resets/],
          nomem: [/^m_get2 fails/],
          ping: [/^Reply from 10.128.0.1/],
        };
        for (const [action, titles] of Object.entries(promises)) {
          await session.take({ action });
          for (const title of titles) eventOf(session.timeline, title);
        }
        expect(session.stopped).to.equal(null);
        expect(session.timeline.events.filter(({ title }) => title.startsWith("Violation"))).to.be.empty;
      });
    });
  }

  it("repeats exactly from its link, and differently with another seed", async () => {
    const first = await open("format=dqo-rda&seed=5");
    await first.take({ line: "gvnic fault set tx-reorder" });
    for (const step of [{ action: "jumbo" }, { line: "ping -c 4 10.128.0.1" }, { action: "reset" }])
      await first.take(step);
    const again = await open(formatLink(first.link));
    const other = await open(formatLink({ ...first.link, seed: 6 }));

    expect(again.timeline.events).to.deep.equal(first.timeline.events);
    expect(textOf(again)).to.equal(textOf(first)).and.to.contain("4 packets received");
    expect(other.timeline.events).not.to.deep.equal(first.timeline.events);
  });

  it("follows the driver through an unload and a load", async () => {
    const session = await open("step=sh:kldunload if_gve&step=ping");
    expect(lastStep(session.timeline)).to.deep.equal(["Cannot send: EHOSTUNREACH"]);
    expect(session.timeline.tracks.latest).to.be.empty;

    await session.take({ line: "kldload if_gve" });
    expect(lastStep(session.timeline).filter((title) => title.startsWith("Writes txq0"))).to.be.empty;
    await session.take({ line: "ifconfig gve0 inet 10.128.0.2/24 up" });
    await session.take({ action: "ping" });
    eventOf(session.timeline, /^if_transmit: echo request/);
    eventOf(session.timeline, /^if_input: echo reply/);
  });

  it("stops a command that would run for too long, and says so", async () => {
    const session = await open("step=sh:sleep 500000;sleep 500000;sleep 500000&step=ping");
    expect(session.stopped).to.equal("The machine has stopped: the run is too long for this page.");
    expect(session.link.steps).to.have.length(1);
  });

  it("takes no more steps than a link can hold", async () => {
    const session = await open("step=sh:true&".repeat(MAX_STEPS));
    await session.take({ action: "ping" });
    expect(session.stopped).to.contain("at most 200 steps");
    expect(session.link.steps).to.have.length(MAX_STEPS);
  });
});
