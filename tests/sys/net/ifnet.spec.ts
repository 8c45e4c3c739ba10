import { expect } from "chai";
import { auditKernel, bootKernel } from "../../../sys/kern/kernel";
import { chainFromBytes, chainWithShape } from "../../../sys/kern/mbufBytes";
import { clearMessages, readMessages } from "../../../sys/kern/msgbuf";
import { scheduler } from "../../../sys/kern/scheduler";
import { ENXIO } from "../../../sys/libkern/errno";
import { BPF_MTAP, bpfListen } from "../../../sys/net/bpf";
import * as If from "../../../sys/net/if";
import { ether_ifdetach } from "../../../sys/net/if_ethersubr";
import { ifunit, interfaces } from "../../../sys/net/ifList";
import * as ifnet from "../../../sys/net/ifnet";
import { stackStandIns } from "../../../sys/net/standIns";
import { consume, FakeDriver, useFakeDrivers } from "../../support/fakeDriver";
import { arp, ping, udp } from "../../support/frames";

describe("ifnet", () => {
  const attach = useFakeDrivers();
  const tsoLimits = ({ ifp }: FakeDriver) => [ifp.if_hw_tsomax, ifp.if_hw_tsomaxsegcount, ifp.if_hw_tsomaxsegsize];

  it("attaches with an MTU of 1500, whatever the driver set, and prints its address", () => {
    const { ifp } = attach((ifp) => ifnet.if_setmtu(ifp, 8896));
    expect(ifnet.if_getmtu(ifp)).to.equal(1500);
    expect(readMessages()).to.equal("fake0: Ethernet address: 42:01:0a:80:00:02\n");
    expect(ifunit("fake0")).to.equal(ifp);
  });

  it("gets default TSO limits only if the driver set none", () => {
    expect(tsoLimits(attach((ifp) => ifnet.if_setcapabilities(ifp, If.IFCAP_TSO4)))).to.deep.equal([65518, 35, 2048]);
    expect(readMessages()).to.contain("fake0: Using defaults for TSO: 65518/35/2048\n");
    expect(tsoLimits(attach((ifp) => ifnet.if_sethwtsomax(ifp, 30000)))).to.deep.equal([30000, 0, 0]);
  });

  it("takes the lowest free index", async () => {
    const [first] = [attach(), attach()];
    await scheduler.run("detach", () => first.detach());
    attach();
    expect(interfaces().map((ifp) => `${ifp.if_xname}#${ifp.if_index}`)).to.deep.equal(["fake1#2", "fake2#1"]);
  });

  it("changes link state at once, and logs it from a task, coalesced", async () => {
    const { ifp } = attach();
    const seen: number[] = [];
    stackStandIns.onLinkStateChange = (_, state) => seen.push(state);
    clearMessages();
    for (const state of [If.LINK_STATE_UP, If.LINK_STATE_UP, If.LINK_STATE_DOWN])
      ifnet.if_link_state_change(ifp, state);
    expect([ifp.if_link_state, readMessages()]).to.deep.equal([If.LINK_STATE_DOWN, ""]);
    expect(seen).to.deep.equal([If.LINK_STATE_UP, If.LINK_STATE_DOWN]);
    await scheduler.settle();
    expect(readMessages()).to.equal("fake0: 2 link states coalesced\nfake0: link state changed to DOWN\n");
  });

  it("logs a kernel thread's change of link state before that thread goes on", async () => {
    const { ifp } = attach();
    clearMessages();
    await scheduler.run("ioctl", () => {
      ifnet.if_link_state_change(ifp, If.LINK_STATE_UP);
      ifnet.if_printf(ifp, "going on\n");
    });
    expect(readMessages()).to.equal("fake0: link state changed to UP\nfake0: going on\n");
  });

  it("flushes the driver's queues at detach, and never calls it again", async () => {
    const { ifp, calls, sent } = attach();
    ifp.if_flags |= If.IFF_UP;
    await scheduler.run("detach", () => ether_ifdetach(ifp));
    expect(ifnet.if_transmit(ifp, chainFromBytes(udp()))).to.equal(ENXIO);
    expect([calls, sent, ifp.if_flags & If.IFF_UP, interfaces()]).to.deep.equal([["qflush"], [], 0, []]);
    ifnet.if_free(ifp);
  });

  it("panics when freed while attached, used after it is freed, freed twice, or null", async () => {
    const driver = attach();
    expect(() => ifnet.if_free(driver.ifp)).to.throw("still attached");
    await scheduler.run("unloader", () => driver.detach());
    expect(() => ifnet.if_getmtu(driver.ifp)).to.throw(
      /if_getmtu: use after free of ifnet "fake0"\s+freed by unloader/,
    );
    expect(() => ifnet.if_free(driver.ifp)).to.throw("double free");
    expect(() => ifnet.if_getflags(null)).to.throw("if_getflags: the ifnet is NULL");
  });

  it("is a leak until it is freed", () => {
    const ifp = ifnet.if_alloc(If.IFT_ETHER);
    expect(auditKernel()).to.deep.equal(['leak: 1 of type "ifnet" never freed']);
    ifnet.if_free(ifp);
  });

  describe("input", () => {
    const counter = ({ ifp }: FakeDriver, which: number) => ifnet.if_getcounter(ifp, which);

    it("counts bytes, multicasts, runts and frames that nothing wants", async () => {
      const driver = attach();
      await driver.addAddress();
      const frames = [arp({ dst: "10.128.0.9" }), udp({ ipv6: true }), ping({ dstMac: "2:0:0:0:0:9" })];
      for (const frame of frames) driver.receive(frame);
      driver.receive(udp(), chainWithShape(udp(), [13, 29]));
      const counters = [If.IFCOUNTER_IBYTES, If.IFCOUNTER_IMCASTS, If.IFCOUNTER_NOPROTO, If.IFCOUNTER_IERRORS];
      expect(counters.map((which) => counter(driver, which))).to.deep.equal([42 + 62 + 98, 1, 2, 1]);
    });

    it("is dropped while the interface is down", () => {
      const driver = attach();
      driver.receive(udp());
      expect(counter(driver, If.IFCOUNTER_IBYTES)).to.equal(0);
    });

    it("must name its interface", () => {
      const m = chainFromBytes(udp());
      expect(() => ifnet.if_input(attach().ifp, m)).to.throw("rcvif is not fake0");
      consume(m);
    });

    it("can be taken over on one interface", () => {
      const [taken, other] = [attach(), attach()];
      const got: Uint8Array[] = [];
      ifnet.if_setinputfn(taken.ifp, (_, m) => got.push(consume(m).bytes));
      taken.receive(udp({ payload: "mine" }));
      other.receive(udp());
      expect(got).to.deep.equal([udp({ payload: "mine" })]);
    });

    it("goes to a stand-in that was set before the attach", () => {
      const got: Uint8Array[] = [];
      stackStandIns.if_input = (_, m) => got.push(consume(m).bytes);
      attach().receive(Uint8Array.of(1, 2, 3));
      expect(got).to.deep.equal([Uint8Array.of(1, 2, 3)]);
    });

    it("has no stand-in after a boot", () => {
      stackStandIns.if_input = () => {};
      bootKernel();
      expect(stackStandIns.if_input).to.equal(null);
    });
  });

  describe("bpf", () => {
    it("shows both directions until the listener stops", async () => {
      const driver = attach();
      await driver.addAddress();
      const seen: unknown[] = [];
      const stop = bpfListen(driver.ifp, (frame, direction) => seen.push([direction, frame]));
      driver.receive(arp());
      stop();
      driver.receive(arp());
      expect(seen).to.deep.equal([
        ["in", arp()],
        ["out", driver.frames[1]],
      ]);
    });

    it("panics on a null mbuf only if somebody listens", () => {
      const { ifp } = attach();
      BPF_MTAP(ifp, null);
      bpfListen(ifp, () => {});
      expect(() => BPF_MTAP(ifp, null)).to.throw("the mbuf is NULL");
    });
  });
});
