import { expect } from "chai";
import sinon from "sinon";
import { Player } from "../../../share/web/player";
import { Timeline } from "../../../share/web/record/timeline";

describe("the player", () => {
  let clock: sinon.SinonFakeTimers;
  let player: Player;
  beforeEach(() => {
    clock = sinon.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
    const timeline = new Timeline(10);
    for (const lane of ["step", "driver", "device", "step", "stack", "driver"] as const) {
      timeline.events.push({ lane, title: "", about: "", timeNs: 0, thread: "", calls: [] });
    }
    player = new Player(() => {});
    player.show(timeline, 0);
  });
  afterEach(() => clock.restore());

  it("stays within the timeline", () => {
    player.step(-1);
    expect(player.at).to.equal(0);
    player.seek(99);
    expect(player.at).to.equal(5);
  });

  it("skips and rewinds by headings", () => {
    const moves = ["skip", "skip", "rewind", "rewind", "rewind"];
    expect(moves.map((move) => (player[move](), player.at))).to.deep.equal([3, 5, 3, 0, 0]);
  });

  it("runs to the end, and from there runs the last step again", () => {
    player.toggle();
    clock.runAll();
    expect([player.at, player.isRunning]).to.deep.equal([5, false]);
    player.toggle();
    expect([player.at, player.isRunning]).to.deep.equal([3, true]);
  });

  it("pauses at a step by hand", () => {
    player.toggle();
    player.step(1);
    clock.runAll();
    expect(player.at).to.equal(2);
  });
});
