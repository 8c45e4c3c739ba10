import { expect } from "chai";
import { GVE_RAW_ADDRESSING_QPL_ID } from "../../../dev/gve/gve_adminq_h";
import { GVE_TXD_SEG } from "../../../dev/gve/gve_desc";
import { interfaceIoctl } from "../../../share/machine/bringUp";
import { bootverbose, readMessages } from "../../../sys/kern/msgbuf";
import { IFCAP_LRO, IFF_UP, LINK_STATE_UP, SIOCSIFCAP } from "../../../sys/net/if";
import { tcp, udp } from "../../support/frames";
import { DQO_FORMATS, failCalls, Rig, RX_RING, TX_RING } from "./deviations/rig";

/** The admin commands from now on. */
function recordCommands(rig: Rig) {
  const commands: { name: string; args: Record<string, number | string> }[] = [];
  rig.device.onTrace((event) => {
    if (event.kind === "admin") commands.push({ name: event.name, args: Object.fromEntries(event.args) });
  });
  return commands;
}

describe("gve keeps upstream's quirks", () => {
  it("initial-mtu-overwritten: the MTU starts at 1500, even above the device's limit", async () => {
    const rig = await Rig.boot({ mtu: 1460 });
    bootverbose.value = true;
    await rig.load();
    expect(readMessages()).to.include("Setting initial MTU to 1460");
    expect(rig.ifp.if_mtu).to.equal(1500);
  });

  it("mtu-error-ignored: SIOCSIFMTU succeeds when the driver or the device refuses", async () => {
    const rig = await Rig.up();
    expect(await rig.setMtu(9000)).to.equal(0);
    rig.nic.setFault("admin-fail", { opcode: "SET_DRIVER_PARAMETER" });
    expect(await rig.setMtu(1400)).to.equal(0);
    expect(readMessages()).to.include("Invalid new MTU setting").and.include("Failed to set MTU to 1400");
    expect(rig.ifp.if_mtu).to.equal(1500);
  });

  for (const [leaf, size] of Object.entries({ rx_ring_size: RX_RING, tx_ring_size: TX_RING })) {
    it(`resize-revert-reports-success: writing ${leaf} succeeds when the old size is back`, async () => {
      const rig = await Rig.up();
      failCalls("bus_dmamem_alloc");
      expect(await rig.write(leaf, 2 * size)).to.equal(0);
      expect(rig.read(leaf)).to.equal(size);
    });
  }

  describe("down-interface-brought-up: an interface that is down starts running after", () => {
    const events = {
      "a reset": (rig: Rig) => rig.reset(),
      "a new MTU": (rig: Rig) => rig.setMtu(1400),
      "new capabilities": (rig: Rig) =>
        rig.call(() => interfaceIoctl(rig.ifp, SIOCSIFCAP, { ifr_reqcap: rig.ifp.if_capenable & ~IFCAP_LRO })),
      "fewer receive queues": (rig: Rig) => rig.write("num_rx_queues", 1),
      "fewer transmit queues": (rig: Rig) => rig.write("num_tx_queues", 1),
      "a new ring size": (rig: Rig) => rig.write("tx_ring_size", 2 * TX_RING),
    };
    for (const [name, happen] of Object.entries(events)) {
      it(name, async () => {
        const rig = await Rig.boot({ queues: 2 });
        await rig.load();
        expect(rig.isRunning).to.equal(false);
        await happen(rig);
        expect([rig.isRunning, rig.ifp.if_flags & IFF_UP]).to.deep.equal([true, 0]);
      });
    }
  });

  it("resources-flag-lost: detach deconfigures the device only if there has been no reset", async () => {
    for (const resets of [false, true]) {
      const rig = await Rig.up();
      if (resets) await rig.reset();
      const commands = recordCommands(rig);
      await rig.detach();
      expect(commands.some(({ name }) => name === "DECONFIGURE_DEVICE_RESOURCES")).to.equal(!resets);
    }
  });

  for (const format of DQO_FORMATS) {
    for (const [fault, message] of [
      ["tx-bad-tag", "Invalid TX completion tag"],
      ["tx-stale-tag", "No pending data completion"],
    ] as const) {
      it(`bad-tag-counted: the completion of ${fault} counts as a packet (${format})`, async () => {
        const rig = await Rig.up({ format });
        rig.nic.setFault(fault);
        await rig.send(udp());
        expect(readMessages()).to.include(message);
        expect(rig.read("txq0.tx_packets")).to.equal(2);
      });
    }
  }

  it("enomem-waits-for-transmit: a packet that could not be mapped goes only with the next", async () => {
    const rig = await Rig.up({ format: "dqo-rda" });
    const frames = [udp({ payload: "first" }), udp({ payload: "second" })];
    failCalls("bus_dmamap_load_mbuf_sg");
    await rig.send(frames[0]);
    await rig.machine.advance(60);
    expect(rig.nic.sent()).to.deep.equal([]);
    await rig.send(frames[1]);
    expect(rig.nic.sent()).to.deep.equal(frames);
  });

  it("counts-survive-restart: a reset leaves DQO's transmit counts, and one of the admin queue's", async () => {
    const rig = await Rig.up({ format: "dqo-rda" });
    await rig.expectTraffic();
    await rig.reset();
    const counts = {
      "txq0.tx_posted_desc": 2,
      "txq0.tx_completed_desc": 1,
      "adminq_stats.adminq_verify_driver_compatibility_cnt": 1,
      "rxq0.rx_completed_desc": 0,
      "adminq_stats.adminq_describe_device_cnt": 0,
    };
    for (const [leaf, count] of Object.entries(counts)) expect(rig.read(leaf), leaf).to.equal(count);
  });

  it("link-assumed-up: an up reports a link that the device does not have", async () => {
    const rig = await Rig.boot();
    rig.nic.setLink(false);
    await rig.load();
    await rig.setUp(true);
    expect(rig.ifp.if_link_state).to.equal(LINK_STATE_UP);
  });

  it("qpl-id-unused: DQO QPL registers page lists, and names none of them for its queues", async () => {
    const rig = await Rig.boot({ format: "dqo-qpl" });
    await rig.load();
    const commands = recordCommands(rig);
    await rig.setUp(true);
    const ids = commands.filter(({ name }) => name.startsWith("CREATE")).map(({ args }) => args.page_list_id);
    expect(rig.device.inspect().pageLists).to.have.length(2);
    expect(ids).to.deep.equal([GVE_RAW_ADDRESSING_QPL_ID, GVE_RAW_ADDRESSING_QPL_ID]);
  });

  it("stale-segment-fields: a GQI segment descriptor keeps the MSS of the slot's last packet", async () => {
    const rig = await Rig.up({ format: "gqi-qpl" });
    rig.machine.transmit("gve0", tcp({ payload: 2000 }), { offload: true, mss: 1000 });
    // Each packet takes two slots, so the last of these reuses the first two.
    for (let i = 0; i < TX_RING / 2; i++) await rig.send(udp({ payload: 10 }));
    const { type_flags, seg_len, mss } = rig.priv.tx[0].desc_ring.at(1).seg;
    expect({ type_flags, seg_len, mss }).to.deep.equal({ type_flags: GVE_TXD_SEG, seg_len: 10, mss: 1000 });
  });
});
