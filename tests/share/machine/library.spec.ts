import { expect } from "chai";
import * as library from "../../../share/machine";
import { arp, boot, ping, ShellError, tcp, udp } from "../../../share/machine";
import { m_gethdr } from "../../../sys/kern/mbuf";
import { rejection } from "../../support/console";

describe("the library", () => {
  const frame = udp({ payload: "hello" });

  it("exports only what it promises", () => {
    expect(Object.keys(library).sort()).to.deep.equal([
      "ConfigError",
      "ShellError",
      "arp",
      "boot",
      "ping",
      "tcp",
      "udp",
    ]);
  });

  it("makes a first test short", async () => {
    const machine = await boot({ nics: [{ format: "dqo-rda", queues: 1 }], seed: 7 });
    await machine.sh("kldload if_gve; ifconfig gve0 up");
    machine.nics[0].inject(frame); // a Uint8Array, as on the wire
    await machine.settle();
    expect(machine.sysctl("dev.gve.0.rxq0.rx_packets")).to.equal(1);
    await machine.shutdown(); // rejects on a leak or a violation
  });

  it("carries frames between two NICs that are wired together", async () => {
    const machine = await boot({
      nics: [
        { format: "gqi-qpl", queues: 1 },
        { format: "dqo-qpl", queues: 1 },
      ],
      keepFrames: true,
    });
    machine.nics[0].connect(machine.nics[1]);
    await machine.sh("ifconfig gve0 up; ifconfig gve1 up");
    expect(machine.transmit("gve0", frame)).to.equal(null);
    await machine.settle();
    expect([machine.nics[0].sent(), machine.received("gve1"), machine.received("gve0")]).to.deep.equal([
      [frame],
      [frame],
      [],
    ]);
    await machine.shutdown();
  });

  it("gives a NIC its gateway back when its peer is cabled elsewhere", async () => {
    const machine = await boot({ nics: [{ queues: 1 }, { queues: 1 }, { queues: 1 }] });
    const [first, second, third] = machine.nics;
    first.connect(second);
    first.connect(third);
    await machine.sh("ifconfig gve0 up; ifconfig gve1 10.0.0.2/24; ping -c 1 10.0.0.1");
    expect(first.counters.rx.frames).to.equal(0);
    await machine.shutdown();
  });

  it("settles only once the gateway's answers have come, in order", async () => {
    const machine = await boot({ nics: [{ queues: 1 }], rcConf: "ifconfig_gve0=up", keepFrames: true });
    for (const seq of [0, 1, 2]) {
      machine.transmit("gve0", ping({ src: "10.0.0.2", dst: "10.0.0.1", seq }));
      await machine.advance(0.00005);
    }
    expect(machine.received("gve0")).to.deep.equal([]);
    await machine.settle();
    expect(machine.received("gve0").map((reply) => reply[41])).to.deep.equal([0, 1, 2]);
    await machine.shutdown();
  });

  it("may be shut down by a test and again by its hook, and keeps its frames", async () => {
    const machine = await boot({ nics: [{ queues: 1 }], rcConf: "ifconfig_gve0=up", keepFrames: true });
    machine.nics[0].inject(frame);
    await machine.shutdown();
    await machine.shutdown();
    expect(machine.received("gve0")).to.deep.equal([frame]);
    expect(() => machine.received("gve1")).to.throw(RangeError, "interface gve1 does not exist");
  });

  it("builds no frame from a field that is misspelt or does not fit, and sends text as UTF-8", () => {
    expect(() => udp({ port: 53 } as never)).to.throw(TypeError, 'udp() has no option "port"');
    expect(() => arp({ payload: 1 } as never)).to.throw(TypeError, 'arp() has no option "payload"');
    expect(() => tcp({ dstPort: 70000 })).to.throw(RangeError, "dstPort must be a whole number from 0 to 65535");
    expect(() => tcp({ flags: "S" } as never)).to.throw(TypeError, "flags must be a number");
    expect(() => ping({ payload: -1 })).to.throw(RangeError, "payload must be");
    expect(() => udp({ payload: {} } as never)).to.throw(TypeError, "payload must be a Uint8Array");
    expect(Buffer.from(udp({ payload: "5 €" }).subarray(42)).toString()).to.equal("5 €");
  });

  it("keeps apart the output and the status of calls that overlap", async () => {
    const machine = await boot({ nics: [{ queues: 2 }], rcConf: 'ifconfig_gve0="10.128.0.2/20"' });
    const outputs = await Promise.all([
      machine.sh("false; sleep 1; sysctl -n dev.gve.0.num_tx_queues=1"),
      machine.sh("false || echo $?; ifconfig gve0 mtu 1400"),
      machine.sh("ping -c 5 10.128.0.1 | grep -c transmitted"),
    ]);
    expect(outputs).to.deep.equal(["2 -> 1\n", "1\n", "1\n"]);
    await machine.shutdown();
  });

  it("repeats a run from its seed", async () => {
    const trace = async (seed) => {
      const machine = await boot({ nics: [{ format: "dqo-rda", queues: 2 }], seed });
      return machine.sh("gvnic fault set tx-reorder; ifconfig gve0 up; gvnic trace & gvnic flows -t -c 20");
    };
    const first = await trace(5);
    expect(await trace(5)).to.equal(first);
    expect(await trace(6)).to.not.equal(first);
  });

  it("refuses a misspelt or misshapen option, and keeps the machine that is alive", async () => {
    const machine = await boot();
    const cases = [
      [{ format: "dqo-rda" }, 'boot() has no option "format": use nics, seed'],
      [{ nics: [{}, { queue: 1 }] }, 'nics[1] has no option "queue"'],
      [{ nics: 2 }, "nics must be a list"],
      [{ nics: ["dqo-rda"] }, "nics[0] takes an object"],
      [{ nics: [{ format: "dqo" }] }, 'unknown format "dqo"'],
      [{ checks: "no" }, "checks must be a boolean"],
      [{ nics: [{ format: 3 }] }, "nics[0]: format must be a string"],
      [{ seed: -1 }, "seed must be"],
      [{ rcConf: 1 }, "rcConf must be the file's text or its bytes"],
    ] as const;
    for (const [options, message] of cases)
      expect((await rejection(boot(options as never))).message).to.include(message);
    await machine.shutdown();
  });

  it("rejects a command that fails with its status and output, the seed and the console", async () => {
    const machine = await boot({ seed: 9 });
    const error = await rejection(machine.sh("kldload if_gve; sysctl dev.gve.0.tx_ring_size=3"));
    expect(error).to.be.instanceOf(ShellError).and.include({ status: 1, stdout: "dev.gve.0.tx_ring_size: 1024\n" });
    expect(error.message).to.match(/Invalid argument\nseed 9;[^]*must be a power of 2/);
  });

  it("explains a panic in a synchronous call, and is dead afterwards", async () => {
    const machine = await boot({ nics: [{ format: "dqo-rda", queues: 1 }], seed: 3 });
    await machine.sh("ifconfig gve0 up; sysctl debug.fail_point.bus_dmamap_load_mbuf_sg=panic");
    expect(() => machine.transmit("gve0", frame)).to.throw(/panicking\nseed 3; the console's last lines:\n/);
    expect((await rejection(machine.settle())).message).to.include("panicking");
  });

  it("rejects a shutdown that finds a leak", async () => {
    const machine = await boot();
    m_gethdr(1, 1);
    expect((await rejection(machine.shutdown())).message).to.match(
      /^leak: 1 of type "mbuf".*\nseed 1 \(with recordPlaces/,
    );
  });

  it("says what is wrong with a call", async () => {
    const machine = await boot();
    expect(() => machine.received("gve0")).to.throw("keepFrames");
    expect(() => machine.sysctl("dev.gve.0.nothing")).to.throw("'dev.gve.0.nothing' is unknown");
    expect(() => machine.transmit("gve0", frame)).to.throw("interface gve0 does not exist");
    expect(() => machine.nics[0].connect(machine.nics[0])).to.throw("two NICs");
    expect(() => machine.nics[0].setLink("down" as never)).to.throw("true or false");
    expect(() => machine.transmit("gve0", frame, { mss: 1000 })).to.throw("mss needs offload");
    expect(() => machine.transmit("gve0", frame, { tso: true } as never)).to.throw('no option "tso"');
    expect(() => machine.transmit("gve0", new Uint8Array(2 ** 20))).to.throw("at most 263168 bytes");
    await boot();
    expect(() => machine.nics[0].inject(frame)).to.throw("this machine is gone");
    expect((await rejection(machine.shutdown())).message).to.include("this machine is gone");
  });
});
