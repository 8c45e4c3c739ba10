import { expect } from "chai";
import { Refusal } from "../../../share/conformance/json";
import { parseTrace } from "../../../share/conformance/trace";
import { loadTrace } from "../../support/traces";

function expectRefusal(trace, message) {
  expect(() => parseTrace(JSON.stringify(trace))).to.throw(Refusal, message);
}

/** Every object and list within a value, itself included. */
function containers(value) {
  return typeof value === "object" ? [value, ...Object.values(value).flatMap(containers)] : [];
}

describe("reading a trace", () => {
  const base = loadTrace("gqi-qpl-probe-other-device");
  const withSteps = (...steps) => ({ ...base, steps });
  const digest = { lines: 1, first: ["a"], per: 1, crcs: ["00000000"] };
  const everything = () =>
    structuredClone(
      withSteps(
        ...["probe", "attach", "detach", "up", "down"].map((kind) => ({ do: kind })),
        { do: "mtu", value: 1, ignore: ["ret"], expect: { ret: "0", mtu: 1, media: "", desc: "", freed: "0" } },
        { do: "capabilities", value: "IFCAP_VLAN_MTU", expect: { bus: digest, link: ["UP"], console: ["a"] } },
        { do: "ioctl", command: "SIOCSIFADDR", expect: { ifnet: { flags: "0", ibytes: 0 } } },
        { do: "sysctl", name: "a", value: -1, expect: { sysctl: { a: 1, "hw.gve.queue_format": "" } } },
        {
          do: "transmit",
          header: "00",
          mbufs: [0],
          csum_flags: "0",
          tso_segsz: 1,
          flowid: 1,
          hashtype: "NONE",
          cpu: 1,
        },
        { do: "rx", queue: 0, len: 1, flags: "rsc", hash: 1, csum: 1, packet_type: 1, pick: 1, buf_id: 1 },
        { do: "tx_done", queue: 0, count: 1, pick: 1 },
        { do: "tx_fetched", queue: 0 },
        { do: "tx_completion", queue: 0, type: 1, value: 1 },
        { do: "status", value: 1 },
        { do: "linger", reads: 1 },
        { do: "admin", opcode: "GET_PTYPE_MAP", status: "hang", skip: 1 },
        { do: "fail", call: "m_get", skip: 1, count: 1, error: "EIO" },
        { do: "stack", hold: true, lro: "take" },
        { do: "release", count: 1, pick: 1 },
        { do: "repeat", times: 1, steps: [{ do: "advance", seconds: 1 }], expect: { ret: { 0: 1 } } },
        { do: "irq", vector: 0, console_includes: ["a"] },
      ),
    );

  it("accepts every step with every field", () => {
    expect(parseTrace(JSON.stringify(everything())).steps).to.have.length(22);
  });

  it("refuses an unknown field in any object", () => {
    const trace = everything();
    for (const object of containers(trace).filter((each) => !Array.isArray(each))) {
      object.surprise = true;
      expectRefusal(trace, "surprise");
      delete object.surprise;
    }
  });

  it("refuses a value of the wrong type in any place", () => {
    const trace = everything();
    for (const container of containers(trace)) {
      for (const [key, value] of Object.entries(container)) {
        for (const wrong of [null, 0.5, typeof value === "string" ? 1 : "1"]) {
          container[key] = wrong;
          expectRefusal(trace, new RegExp(`${key}\\]? must be .*, not ${JSON.stringify(wrong)}$`));
        }
        container[key] = value;
      }
    }
  });

  const nested = (depth) => (depth === 0 ? { do: "up" } : { do: "repeat", times: 1, steps: [nested(depth - 1)] });
  const refusals = [
    [{ ...base, version: 2, newField: 1 }, "version must be 1, the only one that this player knows, not 2"],
    [[], "the file must be an object, not a list"],
    [withSteps(), "steps must not be empty"],
    [withSteps({ do: "dance" }), /^steps\[0\]\.do must be one of probe, .*, not "dance"$/],
    [withSteps({ do: "constructor" }), /not "constructor"$/],
    [withSteps({ do: "mtu" }), 'steps[0] lacks the field "value"'],
    [withSteps({ do: "up", value: 1 }), 'steps[0] has the unknown field "value"'],
    [withSteps({ do: "up", expect: { ifnet: { toString: "" } } }), 'ifnet has the unknown field "toString"'],
    [withSteps({ do: "up", ignore: ["retval"] }), /ignore\[0\] must be one of ret, /],
    [withSteps({ do: "repeat", times: 1, steps: [{ do: "up", expect: {} }] }), 'unknown field "expect"'],
    [withSteps({ do: "capabilities", value: "IFCAP_LRO|IFCAP_WARP" }), /not "IFCAP_WARP"$/],
    [withSteps({ do: "transmit", header: "0", mbufs: [1] }), "header must be bytes in lower-case hex"],
    [withSteps({ do: "transmit", header: "", mbufs: [4097] }), "mbufs[0] must be an integer from 0 to 4096"],
    [withSteps({ do: "fail", call: "malloc" }), /not "malloc"$/],
    [withSteps({ do: "fail", call: "m_get", error: "EWHAT" }), "must be the name of an errno"],
    [withSteps({ do: "up", console_includes: [] }, { do: "up" }), "which only the last step may"],
    [withSteps({ do: "repeat", times: 1e15, steps: [] }), "come to more than 2000000"],
    [withSteps({ do: "advance", seconds: 1e15 }), "come to more than 2000000"],
    [withSteps(nested(33)), "repeats nest more than 32 deep"],
  ];
  for (const [trace, message] of refusals) it(`says ${message}`, () => expectRefusal(trace, message));
});
