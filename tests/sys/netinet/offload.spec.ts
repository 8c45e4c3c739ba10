import { expect } from "chai";
import fc from "fast-check";
import * as Flags from "../../../sys/kern/mbufFlags";
import { be16dec, be16enc, be32dec } from "../../../sys/libkern/bytes";
import { sumBytes } from "../../../sys/libkern/checksum";
import { EMSGSIZE, ENOBUFS } from "../../../sys/libkern/errno";
import { fragmentFrame } from "../../../sys/netinet/fragments";
import { verifyIpChecksum } from "../../../sys/netinet/frameChecksums";
import { parseFrame } from "../../../sys/netinet/frameLayout";
import { IPPROTO_DSTOPTS, IPPROTO_HOPOPTS } from "../../../sys/netinet/in";
import { MAX_OFFLOAD_FRAME, OffloadSender } from "../../../sys/netinet/offload";
import { TH_ACK, TH_CWR, TH_FIN, TH_PUSH } from "../../../sys/netinet/tcp";
import { type FakeDriver, useFakeDrivers } from "../../support/fakeDriver";
import { arp, ping, tcp, udp } from "../../support/frames";
import { holds } from "../../support/property";

const CHECKSUMS = Flags.CSUM_IP_TCP | Flags.CSUM_IP_UDP | Flags.CSUM_IP6_TCP | Flags.CSUM_IP6_UDP;

