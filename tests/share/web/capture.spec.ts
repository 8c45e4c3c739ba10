import { expect } from "chai";
import { CaptureError } from "../../../share/capture/record";
import { replayBytes } from "../../../share/replay/replay";
import { replayCapture } from "../../../share/web/run/capture";
import { mixedCapture } from "./mixedCapture";
import { eventOf, finder, open } from "./support";

const SETTINGS = { format: "dqo-rda", seed: 1, offload: false } as const;

describe("a capture on the page", () => {
  it("gives the result of a replay that nobody watches, and a timeline of both directions", async () => {
    const bytes = mixedCapture(5);
    const { result, timeline } = await replayCapture(new File([bytes], "a.pcapng"), SETTINGS, finder);
    expect(result).to.deep.equal(await replayBytes(bytes, { formats: ["dqo-rda"] }));
    expect(eventOf(timeline, /^if_input: UDP/)).to.be.below(eventOf(timeline, /^if_transmit: UDP/));
    expect(timeline.isCut).to.equal(false);
  });

  it("leaves the machine alive if it is no capture", async () => {
    const session = await open("seed=1");
    const error = await replayCapture(new File(["hello"], "a.txt"), SETTINGS, finder).catch((error) => error);
    expect(error).to.be.instanceOf(CaptureError);
    expect(session.isAlive).to.equal(true);
  });

  it("is refused unread if it is too large", async () => {
    const file = Object.defineProperty(new File([], "big.pcap"), "size", { value: 2 ** 28 + 1 });
    const error = await replayCapture(file, SETTINGS, finder).catch((error) => error);
    expect(error.message).to.contain("larger than 256 MiB");
  });
});
