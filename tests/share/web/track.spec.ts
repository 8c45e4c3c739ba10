import { expect } from "chai";
import { formatTraceEvent } from "../../../dev/gvnic/trace";
import { Board } from "../../../share/machine/board";
import { bringUp } from "../../../share/machine/bringUp";
import { Recorder } from "../../../share/web/record/recorder";
import { Timeline } from "../../../share/web/record/timeline";
import { watch } from "../../../share/web/record/watch";
import { Traffic } from "../../../share/web/run/traffic";
import { DRIVER_FORMATS } from "../../../share/machine/formats";
import { eventOf, finder, open, trackOf } from "./support";

/** Who holds a cell after each of some events of the last step. */
function holders(timeline: Timeline, strip: string, index: number, titles: RegExp[]) {
  return titles.map((title) => trackOf(timeline, strip).cell(index, eventOf(timeline, title)).holder);
}

function slotOf(timeline: Timeline, title: RegExp) {
  return timeline.events[eventOf(timeline, title)].touches.slots[0];
}

describe("the recorded rings", () => {
  it("pass a GQI transmit slot to the device at the doorbell, and back when it is counted", async () => {
    const { timeline } = await open("step=ping");
    const slot = slotOf(timeline, /^Writes txq0/);
    const titles = [/^if_transmit/, /^Rings txq0/, /^Sends/, /^DMA writes txq0's counter/, /^Arms txq0/];
    expect(holders(timeline, "txq0 descriptors", slot, titles)).to.deep.equal([
      "driver",
      "device",
      "device",
      "due",
      "driver",
    ]);
    expect(holders(timeline, "txq0 QPL pages", 0, titles)).to.deep.equal([
      "free",
      "device",
      "device",
      "device",
      "free",
    ]);
    expect(holders(timeline, "txq0 mbufs", slot, titles)).to.deep.equal(["free", "driver", "driver", "driver", "free"]);
  });

  it("give a slot as it was, when rewound", async () => {
    const { timeline } = await open("step=ping");
    const [track, written] = [trackOf(timeline, "rxq0 descriptors"), eventOf(timeline, /^DMA writes rxq0 descriptors/)];
    expect(track.cell(1, written - 1)).to.include({ label: "", holder: "device", changedBy: -1 });
    expect(track.cell(1, written)).to.include({ label: "seq 2", note: "100 B", holder: "due", changedBy: written });
    expect(track.cell(1, written).fields).to.deep.include(["flags", "GVE_RXF_IPV4"]);
    expect(track.side("driver", written).expects).to.deep.equal({ seq_no: 2 });
    expect(track.side("driver", timeline.last).expects).to.deep.equal({ seq_no: 3 });
  });

  it("show a page flip, and its loan to the stack", async () => {
    const { timeline } = await open("step=jumbo");
    const titles = [/^Takes/, /^if_input/, /^Arms rxq0/];
    expect(holders(timeline, "rxq0 QPL pages", 1, titles)).to.deep.equal(["device", "stack", "device"]);
    const offsets = titles.map((title) => trackOf(timeline, "rxq0 buffers").cell(1, eventOf(timeline, title)).note);
    expect(offsets).to.deep.equal(["+0", "+2048", "+2048"]);
  });

  it("leave a DQO completion with the device until it is written", async () => {
    const { timeline } = await open("format=dqo-qpl&step=jumbo");
    const written = eventOf(timeline, /^DMA writes rxq0 completions/);
    const cellAt = (at: number) => trackOf(timeline, "rxq0 completions").cell(1, at);
    expect(cellAt(written - 1)).to.include({ holder: "device", label: "" });
    expect(cellAt(written)).to.include({ holder: "due", label: "gen 1" });
    expect(cellAt(timeline.last).holder).to.equal("driver");
  });

  it("show the generation flip on a DQO ring's second lap", async () => {
    const { timeline } = await open("format=dqo-rda&step=sh:gvnic flows -c 258&step=ping");
    const slot = slotOf(timeline, /^DMA writes rxq0 completions/);
    const written = eventOf(timeline, /^DMA writes rxq0 completions/);
    const track = trackOf(timeline, "rxq0 completions");
    expect(slot).to.equal(3);
    expect(track.cell(slot, written - 1)).to.include({ label: "gen 1", holder: "device" });
    expect(track.cell(slot, written)).to.include({ label: "gen 0", holder: "due" });
    expect(track.side("driver", written).expects).to.deep.equal({ cur_gen_bit: 1 });
  });

  async function traceOfTraffic(format, timeline: Timeline | null) {
    const board = await Board.powerOn({ nics: [{ format, queues: 1, txRingSize: 256, rxRingSize: 256 }] });
    const [port] = board.ports;
    const recorder = new Recorder(port, timeline ?? new Timeline(0), finder);
    const trace = [];
    port.device.onTrace((event) => trace.push(formatTraceEvent(event)));
    if (timeline !== null) watch(recorder);
    await bringUp(board, port);
    const traffic = new Traffic(board, recorder);
    await traffic.burst();
    await traffic.tso();
    await board.shutdown();
    return trace;
  }

  for (const format of DRIVER_FORMATS) {
    it(`change nothing in a ${format} run by being watched, even once the timeline is cut`, async () => {
      const [whole, cut] = [new Timeline(10_000), new Timeline(150)];
      const unwatched = await traceOfTraffic(format, null);
      expect(await traceOfTraffic(format, whole)).to.deep.equal(unwatched);
      expect(await traceOfTraffic(format, cut)).to.deep.equal(unwatched);
      expect([whole.isCut, cut.isCut, cut.events.length]).to.deep.equal([false, true, 150]);
    });
  }
});
