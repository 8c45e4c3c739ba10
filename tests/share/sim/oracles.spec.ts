/** Each of the simulation's rules can fail: here the driver, or the device behind its back, is made to break it. */

import { expect } from "chai";
import { gve_priv } from "../../../dev/gve/gve";
import { gve_schedule_reset } from "../../../dev/gve/gve_main";
import { runScenario, shrink } from "../../../share/sim/run";
import type { Burst, Setup, Step } from "../../../share/sim/scenario";
import { World } from "../../../share/sim/world";
import { counter_u64_add } from "../../../sys/kern/counter";
import { device_get_softc } from "../../../sys/kern/device";
import { allocateMbuf, m_freem, M_PKTHDR, type mbuf } from "../../../sys/kern/mbuf";
import { copyPacket } from "../../../sys/kern/mbufChain";
import { CSUM_DATA_VALID } from "../../../sys/kern/mbufFlags";
import { IFF_DRV_RUNNING } from "../../../sys/net/if";
import { stackStandIns } from "../../../sys/net/standIns";
import { writeMemory } from "../../../sys/vm/access";

const setup: Setup = { seed: 1, device: { format: "dqo-rda", queues: 1, rxRingSize: 64, txRingSize: 256 } };
const burst: Burst = { count: 4, kind: "udp", size: 1000, flows: 1, seed: 1 };
const send: Step = { do: "send", ...burst };
const receive: Step = { do: "receive", ...burst };
const wait: Step = { do: "wait", microseconds: 1000 };

type Pass = (m: mbuf) => void;

async function running() {
  const world = await World.boot(setup);
  await world.take([{ do: "check" }]);
  const { ifp, device, dev } = world.port;
  const priv = device_get_softc(dev, gve_priv);
  const verdict = (...steps: Step[]) =>
    world
      .take(steps)
      .then(() => world.finish())
      .then(
        () => "nothing wrong",
        (error) => error.message,
      );
  const tamper = {
    send(meddle: (m: mbuf, pass: Pass) => void) {
      const transmit = ifp.if_transmit;
      ifp.if_transmit = (_ifp, m) => (meddle(m, (packet) => transmit(ifp, packet)), 0);
    },
    receive(meddle: (m: mbuf, pass: Pass) => void) {
      const input = stackStandIns.if_input;
      stackStandIns.if_input = (_ifp, m) => meddle(m, (packet) => input(ifp, packet));
    },
  };
  return { world, ifp, device, priv, verdict, tamper };
}

function flipLastByte(m: mbuf) {
  writeMemory(m.m_data + m.m_len - 1, Uint8Array.of(0x5a), 0, 1);
}

