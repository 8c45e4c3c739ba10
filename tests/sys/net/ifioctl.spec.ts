import { expect } from "chai";
import { scheduler } from "../../../sys/kern/scheduler";
import { EADDRNOTAVAIL, EINVAL, EIO, ENXIO } from "../../../sys/libkern/errno";
import * as If from "../../../sys/net/if";
import { ifioctl } from "../../../sys/net/ifioctl";
import { if_setcapabilities } from "../../../sys/net/ifnet";
import { formatIpv4 } from "../../../sys/netinet/addressText";
import { inetAddresses } from "../../../sys/netinet/in_var";
import { ipv4, useFakeDrivers } from "../../support/fakeDriver";
import { arp } from "../../support/frames";

describe("ifioctl", () => {
  const attach = useFakeDrivers();
  const listed = () => inetAddresses().map((ia) => `${formatIpv4(ia.ia_addr)} ${formatIpv4(ia.ia_broadaddr)}`);

  it("sets only the flags that a user may, and reads them with the driver's", async () => {
    const driver = attach();
    driver.ifp.if_drv_flags = If.IFF_DRV_OACTIVE;
    await driver.request(If.SIOCSIFFLAGS, { ifr_flags: If.IFF_UP | If.IFF_DRV_RUNNING | If.IFF_PROMISC });
    const ifr = new If.ifreq("fake0");
    await scheduler.run("ifconfig", () => ifioctl(If.SIOCGIFFLAGS, ifr));
    expect(ifr.ifr_flags).to.equal(0x8c03);
  });

  it("flushes the queues before it tells the driver of a down, and hides the driver's error", async () => {
    const driver = attach();
    driver.error = EIO;
    for (const ifr_flags of [If.IFF_UP, 0, 0]) expect(await driver.request(If.SIOCSIFFLAGS, { ifr_flags })).to.equal(0);
    expect(driver.calls).to.deep.equal([If.SIOCSIFFLAGS, "qflush", If.SIOCSIFFLAGS, If.SIOCSIFFLAGS]);
  });

  it("lets only an MTU from 72 to 65535 reach the driver", async () => {
    const driver = attach();
    const errors = [];
    for (const ifr_mtu of [71, 65536, NaN, 72, 65535]) errors.push(await driver.request(If.SIOCSIFMTU, { ifr_mtu }));
    // ether_ioctl refuses the last.
    expect(errors).to.deep.equal([EINVAL, EINVAL, EINVAL, 0, EINVAL]);
    expect([driver.calls.length, driver.ifp.if_mtu]).to.deep.equal([2, 72]);
  });

  it("refuses a capability that the driver lacks", async () => {
    const driver = attach((ifp) => if_setcapabilities(ifp, If.IFCAP_LRO));
    expect(await driver.request(If.SIOCSIFCAP, { ifr_reqcap: If.IFCAP_LRO })).to.equal(0);
    expect(await driver.request(If.SIOCSIFCAP, { ifr_reqcap: If.IFCAP_TSO4 })).to.equal(EINVAL);
    expect(driver.ifp.if_capenable).to.equal(If.IFCAP_LRO);
  });

  it("brings the interface up for an address, and announces it", async () => {
    const driver = attach();
    expect(await driver.addAddress()).to.equal(0);
    expect([driver.calls, driver.ifp.if_flags & If.IFF_UP]).to.deep.equal([[If.SIOCSIFADDR, "init"], If.IFF_UP]);
    expect(driver.frames).to.deep.equal([arp({ src: "10.128.0.2", srcMac: driver.ifp.lladdr })]);
  });

  it("keeps aliases in order, replaces an equal address, and deletes the named or the first", async () => {
    const driver = attach();
    for (const address of ["10.0.0.2", "192.168.1.2", "10.0.0.3"]) await driver.addAddress(address, 24);
    await driver.addAddress("10.0.0.2", 31);
    expect(listed()).to.deep.equal(["192.168.1.2 192.168.1.255", "10.0.0.3 10.0.0.255", "10.0.0.2 255.255.255.255"]);
    await driver.request(If.SIOCDIFADDR, { ifr_addr: ipv4("10.0.0.2") });
    await driver.request(If.SIOCDIFADDR);
    expect(await driver.request(If.SIOCDIFADDR, { ifr_addr: ipv4("10.0.0.2") })).to.equal(EADDRNOTAVAIL);
    expect(listed()).to.deep.equal(["10.0.0.3 10.0.0.255"]);
    await scheduler.run("detach", () => driver.detach());
    expect(listed()).to.deep.equal([]);
  });

  it("drops an address that the driver refuses", async () => {
    const driver = attach();
    driver.error = EIO;
    expect([await driver.addAddress(), listed()]).to.deep.equal([EIO, []]);
  });

  it("makes a detach wait for the ioctls in flight, and refuses later ones", async () => {
    const driver = attach();
    const events: string[] = [];
    const setMtu = (name: string) =>
      scheduler.spawn(name, async () => {
        const error = await ifioctl(If.SIOCSIFMTU, Object.assign(new If.ifreq("fake0"), { ifr_mtu: 1400 }));
        events.push(`${name}: ${error}`);
      });
    driver.ioctlNs = 1000;
    setMtu("first");
    await scheduler.advance(10);
    setMtu("second");
    await scheduler.advance(10);
    scheduler.spawn("detach", async () => {
      await driver.detach();
      events.push("detached");
    });
    await scheduler.advance(10);
    setMtu("late");
    await scheduler.settle();
    expect(events).to.deep.equal([`late: ${ENXIO}`, "first: 0", "second: 0", "detached"]);
  });
});
