import { expect } from "chai";
import fc from "fast-check";
import { kern_setenv } from "../../../sys/kern/kenv";
import { auditKernel } from "../../../sys/kern/kernel";
import { chainFromBytes, chainWithShape } from "../../../sys/kern/mbufBytes";
import { CSUM_DATA_VALID, CSUM_IP_CHECKED, CSUM_PSEUDO_HDR } from "../../../sys/kern/mbufFlags";
import { scheduler } from "../../../sys/kern/scheduler";
import { readSysctl, writeSysctl } from "../../../sys/kern/sysctlUser";
import { be16dec } from "../../../sys/libkern/bytes";
import { ENOMEM } from "../../../sys/libkern/errno";
import { failPoints } from "../../../sys/libkern/failPoint";
import { if_setinputfn } from "../../../sys/net/ifnet";
import { stackStandIns } from "../../../sys/net/standIns";
import { fragmentFrame } from "../../../sys/netinet/fragments";
import type { TcpFields } from "../../../sys/netinet/frameBuilder";
import { verifyIpChecksum, verifyL4Checksum } from "../../../sys/netinet/frameChecksums";
import { parseFrame } from "../../../sys/netinet/frameLayout";
import { TH_ACK, TH_CWR, TH_FIN, TH_PUSH, TH_RST, TH_SYN } from "../../../sys/netinet/tcp";
import { lro_ctrl, tcp_lro_flush_all, tcp_lro_free, tcp_lro_init, tcp_lro_rx } from "../../../sys/netinet/tcp_lro";
import { consume, type FakeDriver, inEpoch, useFakeDrivers } from "../../support/fakeDriver";
import { tcp, udp } from "../../support/frames";
import { holds } from "../../support/property";

const VERIFIED = CSUM_DATA_VALID | CSUM_PSEUDO_HDR;

