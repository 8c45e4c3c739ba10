import { expect } from "chai";
import fc from "fast-check";
import { FAULTS } from "../../../../dev/gvnic/faultCatalogue";
import { readWholeCapture } from "../../../../share/capture/reader";
import { packetText } from "../../../../share/console/commands/packetText";
import { arp, ping, tcp, udp } from "../../../../share/machine";
import { parseFrame } from "../../../../sys/netinet/frameLayout";
import { bootConsole, lines, UP } from "../../../support/console";
import { bootMachine } from "../../../support/machine";

describe("ping", () => {
  it("shows each reply and the statistics, with the time that the device took", async () => {
    const { sh } = await bootConsole();
    await sh(`${UP}; ping -c 1 10.128.0.1; gvnic fault set tx-fetch-delay delay=210 count=1`);
    expect(await sh("ping -c 2 10.128.0.1")).to.equal(
      lines(
        "PING 10.128.0.1 (10.128.0.1): 56 data bytes",
        "64 bytes from 10.128.0.1: icmp_seq=0 ttl=64 time=0.420 ms",
        "64 bytes from 10.128.0.1: icmp_seq=1 ttl=64 time=0.210 ms",
        "",
        "--- 10.128.0.1 ping statistics ---",
        "2 packets transmitted, 2 packets received, 0.0% packet loss",
        "round-trip min/avg/max/stddev = 0.210/0.315/0.420/0.105 ms",
      ),
    );
  });

  it("gives status 2 when nobody answers", async () => {
    const { run } = await bootConsole();
    const { status, out } = await run(`${UP}; ping -t 3 10.128.0.9`);
    expect(status).to.equal(2);
    expect(out).to.match(/3 packets transmitted, 0 packets received, 100.0% packet loss\n$/);
  });

  it("fragments a large packet, unless -D forbids it", async () => {
    const { run } = await bootConsole();
    expect((await run(`${UP}; ping -c1 -s 8000 10.128.0.1`)).out).to.include("8008 bytes from");
    expect((await run("ping -Dc1 -s 8000 10.128.0.1")).err).to.equal("ping: sendto: Message too long\n");
  });
});

describe("tcpdump", () => {
  const LINES: [Uint8Array, string][] = [
    [arp(), "ARP, Request who-has 10.128.0.2 tell 10.128.0.1, length 28"],
    [ping({ id: 7, seq: 1, payload: 56 }), "IP 10.128.0.1 > 10.128.0.2: ICMP echo request, id 7, seq 1, length 64"],
    [udp({ ipv6: true, srcPort: 1, dstPort: 2, payload: 5 }), "IP6 fd00::1.1 > fd00::2.2: UDP, length 5"],
    [
      tcp({ srcPort: 1, dstPort: 2, seq: 10, ack: 3, flags: 0x18, window: 9, timestamps: [4, 5], payload: 6 }),
      "IP 10.128.0.1.1 > 10.128.0.2.2: Flags [P.], seq 10:16, ack 3, win 9, options [nop,nop,TS val 4 ecr 5], length 6",
    ],
  ];
  it("gives a frame one line", () => {
    for (const [frame, line] of LINES) expect(packetText(parseFrame(frame), false)).to.equal(line);
  });

  it("reads nothing beyond a frame that is cut short or damaged", () => {
    const damage = fc.tuple(fc.constantFrom(...LINES), fc.nat(100), fc.nat(70), fc.nat(255));
    const property = fc.property(damage, ([[frame], length, at, byte]) => {
      const bytes = frame.slice(0, length);
      bytes[at] = byte;
      expect(packetText(parseFrame(bytes), true)).to.not.match(/undefined|NaN|null/);
    });
    fc.assert(property, { seed: 1, numRuns: 1000 });
  });

  it("shows, from the background, the frames of later commands that its filter takes", async () => {
    const { run } = await bootConsole();
    const { out, err } = await run(
      `${UP}; tcpdump -ni gve0 'not (arp or dst host 10.128.0.1)' & ping -c 2 10.128.0.1 >/dev/null`,
    );
    expect(out).to.equal(
      lines(
        "00:00:00.000420 IP 10.128.0.1 > 10.128.0.2: ICMP echo reply, id 1, seq 0, length 64",
        "00:00:01.000210 IP 10.128.0.1 > 10.128.0.2: ICMP echo reply, id 1, seq 1, length 64",
      ),
    );
    expect(err).to.include("2 packets captured");
  });

  it("stops at its count, and when the interface goes", async () => {
    const { run } = await bootConsole();
    expect((await run(`${UP}; tcpdump -t -c 1 udp port 10001 & gvnic flows >/dev/null; jobs`)).out).to.equal(
      "IP 10.128.0.1.10001 > 10.128.0.2.9: UDP, length 64\n",
    );
    expect((await run("tcpdump & kldunload if_gve")).err).to.include("The interface disappeared");
    expect(await run("tcpdump portrange 1-2")).to.include({ status: 1 });
  });

  it("writes a capture that gvnic can inject again", async () => {
    const { run, disk, machine } = await bootConsole();
    await run("ifconfig gve0 up; tcpdump -w f & gvnic flows -c 3");
    const frames = machine.received("gve0");
    expect((await readWholeCapture(disk.get("f"))).records.map(({ frame }) => [...frame])).to.deep.equal(
      frames.map((frame) => [...frame]),
    );
    expect((await run("gvnic inject f")).out).to.equal("3 of 3 frames received\n");
    expect(machine.received("gve0")).to.deep.equal([...frames, ...frames]);
  });
});

