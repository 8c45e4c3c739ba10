import { expect } from "chai";
import { interfaceIoctl } from "../../../share/machine/bringUp";
import * as csum from "../../../sys/kern/mbufFlags";
import { EINVAL, ENXIO } from "../../../sys/libkern/errno";
import { liveObjects } from "../../../sys/libkern/ledger";
import * as net from "../../../sys/net/if";
import { IFM_ACTIVE, IFM_AUTO, IFM_AVALID, IFM_ETHER, IFM_NONE, ifmediareq } from "../../../sys/net/ifmedia";
import { ifioctl } from "../../../sys/net/ifioctl";
import { if_getcounter, if_inc_counter } from "../../../sys/net/ifnet";
import { udp } from "../../support/frames";
import { chain, sized, times } from "./packets";
import { DQO_FORMATS, FORMATS, inEach, JUMBO_MTU, loaded, running, type Vm } from "./vm";

function ioctl(vm: Vm, command: number, fields: Partial<net.ifreq> = {}) {
  return vm.machine.board.run("ioctl", () => interfaceIoctl(vm.ifp, command, fields));
}

function expectRestarts(vm: Vm, count: number) {
  vm.expectLeaves("main_stats", { interface_up_cnt: 1 + count, interface_down_cnt: count, reset_cnt: 0 });
}

async function media(vm: Vm) {
  const request = new ifmediareq("gve0");
  expect(await vm.machine.board.run("ioctl", () => ifioctl(net.SIOCGIFMEDIA, request))).to.equal(0);
  return request;
}

describe("SIOCSIFFLAGS", () => {
  it("starts and stops the queues only when IFF_UP changes", async () => {
    const vm = await running("gqi-qpl");
    await vm.sh("ifconfig gve0 up");
    await ioctl(vm, net.SIOCSIFFLAGS, { ifr_flags: vm.ifp.if_flags | net.IFF_DEBUG });
    expectRestarts(vm, 0);
    await vm.sh("ifconfig gve0 down; ifconfig gve0 down; ifconfig gve0 up");
    expectRestarts(vm, 1);
    expect(vm.ifp.if_drv_flags).to.equal(net.IFF_DRV_RUNNING);
  });

  it("starts the queues once when two programs ask at the same time", async () => {
    const vm = await loaded("gqi-qpl", { faults: { "admin-slow": {} } });
    const up = () => ioctl(vm, net.SIOCSIFFLAGS, { ifr_flags: vm.ifp.if_flags | net.IFF_UP });
    await Promise.all([up(), up()]);
    expectRestarts(vm, 0);
  });
});

describe("giving the interface an address", () => {
  it("starts the queues, once", async () => {
    const vm = await loaded("gqi-qpl");
    await vm.sh("ifconfig gve0 inet 10.128.0.2/24; ifconfig gve0 inet 10.128.0.3/24");
    expectRestarts(vm, 0);
    expect(await vm.sh("ping -c 1 10.128.0.1")).to.include("1 packets received");
  });
});

describe("SIOCSIFMTU", () => {
  inEach(FORMATS, (format) => {
    it("tells the device, and restarts the queues with their counts kept", async () => {
      const vm = await running(format);
      await vm.expectReceives(sized(100));
      expect(await ioctl(vm, net.SIOCSIFMTU, { ifr_mtu: 4000 })).to.equal(0);
      expect([vm.ifp.if_mtu, vm.device.inspect().mtu]).to.deep.equal([4000, 4000]);
      expectRestarts(vm, 1);
      await vm.expectReceives(sized(4014));
      vm.expectLeaves("rxq0", { rx_packets: 2 });
    });
  });

  it("does nothing for the MTU that the interface has", async () => {
    const vm = await running("gqi-qpl");
    await ioctl(vm, net.SIOCSIFMTU, { ifr_mtu: 1500 });
    expectRestarts(vm, 0);
  });

  it("takes from 46 to the device's largest", async () => {
    const vm = await running("gqi-qpl");
    const after = async (ifr_mtu: number) => {
      // The stack itself refuses an MTU under 72, so this goes straight to the driver.
      await vm.machine.board.run("ioctl", () => vm.ifp.if_ioctl(vm.ifp, net.SIOCSIFMTU, { ifr_mtu }));
      return vm.ifp.if_mtu;
    };
    vm.log();
    expect([await after(45), await after(JUMBO_MTU + 1)]).to.deep.equal([1500, 1500]);
    expect(vm.log().match(/Invalid new MTU setting/g)).to.have.length(2);
    expect([await after(46), await after(JUMBO_MTU)]).to.deep.equal([46, JUMBO_MTU]);
  });

  inEach(DQO_FORMATS, (format) => {
    it("refuses 7822 to 8227, where hardware LRO is slow", async () => {
      const vm = await running(format);
      const mtus = [];
      for (const ifr_mtu of [7821, 7822, 8227, 8228]) {
        await ioctl(vm, net.SIOCSIFMTU, { ifr_mtu });
        mtus.push(vm.ifp.if_mtu);
      }
      expect(mtus).to.deep.equal([7821, 7821, 7821, 8228]);
    });
  });

  for (const [title, format, tunables] of [
    ["in GQI", "gqi-qpl", []],
    ["without hardware LRO", "dqo-rda", ["disable_hw_lro"]],
    ["with 4K buffers", "dqo-rda", ["allow_4k_rx_buffers"]],
  ] as const) {
    it(`takes 8000 ${title}`, async () => {
      expect((await running(format, { tunables, ifconfig: "mtu 8000" })).ifp.if_mtu).to.equal(8000);
    });
  }
});