describe("OffloadSender", () => {
  const attach = useFakeDrivers();
  let driver: FakeDriver;
  let sender: OffloadSender;

  beforeEach(() => {
    driver = attach((ifp) => (ifp.if_hwassist = CHECKSUMS | Flags.CSUM_TSO));
    sender = new OffloadSender(driver.ifp);
  });

  /** What the driver was given, with the checksum finished as a device would. */
  function send(frame: Uint8Array) {
    const before = frame.slice();
    expect(sender.send(frame)).to.equal(0);
    expect(Buffer.compare(frame, before)).to.equal(0);
    return driver.sent.splice(0).map(({ bytes, header, shape }) => {
      const { l4 } = parseFrame(bytes);
      const offloaded = (header.csum_flags & CHECKSUMS) !== 0;
      if (offloaded) be16enc(bytes, l4 + header.csum_data, ~sumBytes(bytes, l4, bytes.length - l4));
      return { bytes, header, shape };
    });
  }
  const outcome = (frame: Uint8Array) => send(frame).map(({ bytes, header }) => [header.csum_flags, bytes]);

  it("leaves a seed that a device finishes into the right checksum", () => {
    const frames = [false, true].flatMap((ipv6) => [tcp, udp].map((make) => make({ ipv6, payload: 3, padTo: 60 })));
    const flags = [Flags.CSUM_IP_TCP, Flags.CSUM_IP_UDP, Flags.CSUM_IP6_TCP, Flags.CSUM_IP6_UDP];
    expect(frames.flatMap(outcome)).to.deep.equal(frames.map((frame, i) => [flags[i], frame]));
  });

  it("sums in software what the device cannot", () => {
    const trailed = udp({ padTo: 60 }).fill(7, 50);
    const extended = tcp({ ipv6: true, extensions: [IPPROTO_DSTOPTS] });
    for (const frame of [trailed, extended]) expect(outcome(frame)).to.deep.equal([[0, frame]]);
    driver.ifp.if_hwassist = 0;
    expect(outcome(tcp().fill(0, 50, 52))).to.deep.equal([[0, tcp()]]);
  });

  it("sends other frames as they are", () => {
    const fragments = fragmentFrame(udp({ payload: 100 }), 100);
    for (const frame of [arp(), ping(), tcp({ vlan: 1 }), tcp().slice(0, -1), udp().fill(0, 40), ...fragments]) {
      expect(outcome(frame)).to.deep.equal([[0, frame]]);
    }
  });

  it("segments in software without TSO, with CWR on the first and FIN and PSH on the last", () => {
    driver.ifp.if_hwassist = CHECKSUMS;
    sender.mss = 2;
    const frame = tcp({ seq: 2 ** 32 - 1, flags: TH_ACK | TH_CWR | TH_FIN | TH_PUSH, payload: "abcde" });
    expect(send(frame).map(({ bytes }) => bytes)).to.deep.equal([
      tcp({ ipId: 0, seq: 2 ** 32 - 1, flags: TH_ACK | TH_CWR, payload: "ab" }),
      tcp({ ipId: 1, seq: 1, payload: "cd" }),
      tcp({ ipId: 2, seq: 3, flags: TH_ACK | TH_FIN | TH_PUSH, payload: "e" }),
    ]);
  });

  it("cuts any TCP frame into TSO packets within the interface's limits", () => {
    const cases = fc.record({
      ipv6: fc.boolean(),
      length: fc.oneof(fc.integer({ min: 1, max: 5000 }), fc.integer({ min: 60000, max: 256 * 1024 })),
      mss: fc.integer({ min: 216, max: 1428 }),
      limits: fc.constantFrom([65518, 35, 2048], [65535, 10, 16383], [20000, 0, 0]),
    });
    holds(
      cases,
      ({ ipv6, length, mss, limits: [max, count, size] }) => {
        Object.assign(driver.ifp, { if_hw_tsomax: max, if_hw_tsomaxsegcount: count, if_hw_tsomaxsegsize: size });
        sender.mss = mss;
        const frame = tcp({ ipv6, seq: 0, payload: length, timestamps: [1, 2] });
        const packets = send(frame);
        let done = 0;
        for (const { bytes, header, shape } of packets) {
          const packet = parseFrame(bytes);
          const { payloadLength } = packet;
          const payload = frame.subarray(packet.payload + done, packet.payload + done + payloadLength);
          const expected = tcp({ ipv6, seq: done, ipId: done / mss, payload, timestamps: [1, 2] });
          expect(Buffer.compare(bytes, expected)).to.equal(0);
          expect(header).to.include({ len: bytes.length, tso_segsz: payloadLength > mss ? mss : 0 });
          expect((header.csum_flags & Flags.CSUM_TSO) !== 0).to.equal(payloadLength > mss);
          expect(bytes.length <= max && shape.length <= (count || 99) && Math.max(...shape) <= (size || 4096)).to.be
            .true;
          done += payloadLength;
        }
        expect([done, sender.packets, sender.segments]).to.deep.equal([
          length,
          packets.length,
          Math.ceil(length / mss),
        ]);
      },
      40,
    );
  });

  it("takes the MSS from the MTU, and uses no TSO under IP options", () => {
    expect(send(tcp({ payload: 3000 })).map(({ header }) => header.tso_segsz)).to.deep.equal([1460]);
    const packets = send(tcp({ payload: 3000, ipOptions: [1] })).map(({ bytes }) => parseFrame(bytes));
    expect(packets.map((packet) => [packet.end, verifyIpChecksum(packet)]).join(" ")).to.equal(
      "1514,good 1514,good 146,good",
    );
  });

  it("drops the jumbo header of a big IPv6 packet", () => {
    const frame = tcp({ ipv6: true, extensions: [IPPROTO_HOPOPTS], seq: 0, payload: 70000 });
    frame.set([0xc2, 4], 56);
    const [first, second] = send(frame).map(({ bytes }) => bytes);
    expect(Buffer.compare(first, tcp({ ipv6: true, seq: 0, payload: 45 * 1440 }))).to.equal(0);
    expect([be32dec(second, 58), be16dec(second, 18)]).to.deep.equal([45 * 1440, 20 + 70000 - 45 * 1440]);
  });

  it("sets the flow id only when given one", () => {
    expect(send(udp())[0].header.rsstype).to.equal(Flags.M_HASHTYPE_NONE);
    sender.flowid = 5;
    expect(send(arp())[0].header).to.include({ flowid: 5, rsstype: Flags.M_HASHTYPE_OPAQUE });
  });

  it("stops at the driver's error, and refuses a frame over its limit", () => {
    driver.error = ENOBUFS;
    expect([sender.send(tcp({ payload: 200000 })), sender.packets]).to.deep.equal([ENOBUFS, 0]);
    expect(sender.send(new Uint8Array(MAX_OFFLOAD_FRAME + 1))).to.equal(EMSGSIZE);
  });
});