describe("tcp_lro", () => {
  let driver: FakeDriver;
  let lc: lro_ctrl;
  let got: ReturnType<typeof consume>[];
  afterEach(() => tcp_lro_free(lc));
  const attach = useFakeDrivers();

  function start() {
    lc = new lro_ctrl();
    tcp_lro_init(lc);
    lc.ifp = driver.ifp;
  }

  beforeEach(() => {
    driver = attach();
    got = [];
    if_setinputfn(driver.ifp, (_, m) => got.push(consume(m)));
    start();
  });

  /** As a driver does. */
  function offer(frame: Uint8Array, csum_flags = VERIFIED, m = chainFromBytes(frame)) {
    Object.assign(m.m_pkthdr, { csum_flags, csum_data: 0xffff });
    if (inEpoch(() => tcp_lro_rx(lc, m, 0)) !== 0) driver.receive(frame, m);
  }

  function through(...frames: Uint8Array[]) {
    for (const frame of frames) offer(frame);
    inEpoch(() => tcp_lro_flush_all(lc));
    return got.splice(0).map(({ bytes }) => bytes);
  }

  const first = (fields: TcpFields = {}) => tcp({ seq: 1, payload: "abc", ...fields });
  const second = (fields: TcpFields = {}) => tcp({ seq: 4, payload: "defg", ...fields });

  for (const [name, common] of Object.entries({ IPv4: {}, IPv6: { ipv6: true }, "a VLAN": { vlan: 7 } })) {
    it(`merges over ${name} into the very packet that would have carried it all`, () => {
      const latest = { ...common, ack: 9, window: 77, timestamps: [6, 60] } as const;
      const merged = through(first({ ...common, timestamps: [5, 50] }), second({ ...latest, flags: TH_ACK | TH_PUSH }));
      expect(merged).to.deep.equal([first({ ...latest, payload: "abcdefg" })]);
    });
  }

  it("trims padding when it merges, and only then", () => {
    expect(through(first({ padTo: 60 }), second({ padTo: 60 }))).to.deep.equal([first({ payload: "abcdefg" })]);
    expect(through(first({ padTo: 60 }))).to.deep.equal([first({ padTo: 60 })]);
  });

  it("merges across the wrap of the sequence number", () => {
    const seq = 2 ** 32 - 2;
    expect(through(first({ seq }), second({ seq: 1 }))).to.deep.equal([first({ seq, payload: "abcdefg" })]);
  });

  it("absorbs a bare ACK that acknowledges more", () => {
    expect(through(first(), second({ payload: 0, ack: 5 }))).to.deep.equal([first({ ack: 5 })]);
  });

  const badHeader = second().map((byte, i) => (i === 24 ? ~byte : byte));
  const keptApart = {
    "a gap": second({ seq: 5 }),
    "a retransmission": first(),
    "a FIN": second({ flags: TH_ACK | TH_FIN }),
    "a SYN": second({ flags: TH_SYN }),
    "a RST": second({ flags: TH_ACK | TH_RST }),
    "a CWR": second({ flags: TH_ACK | TH_CWR }),
    "a segment with no ACK": second({ flags: 0 }),
    "a congestion mark": second({ tos: 3 }),
    "a duplicate ACK": second({ payload: 0 }),
    "a stale ACK": second({ payload: 0, ack: 0 }),
    "a new timestamp option": second({ timestamps: [1, 1] }),
    "a SACK option": second({ tcpOptions: [1, 1, 5, 10, 0, 0, 0, 1, 0, 0, 0, 2] }),
    "IP options": second({ ipOptions: [1] }),
    "another port": second({ srcPort: 9 }),
    "another address": second({ dst: "10.128.0.3" }),
    "another VLAN": second({ vlan: 0 }),
    "a fragment": fragmentFrame(second({ payload: 100 }), 80)[0],
    "a bad IP checksum": badHeader,
    "a truncated frame": second().slice(0, -1),
    "an IP length of 0": second({ payload: 65535 }),
    UDP: udp({ payload: 20 }),
  };
  for (const [name, frame] of Object.entries(keptApart)) {
    it(`passes on ${name} unchanged, and in order`, () => {
      expect(through(first(), frame)).to.deep.equal([first(), frame]);
    });
  }

  it("appends nothing to a FIN, nor an older timestamp to a newer", () => {
    const fin = [first({ flags: TH_ACK | TH_FIN }), second()];
    const stamped = [first({ timestamps: [9, 0] }), second({ timestamps: [8, 0] })];
    expect([through(...fin), through(...stamped)]).to.deep.equal([fin, stamped]);
  });

  it("neither merges nor marks good what the device did not verify, or found bad", () => {
    for (const flags of [0, CSUM_DATA_VALID, VERIFIED | CSUM_IP_CHECKED]) {
      offer(first());
      offer(second(), flags);
      expect(got[1].header.csum_flags).to.equal(flags);
      expect(through()).to.deep.equal([first(), second()]);
    }
  });

  it("refuses headers that are split among mbufs", () => {
    offer(first());
    offer(second(), VERIFIED, chainWithShape(second(), [40, 18]));
    expect(through()).to.deep.equal([first(), second()]);
  });

  it("stops short of 64 KiB, and counts the frames", () => {
    for (let i = 0; i < 50; i++) offer(tcp({ seq: i * 1460, payload: 1460 }));
    inEpoch(() => tcp_lro_flush_all(lc));
    expect(got.map(({ header }) => [header.lro_nsegs, header.len])).to.deep.equal([
      [44, 54 + 44 * 1460],
      [6, 54 + 6 * 1460],
    ]);
  });

  it("holds eight flows, or as many as its tunable says", () => {
    const flows = (count: number) =>
      [first, second].flatMap((make) => Array.from({ length: count }, (_, srcPort) => make({ srcPort })));
    expect([through(...flows(8)).length, through(...flows(9)).length]).to.deep.equal([8, 18]);
    tcp_lro_free(lc);
    kern_setenv("net.inet.tcp.lro.entries", "64");
    start();
    expect([readSysctl("net.inet.tcp.lro.entries"), through(...flows(64)).length]).to.deep.equal([64, 64]);
  });

  for (const name of ["net.inet.ip.forwarding", "net.inet6.ip6.forwarding"]) {
    it(`stands aside while ${name} is on`, async () => {
      expect(through(first(), second())).to.have.length(1);
      await scheduler.run("sysctl", () => writeSysctl(name, 1));
      expect(through(first(), second())).to.have.length(2);
    });
  }

  it("keeps every flow's bytes in order, under good checksums, whatever arrives", () => {
    const segment = fc.record({
      flow: fc.nat(11),
      length: fc.oneof(fc.nat(9), fc.nat(9000)),
      gap: fc.constantFrom(0, 0, 0, 0, 1),
      flags: fc.constantFrom(TH_ACK, TH_ACK, TH_ACK | TH_PUSH, TH_ACK | TH_FIN),
    });
    const streams = (frames: Uint8Array[]) => {
      const data: Record<number, string> = {};
      for (const frame of frames.map(parseFrame)) {
        expect([verifyL4Checksum(frame), verifyIpChecksum(frame) === "bad"]).to.deep.equal(["good", false]);
        const port = be16dec(frame.bytes, frame.l4);
        data[port] = (data[port] ?? "") + Buffer.from(frame.bytes).toString("latin1", frame.payload, frame.l4End);
      }
      return data;
    };
    holds(
      fc.array(segment, { maxLength: 60, size: "max" }),
      (segments) => {
        const next: Record<number, number> = {};
        const frames = segments.map(({ flow, length, gap, flags }, ack) => {
          const seq = (next[flow] ?? 0) + gap;
          next[flow] = seq + length;
          return tcp({ srcPort: flow, ipv6: flow % 2 === 1, seq, ack, flags, payload: length, padTo: 60 });
        });
        expect(streams(through(...frames))).to.deep.equal(streams(frames));
      },
      60,
    );
    expect(lc.lro_flushed).to.be.below(lc.lro_queued);
  });

  it("is a leak until freed, and then frees what it holds", () => {
    offer(first());
    expect(auditKernel()).to.include('leak: 1 of type "lro_ctrl" never freed');
  });

  it("is left empty by a failed init, and can still be flushed and freed", () => {
    tcp_lro_free(lc);
    const point = failPoints.get("tcp_lro_init");
    if (point) point.rule = () => ENOMEM;
    expect([tcp_lro_init(lc), lc.lro_cnt, through()]).to.deep.equal([ENOMEM, 0, []]);
  });

  it("gives way to stand-ins", () => {
    let flushes = 0;
    stackStandIns.tcp_lro_rx = () => 1;
    stackStandIns.tcp_lro_flush_all = () => flushes++;
    expect([through(first(), second()).length, flushes]).to.deep.equal([2, 1]);
  });
});