describe("SIOCSIFCAP", () => {
  const ASSISTS = [
    ["IFCAP_TXCSUM", csum.CSUM_TCP | csum.CSUM_UDP],
    ["IFCAP_TXCSUM_IPV6", csum.CSUM_IP6_TCP | csum.CSUM_IP6_UDP],
    ["IFCAP_TSO4", csum.CSUM_IP_TSO],
    ["IFCAP_TSO6", csum.CSUM_IP6_TSO],
    ["IFCAP_RXCSUM", 0],
    ["IFCAP_LRO", 0],
    ["IFCAP_JUMBO_MTU", 0],
  ] as const;
  const ALL = ASSISTS.reduce((bits, [name]) => bits | net[name], 0);

  it("starts with all that the driver can do, and does nothing if asked for the same", async () => {
    const vm = await running("gqi-qpl");
    expect(vm.ifp).to.include({ if_capabilities: ALL, if_capenable: ALL });
    await ioctl(vm, net.SIOCSIFCAP, { ifr_reqcap: ALL });
    expectRestarts(vm, 0);
  });

  it("restarts the queues, and offers the stack just the work that is enabled", async () => {
    const vm = await running("gqi-qpl");
    for (const [name, if_hwassist] of ASSISTS) {
      expect(await ioctl(vm, net.SIOCSIFCAP, { ifr_reqcap: net[name] })).to.equal(0);
      expect(vm.ifp, name).to.include({ if_capenable: net[name], if_hwassist });
    }
    expectRestarts(vm, ASSISTS.length);
  });

  it("sets up no LRO state while LRO is off", async () => {
    const vm = await running("gqi-qpl", { ifconfig: "-lro" });
    expect(liveObjects()).not.to.have.property("lro_ctrl");
    await vm.expectPing();
  });

  it("returns the error if the queues do not start again", async () => {
    const vm = await running("gqi-qpl");
    vm.nic.setFault("admin-fail", { opcode: "create-tx-queue" });
    expect(await ioctl(vm, net.SIOCSIFCAP, { ifr_reqcap: 0 })).to.equal(EINVAL);
  });
});

describe("the media ioctls", () => {
  it("show autoselect while there is a link, and none otherwise", async () => {
    const vm = await loaded("gqi-qpl");
    expect(await media(vm)).to.include({ ifm_status: IFM_AVALID, ifm_active: IFM_ETHER | IFM_NONE });
    expect((await media(vm)).ifm_ulist).to.deep.equal([IFM_ETHER | IFM_AUTO]);
    await vm.sh("ifconfig gve0 up");
    expect(await media(vm)).to.include({ ifm_status: IFM_AVALID | IFM_ACTIVE, ifm_active: IFM_ETHER | IFM_AUTO });
  });

  it("accept autoselect, and no other medium", async () => {
    const vm = await running("gqi-qpl");
    expect(await ioctl(vm, net.SIOCSIFMEDIA, { ifr_media: IFM_ETHER | IFM_AUTO })).to.equal(0);
    expect(await ioctl(vm, net.SIOCSIFMEDIA, { ifr_media: IFM_ETHER | IFM_NONE })).to.equal(ENXIO);
    expectRestarts(vm, 0);
  });
});

describe("any other ioctl", () => {
  it("is Ethernet's to answer", async () => {
    expect(await ioctl(await running("gqi-qpl"), net.SIOCADDMULTI)).to.equal(EINVAL);
  });
});

describe("the interface's counters", () => {
  inEach(FORMATS, (format) => {
    it("add up all queues, and leave the rest to the stack", async () => {
      const vm = await running(format, { nic: { queues: 2 } });
      vm.nic.setFault("rx-error", { count: 3 });
      await vm.receive(...times(23, (srcPort) => udp({ srcPort, payload: 58 })));
      await vm.send(...times(7, (flowid) => chain(sized(200), { flowid })));
      for (const flowid of [0, 1]) vm.transmit(chain(udp({ vlan: 5 }), { flowid }));
      if_inc_counter(vm.ifp, net.IFCOUNTER_OERRORS, 9);

      const expected = { IPACKETS: 20, IBYTES: 2000, IQDROPS: 3, OPACKETS: 7, OBYTES: 1400, OQDROPS: 2, OERRORS: 9 };
      for (const [name, count] of Object.entries(expected)) {
        expect(if_getcounter(vm.ifp, net[`IFCOUNTER_${name}`]), name).to.equal(count);
      }
    });
  });
});