describe("the simulation's rules", () => {
  it("pass a driver that nobody meddles with", async () => {
    expect(await (await running()).verdict(send, receive)).to.equal("nothing wrong");
  });

  for (const step of [send, receive]) {
    const direction = step.do === "send" ? "send" : "receive";
    let kept: mbuf | null = null;
    const meddling: [string, RegExp, (m: mbuf, pass: Pass) => void][] = [
      ["lost", /20 packets never reached/, (m) => m_freem(m)],
      ["corrupted", /corrupted/, (m, pass) => (flipLastByte(m), pass(m))],
      ["repeated", /once too often/, (m, pass) => (pass(copyPacket(m)), pass(m))],
      ["overtaken", /out of order/, (m, pass) => (kept === null ? (kept = m) : (pass(m), pass(kept), (kept = null)))],
    ];
    for (const [what, finding, meddle] of meddling) {
      it(`catch a packet that is ${what} on ${direction}`, async () => {
        const { verdict, tamper } = await running();
        kept = null;
        tamper[direction](meddle);
        expect(await verdict({ ...step, count: 20 })).to.match(finding);
      });
    }
  }

  it("catch corruption inside segments that were merged", async () => {
    const { verdict, tamper } = await running();
    tamper.receive((m, pass) => (m.m_next !== null && flipLastByte(m.m_next), pass(m)));
    expect(await verdict({ ...receive, kind: "run", size: 20_000 })).to.match(/corrupted/);
  });

  it("catch a packet that changes while the stack holds it", async () => {
    const { world, verdict, tamper } = await running();
    tamper.receive((m, pass) => (pass(m), world.traffic.inbound.toHold > 0 && flipLastByte(m)));
    expect(await verdict({ do: "hold", count: 2 }, wait, receive)).to.match(/changed while the stack held it/);
  });

  it("catch a bad checksum that is marked good", async () => {
    const { verdict, tamper } = await running();
    tamper.receive((m, pass) => ((m.m_pkthdr.csum_flags |= CSUM_DATA_VALID), pass(m)));
    expect(await verdict({ ...receive, kind: "bad-checksum" })).to.match(/bad checksum marked good/);
  });

  it("let one fault excuse one loss, and no more", async () => {
    const { verdict, device } = await running();
    device.faults.set("rx-error");
    expect(await verdict(receive)).to.equal("nothing wrong");

    const second = await running();
    second.device.faults.set("rx-error");
    second.tamper.receive((m) => m_freem(m));
    expect(await second.verdict(receive)).to.match(/4 packets never reached the stack, and faults explain 1/);
  });

  it("catch a counter that is one too high", async () => {
    const { verdict, priv } = await running();
    counter_u64_add(priv.rx[0].stats.rbytes, 1);
    expect(await verdict()).to.match(/ibytes rose by 1, not by 0/);
  });

  it("catch a reset with no cause", async () => {
    const { verdict, priv, tamper } = await running();
    tamper.receive((m, pass) => (gve_schedule_reset(priv), pass(m)));
    expect(await verdict(receive)).to.match(/a reset with no cause/);
  });

  it("catch a stall that the transmit timeout would cure", async () => {
    const { verdict, priv } = await running();
    priv.tx[0].com.cleanup_task.call = () => {};
    expect(await verdict(send)).to.match(/a transmit timeout with no cause/);
  });

  it("catch an interface that stops running", async () => {
    const { verdict, ifp } = await running();
    ifp.if_drv_flags &= ~IFF_DRV_RUNNING;
    expect(await verdict()).to.match(/up but not running/);
  });

  for (const [name, finding] of [
    ["reset-request", /needed a reset, and got none/],
    ["link-flap", /missed that the link is down/],
  ] as const) {
    it(`catch a driver that is deaf to ${name}`, async () => {
      const { verdict, priv } = await running();
      priv.service_task.call = () => {};
      expect(await verdict({ do: "fault", name }, wait)).to.match(finding);
    });
  }

  it("catch a leak, and a violation", async () => {
    const { verdict } = await running();
    allocateMbuf(M_PKTHDR);
    expect(await verdict()).to.match(/leak: 1 of type "mbuf"/);
    const second = await running();
    second.priv.tx[0].com.db_offset = 4000;
    expect(await second.verdict(send)).to.match(/device violation V1/);
  });
});

describe("shrinking", () => {
  it("leaves only the steps that the failure needs, at their simplest", async () => {
    const corrupt: Step = { do: "fault", name: "rx-corrupt" };
    const noise: Step[] = [send, { do: "mtu", value: 4000 }, { do: "check" }, { do: "hold", count: 3 }, wait];
    const scenario = { setup, steps: [...noise, { ...corrupt, after: 2 }, wait, send, receive, ...noise] };
    const { problem } = await runScenario(scenario);
    expect(problem).to.match(/corrupted/);

    const steps = await shrink(scenario, problem);
    expect(steps).to.include.deep.members([corrupt, { ...receive, count: 1 }]);
    expect(steps).to.have.length.below(5);
    expect((await runScenario({ setup, steps })).problem).to.match(/corrupted/);
  });
});