describe("gvnic", () => {
  it("takes the link down, and says why frames are then lost", async () => {
    const { run } = await bootConsole();
    expect((await run(`${UP}; gvnic link down; ifconfig gve0`)).out).to.include("no carrier");
    expect(await run("gvnic flows -c 5")).to.include({
      status: 1,
      out: "0 of 5 frames received, dropped 5 link-down\n",
    });
    expect((await run("gvnic")).out)
      .to.include("link down")
      .and.include("dropped 5 link-down");
    expect((await run("gvnic link up; ping -c 1 10.128.0.1")).status).to.equal(0);
  });

  it("asks for a reset", async () => {
    const { sh } = await bootConsole();
    expect(await sh(`${UP}; gvnic reset; sysctl -n dev.gve.0.main_stats.reset_cnt`)).to.equal("1\n");
  });

  it("spreads flows over the queues, and loses none in the smallest ring", async () => {
    const { sh, machine } = await bootConsole({ profile: "tiny", queues: 2 });
    await sh("ifconfig gve0 up; gvnic flows -c 500 && gvnic flows -t -6 -p tcp -c 500");
    const counts = ["rxq0.rx_packets", "rxq1.rx_packets", "txq0.tx_packets"].map((name) =>
      Number(machine.sysctl(`dev.gve.0.${name}`)),
    );
    expect(Math.min(...counts)).to.be.above(0);
    expect(counts[0] + counts[1]).to.equal(500);
  });

  it("decodes descriptors, and names what there is if asked for something else", async () => {
    const { run } = await bootConsole({ format: "dqo-rda" });
    expect((await run("ifconfig gve0 up; gvnic flows -t -c 1; gvnic decode txq0 descriptors 1")).out).to.match(
      / 1 driver kind=DATA .* buf_size=106\n$/,
    );
    expect((await run("gvnic decode txq7")).err).to.equal(
      "gvnic: there is no queue txq7: the device has adminq, txq0, rxq0\n",
    );
  });

  it("traces the kinds of event that are asked for", async () => {
    const { sh } = await bootConsole();
    const out = await sh("kldload if_gve; gvnic trace admin & ifconfig gve0 up");
    expect(out.match(/^\S+ \S+ +\w+/gm).map((line) => line.split(/ +/).slice(1).join(" "))).to.include(
      "admin CREATE_TX_QUEUE",
    );
    expect(out).to.not.include("register ");
  });

  it("lists, sets and clears every fault of the catalogue", async () => {
    const { sh, run, device } = await bootConsole();
    const listing = await sh("gvnic fault list");
    for (const { id, name } of FAULTS) {
      expect(listing).to.include(` ${name} `);
      expect(await sh(`gvnic fault set ${name} count=2; gvnic fault`)).to.include(`${id} ${name} count=2`);
      await sh(`gvnic fault clear ${name}`);
      expect(device.faults.active()).to.deep.equal([]);
    }
    expect((await run("gvnic fault set rx-error colour=1")).err).to.include('no parameter "colour"');
  });

  it("shows violations, and forgets them on request", async () => {
    const { run, device } = await bootConsole();
    device.writeBar(0, 0, 4, 1);
    const { status, out } = await run("gvnic violations -c");
    expect([status, out.slice(0, 3)]).to.deep.equal([1, "V1:"]);
    expect(await run("gvnic violations")).to.include({ status: 0, out: "" });
  });

  it("says what is wrong with a file", async () => {
    const { run, disk, machine } = await bootConsole();
    disk.set("notes", Buffer.from("some words of text"));
    expect(await run("gvnic inject lost")).to.include({ status: 1, err: "gvnic: cannot read lost\n" });
    expect((await run("gvnic inject notes")).err).to.match(/^gvnic: notes: /);
    expect(await machine.sh("gvnic inject notes 2>&1 || true")).to.include("no files");
  });

  it("cables two NICs together", async () => {
    const { machine } = await bootMachine({}, { nics: [{ queues: 1 }, { queues: 1 }] });
    await machine.sh("ifconfig gve0 10.0.0.2/24; ifconfig gve1 10.0.0.3/24; gvnic connect gve0 1");
    expect(await machine.sh("ping -c 2 10.0.0.3 && gvnic -i gve1")).to.include("rx: 3 frames");
  });
});
