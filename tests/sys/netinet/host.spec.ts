import { expect } from "chai";
import { readMessages } from "../../../sys/kern/msgbuf";
import { NS_PER_SECOND, scheduler } from "../../../sys/kern/scheduler";
import { EADDRNOTAVAIL, EHOSTDOWN, EHOSTUNREACH, EMSGSIZE, ENETDOWN, ENOBUFS } from "../../../sys/libkern/errno";
import { SIOCSIFFLAGS } from "../../../sys/net/if";
import type { Echo } from "../../../sys/netinet/echo";
import { fragmentFrame } from "../../../sys/netinet/fragments";
import { Gateway } from "../../../sys/netinet/gateway";
import { inetAddresses } from "../../../sys/netinet/in_var";
import { type EchoRequest, MAX_ECHO_SIZE, onEchoReply, sendEchoRequest } from "../../../sys/netinet/ip_icmp";
import { ipstat } from "../../../sys/netinet/ip_input";
import { type FakeDriver, ipv4, useFakeDrivers } from "../../support/fakeDriver";
import { arp, ping, udp } from "../../support/frames";

const OUTWARD = { src: "10.128.0.2", dst: "10.128.0.1", srcMac: "42:01:0a:80:00:02", dstMac: "42:01:0a:80:00:01" };

describe("the IPv4 host", () => {
  const attach = useFakeDrivers();
  let driver: FakeDriver;
  let replies: Echo[];

  beforeEach(async () => {
    driver = attach();
    const gateway = new Gateway((frame) => driver.receive(frame));
    driver.wire = (frame) => gateway.receive(frame);
    await driver.addAddress();
    driver.sent.length = 0;
    replies = [];
    onEchoReply((reply) => replies.push(reply));
  });

  const send = (dst: string, fields: Partial<EchoRequest> = {}) =>
    sendEchoRequest({ dst: ipv4(dst), id: 7, seq: 0, size: 56, ...fields });
  const lengths = () => driver.frames.map(({ length }) => length);

  it("holds a ping while ARP asks, asks only once, and counts packets by address", async () => {
    for (let seq = 0; seq < 3; seq++) {
      expect(send("10.128.0.1", { seq })).to.equal(0);
      await scheduler.settle();
    }
    expect(lengths()).to.deep.equal([42, 98, 98, 98]);
    expect(driver.frames[1]).to.deep.equal(ping({ ...OUTWARD, id: 7 }));
    expect(replies[2]).to.include({ src: ipv4("10.128.0.1"), id: 7, seq: 2, ttl: 64 });
    expect(inetAddresses()[0]).to.include({ ifa_ipackets: 3, ifa_ibytes: 252, ifa_opackets: 3, ifa_obytes: 252 });
  });

  for (const [size, frames] of [
    [0, 1],
    [1472, 1],
    [1473, 2],
    [9000, 7],
    [MAX_ECHO_SIZE, 45],
  ]) {
    it(`pings with ${size} bytes in ${frames} frame(s) each way`, async () => {
      send("10.128.0.1", { size });
      await scheduler.settle();
      expect([driver.sent.length - 1, ipstat.ips_total]).to.deep.equal([frames, frames]);
      expect(Math.max(...lengths())).to.be.at.most(1514);
      expect(replies).to.have.length(1);
      expect(Buffer.compare(replies[0].payload, ping({ payload: size }).subarray(42))).to.equal(0);
    });
  }

  it("says why a send fails", async () => {
    expect(send("10.128.0.1", { size: 1472, dontFragment: true })).to.equal(0);
    await scheduler.settle();
    expect(send("10.128.0.1", { size: 1473, dontFragment: true })).to.equal(EMSGSIZE);
    expect(send("10.128.0.1", { size: MAX_ECHO_SIZE + 1 })).to.equal(EMSGSIZE);
    expect(send("192.0.2.1")).to.equal(EHOSTUNREACH);
    expect(send("10.128.0.1", { src: ipv4("10.128.0.9") })).to.equal(EADDRNOTAVAIL);
    driver.error = ENOBUFS;
    expect(send("10.128.0.1")).to.equal(ENOBUFS);
    await driver.request(SIOCSIFFLAGS);
    expect(send("10.128.0.1")).to.equal(ENETDOWN);
  });

  it("asks for a silent neighbour once a second, calls it down after five tries, and forgets that later", async () => {
    const errors = [];
    for (let second = 0; second < 6; second++) {
      errors.push(send("10.128.0.9"));
      send("10.128.0.9");
      await scheduler.advance(NS_PER_SECOND);
    }
    expect([errors, driver.sent.length]).to.deep.equal([[0, 0, 0, 0, 0, EHOSTDOWN], 6]);
    await scheduler.advance(20 * NS_PER_SECOND);
    expect(send("10.128.0.9")).to.equal(0);
  });

  it("answers ARP for its own address only, and learns the asker", () => {
    for (const frame of [arp({ dst: "10.128.0.3" }), arp(), ping({ seq: 4 })]) driver.receive(frame);
    expect(driver.frames).to.deep.equal([arp({ ...OUTWARD, reply: true }), ping({ ...OUTWARD, reply: true, seq: 4 })]);
  });

  it("reports another machine that uses its address", () => {
    driver.receive(arp({ src: "10.128.0.2" }));
    expect(readMessages()).to.contain("arp: 42:01:0a:80:00:01 is using my IP address 10.128.0.2 on fake0!\n");
  });

  it("counts and frees what it cannot answer", () => {
    const spoiled = (at: number) => ping().map((byte, i) => (i === at ? ~byte : byte));
    const frames = [
      udp(),
      ping({ dst: "10.128.0.3" }),
      ping().slice(0, 50),
      ping().slice(0, 20),
      spoiled(24),
      spoiled(60),
    ];
    for (const frame of frames) driver.receive(frame);
    expect(ipstat).to.include({ ips_total: 6, ips_noproto: 1, ips_cantforward: 1, ips_tooshort: 2, ips_badsum: 1 });
    expect(driver.frames).to.deep.equal([]);
  });

  it("joins fragments in any order, but not after half a minute", async () => {
    const [a, b, c] = fragmentFrame(ping({ reply: true, payload: 4000 }), 1500);
    for (const fragment of [c, a, a, b]) driver.receive(fragment);
    expect(replies).to.have.length(1);
    for (const fragment of [a, b]) driver.receive(fragment);
    await scheduler.advance(31 * NS_PER_SECOND);
    driver.receive(c);
    expect(replies).to.have.length(1);
  });

  it("loops back a ping to itself", async () => {
    for (const address of ["10.128.0.2", "127.0.0.1"]) send(address);
    await scheduler.settle();
    expect([replies.length, driver.sent.length]).to.deep.equal([2, 0]);
  });

  it("crosses the wire to another of its interfaces on the same subnet", async () => {
    const other = attach();
    driver.wire = (frame) => other.receive(frame);
    other.wire = (frame) => driver.receive(frame);
    await other.addAddress("10.128.0.3");
    send("10.128.0.3");
    await scheduler.settle();
    expect(replies.map(({ src, dst }) => [src, dst])).to.deep.equal([[ipv4("10.128.0.3"), ipv4("10.128.0.2")]]);
    expect([lengths(), other.frames.map(({ length }) => length)]).to.deep.equal([
      [42, 98],
      [42, 42, 98],
    ]);
  });

  it("routes by the longest prefix", async () => {
    const other = attach();
    await other.addAddress("10.128.1.2", 24);
    send("10.128.1.1");
    expect([driver.sent.length, other.sent.length]).to.deep.equal([0, 2]);
  });
});
