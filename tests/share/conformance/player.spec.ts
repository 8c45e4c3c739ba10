import { expect } from "chai";
import sinon from "sinon";
import { crc32 } from "node:zlib";
import { if_gve } from "../../../modules/gve/if_gve";
import { playTrace } from "../../../share/conformance/player";
import { parseTrace } from "../../../share/conformance/trace";
import { SleepQueue } from "../../../sys/kern/sleepqueue";
import { pause } from "../../../sys/kern/time";
import { panic } from "../../../sys/libkern/panic";
import { loadTrace } from "../../support/traces";

const play = (trace) => playTrace(parseTrace(JSON.stringify(trace)));
const OUTPUTS = ["ret", "console", "bus", "tx", "posted", "stack", "link", "freed", "ifnet", "sysctl"];

/** A trace up to the first step whose expectation satisfies `wanted`. */
function upTo(name, wanted) {
  const trace = loadTrace(name);
  const index = trace.steps.findIndex((step) => step.expect !== undefined && wanted(step.expect));
  trace.steps.length = index + 1;
  return { trace, step: trace.steps[index], heading: `steps[${index}] (${trace.steps[index].do})` };
}

/** These steps, on a DQO RDA interface that has just come up. */
function afterUp(...steps) {
  const trace = loadTrace("dqo-rda-tx-bad-tag");
  trace.steps.splice(2, Infinity, ...steps);
  return trace;
}

/** A step of which only these outputs are compared. */
function only(step, expected = {}) {
  return { ...step, expect: expected, ignore: OUTPUTS.filter((key) => !(key in expected)) };
}

function altered(value) {
  if (Array.isArray(value)) return [...value.slice(0, -1), altered(value.at(-1))];
  if (typeof value !== "object") return typeof value === "number" ? value + 77 : `${value}77`;
  const [name] = Object.keys(value);
  return { ...value, [name]: altered(value[name]) };
}

describe("the trace player's comparison", () => {
  const examples = {
    ret: "dqo-rda-tx-basic",
    console: "dqo-rda-attach-refusals",
    bus: "dqo-rda-tx-basic",
    tx: "dqo-rda-tx-basic",
    posted: "dqo-rda-tx-bad-tag",
    stack: "dqo-rda-rx-sizes",
    link: "dqo-rda-tx-basic",
    freed: "dqo-rda-tx-basic",
    ifnet: "dqo-rda-tx-basic",
    sysctl: "dqo-rda-tx-basic",
    mtu: "gqi-qpl-mtu-refused",
    media: "dqo-rda-life-cycle",
    desc: "dqo-rda-life-cycle",
  };
  for (const [key, name] of Object.entries(examples)) {
    it(`catches an altered ${key}, and names the step and both values`, async () => {
      const { trace, step, heading } = upTo(name, (outputs) => key in outputs);
      step.expect[key] = altered(step.expect[key]);
      const [where, what, upstream, port, ...rest] = (await play(trace)).split("\n");
      expect([where, rest]).to.deep.equal([heading, []]);
      expect(what).to.include(key);
      expect(upstream).to.match(/^ {4}upstream: ./);
      expect(port).to.match(/^ {4}port: {5}./);
      expect(upstream.slice(14)).not.to.equal(port.slice(14));
    });

    if (key === "ifnet") continue;
    it(`takes a missing ${key} to mean that nothing happened`, async () => {
      const { trace, step, heading } = upTo(name, (outputs) => key in outputs);
      delete step.expect[key];
      expect(await play(trace)).to.include(`${heading}\n  ${key}`);
    });
  }

  it("compares every field of the interface, also in steps that do not name it", async () => {
    const trace = afterUp();
    const { ifnet } = trace.steps[0].expect;
    for (const name in ifnet) ifnet[name] = altered(ifnet[name]);
    expect((await play(trace)).match(/^ {2}ifnet /gm)).to.have.length(17);

    const silent = afterUp();
    delete silent.steps[1].expect.ifnet;
    expect(await play(silent)).to.include('ifnet link_state\n    upstream: "UNKNOWN"\n    port:     "UP"');
  });

  it("catches a sysctl leaf that the port lacks", async () => {
    const failure = await play(afterUp({ do: "stack", expect: { sysctl: { "txq0.absent": 0 } } }));
    expect(failure).to.include("sysctl txq0.absent\n    upstream: 0\n    port:     nothing");
  });

  const digestChanges = {
    length: (digest) => digest.lines++,
    "first lines": (digest) => (digest.first[2] += "0"),
    "run length": (digest) => digest.per++,
    "last CRC": (digest) => digest.crcs.splice(-1, 1, "00000000"),
    "CRCs, one short": (digest) => digest.crcs.pop(),
    "CRCs, one over": (digest) => digest.crcs.push("00000000"),
  };
  for (const [what, change] of Object.entries(digestChanges)) {
    it(`catches a change in a digest's ${what}`, async () => {
      const { trace, step, heading } = upTo("dqo-rda-rx-wrap", ({ posted }) => posted?.crcs !== undefined);
      change(step.expect.posted);
      expect(await play(trace)).to.include(heading);
    });
  }

  it("accepts a digest for a short list too", async () => {
    const trace = afterUp();
    trace.steps[1].expect.link = {
      lines: 1,
      first: ["UP"],
      per: 5,
      crcs: [crc32("UP\n").toString(16).padStart(8, "0")],
    };
    expect(await play(trace)).to.equal(null);
  });

  it("counts the results of nested repeats", async () => {
    const inner = { do: "repeat", times: 3, steps: [{ do: "ioctl", command: "SIOCADDMULTI" }] };
    const outer = { do: "repeat", times: 2, steps: [inner, { do: "ioctl", command: "SIOCGIFMEDIA" }] };
    expect(await play(afterUp({ ...outer, expect: { ret: { EINVAL: 6, 0: 2 } } }))).to.equal(null);
    expect(await play(afterUp({ ...outer, expect: { ret: { EINVAL: 5, 0: 2 } } }))).to.include('"0 x2, EINVAL x6"');
  });

  it("leaves out only the keys that a step ignores", async () => {
    const step = { do: "ioctl", command: "SIOCADDMULTI", ignore: ["ret"] };
    expect(await play(afterUp(step))).to.equal(null);
    expect(await play(afterUp({ ...step, expect: { link: ["UP"] } }))).to.include("link[0]");
  });

  it("checks the lines and the MTU of a step with console_includes", async () => {
    const trace = loadTrace("gqi-qpl-mtu-refused");
    trace.steps.at(-1).console_includes.push("never said\n");
    trace.steps.at(-1).expect.mtu = 1;
    expect(await play(trace))
      .to.include('console_includes\n    upstream: "never said\\n"')
      .and.include("mtu\n    upstream: 1\n    port:     1300");
  });
});

describe("a trace's steps", () => {
  const transmit = { ...loadTrace("dqo-rda-tx-bad-tag").steps[2], expect: undefined };

  it("apply admin rules for one opcode in turn, oldest first", async () => {
    const rule = (status, skip) => ({ do: "admin", opcode: "SET_DRIVER_PARAMETER", status, skip });
    const setMtu = (value, mtu) => only({ do: "mtu", value }, { mtu });
    const steps = [setMtu(1000, 1000), setMtu(1100, 1000), setMtu(1200, 1200), setMtu(1300, 1200), setMtu(1400, 1400)];
    expect(await play(afterUp(rule("0xfffffff7", 1), rule("0xfffffff7", 1), ...steps))).to.equal(null);
  });

  it("replace an earlier fail rule, and clear it with a count of 0", async () => {
    const fail = (count) => ({ do: "fail", call: "bus_dmamap_load_mbuf_sg", count });
    expect(await play(afterUp(fail(9), only(transmit, { bus: [] })))).to.equal(null);
    expect(await play(afterUp(fail(9), fail(0), only(transmit, { bus: ["db 256 02000000"] })))).to.equal(null);
  });

  it("report a transmit that follows a teardown in the same repeat, and none before it", async () => {
    const repeat = { do: "repeat", times: 1, steps: [transmit, { do: "down" }, { do: "up" }, transmit] };
    const done = {
      do: "repeat",
      times: 1,
      steps: [
        { do: "tx_done", queue: 0, count: 1 },
        { do: "irq", vector: 0 },
      ],
    };
    expect(await play(afterUp(only(repeat, { freed: "" }), only(done, { freed: "1" })))).to.equal(null);
  });

  it("may probe a device that is attached", async () => {
    expect(await play(afterUp({ do: "probe", expect: { ret: "BUS_PROBE_DEFAULT", desc: "gVNIC" } }))).to.equal(null);
  });

  const impossible = [
    [{ do: "tx_done", queue: 0, count: 1 }, "there is no entry 0 among the 0 packets in flight on txq0"],
    [{ do: "release", count: 1 }, "there is no entry 0 among the 0 packets that the stack holds"],
    [{ do: "rx", queue: 5, len: 60 }, "the device has no rxq5"],
    [{ do: "rx", queue: 0, len: 60, flags: "IPV4" }, "DQO RDA has no flag IPV4"],
    [{ do: "irq", vector: 3 }, "vector 3 has no filter"],
    [{ do: "attach" }, "the driver is already attached"],
  ];
  for (const [step, why] of impossible) {
    it(`fail when ${why}`, async () => {
      expect(await play(afterUp(step))).to.equal(`steps[2] (${step.do})\n  cannot be played: ${why}`);
    });
  }
});

describe("a driver that goes wrong", () => {
  afterEach(() => sinon.restore());
  const faults = {
    "Panic: broken": () => panic("broken"),
    "Panic: deadlock": () => new SleepQueue().sleep("never"),
    "still waits": async () => {
      for (;;) await pause("poll", 1000);
    },
  };
  for (const [message, attach] of Object.entries(faults)) {
    it(`fails its trace with "${message}", and leaves the next unharmed`, async () => {
      sinon.stub(if_gve.drivers[0].driver.methods, "device_attach").callsFake(attach);
      expect(await play(afterUp()))
        .to.include("steps[0] (attach)")
        .and.include(message);
      sinon.restore();
      expect(await play(afterUp())).to.equal(null);
    });
  }
});
