import { expect } from "chai";
import fc from "fast-check";
import { m_freem } from "../../../sys/kern/mbuf";
import { chainFromBytes } from "../../../sys/kern/mbufBytes";
import { be16dec, be16enc, toHex } from "../../../sys/libkern/bytes";
import { ref } from "../../../sys/libkern/cIdioms";
import * as Text from "../../../sys/netinet/addressText";
import { fragmentFrame } from "../../../sys/netinet/fragments";
import * as Sums from "../../../sys/netinet/frameChecksums";
import { FrameLayout, parseFrame } from "../../../sys/netinet/frameLayout";
import * as In from "../../../sys/netinet/in";
import { in6_cksum_pseudo, in_pseudo } from "../../../sys/netinet/in_cksum";
import { ip6_hdr, ip6_lasthdr } from "../../../sys/netinet/ip6";
import { ping, tcp, udp } from "../../support/frames";
import { useKernel } from "../../support/kernel";
import { holds } from "../../support/property";

function patched(frame: Uint8Array, at: number, ...bytes: number[]) {
  const copy = frame.slice();
  copy.set(bytes, at);
  return copy;
}

const EXTENDED = { ipv6: true, extensions: [In.IPPROTO_HOPOPTS, In.IPPROTO_FRAGMENT, In.IPPROTO_AH] };

describe("FrameLayout", () => {
  it("finds headers behind tags and options, and leaves padding out", () => {
    const frame = parseFrame(tcp({ vlan: 5, ipOptions: [1], timestamps: [1, 2], payload: 3, padTo: 100 }));
    expect(frame).to.include({ vlanTags: 1, l3: 18, l4: 42, payload: 74, ipEnd: 77, end: 100, problem: null });
  });

  it("walks IPv6 extension headers", () => {
    expect(parseFrame(udp(EXTENDED))).to.include({
      protocol: In.IPPROTO_UDP,
      l4: 78,
      isFragment: false,
      problem: null,
    });
  });

  it("finds a transport header only in a first fragment", () => {
    const [first, last] = fragmentFrame(udp({ payload: 100 }), 100).map(parseFrame);
    expect(first).to.include({ l4: 34, moreFragments: true, isWholeMessage: false, problem: null });
    expect(last).to.include({ l4: -1, fragmentOffset: 80, moreFragments: false, problem: null });
    expect(parseFrame(patched(udp(EXTENDED), 65, 8))).to.include({ l4: -1, fragmentOffset: 8, problem: null });
  });

  it("calls every shortened frame truncated", () => {
    for (const frame of [tcp({ vlan: 1, ipOptions: [1], payload: 5 }), udp(EXTENDED), ping()]) {
      for (let length = 0; length < frame.length; length++) {
        expect(new FrameLayout().parse(frame, 0, length).problem, `${length} bytes`).to.equal("truncated");
      }
    }
  });

  it("calls contradictions malformed", () => {
    const frames = {
      version: patched(udp(), 14, 0x65),
      "short IP header": patched(udp(), 14, 0x44),
      "IP length inside the header": patched(udp(), 16, 0, 19),
      "IP length 0, not TCP": patched(udp(), 16, 0, 0),
      "option beyond the header": udp({ ipOptions: [7, 9] }),
      "short TCP header": patched(tcp(), 46, 0x40),
      "TCP header beyond the packet": patched(tcp({ padTo: 60 }), 46, 0x60),
      "UDP length beyond the packet": patched(udp({ padTo: 60 }), 38, 0, 9),
    };
    for (const [name, frame] of Object.entries(frames)) expect(parseFrame(frame).problem, name).to.equal("malformed");
  });

  it("takes TCP with an IP length of 0 to fill the frame", () => {
    for (const ipv6 of [false, true]) {
      expect(parseFrame(tcp({ ipv6, payload: 70000 }))).to.include({ lengthOmitted: true, payloadLength: 70000 });
    }
  });

  it("stays inside any frame, and never depends on the bytes around it", () => {
    const samples = [tcp({ ipOptions: [131, 7, 4, 1, 2, 3, 4], payload: 9 }), udp(EXTENDED), ping({ vlan: 1 })];
    const edits = fc.array(fc.tuple(fc.nat(90), fc.nat(255)), { maxLength: 4 });
    holds(
      fc.tuple(fc.constantFrom(...samples), edits, fc.nat(110)),
      ([sample, changes, cut]) => {
        const frame = sample.slice(0, cut);
        for (const [at, byte] of changes) frame[at] = byte;
        const [a, b] = [0, 0xff].map((junk) => {
          const layout = new FrameLayout().parse(patched(new Uint8Array(200).fill(junk), 9, ...frame), 9, frame.length);
          Sums.fillChecksums(layout);
          expect(layout.bytes.subarray(layout.end).every((byte) => byte === junk)).to.equal(true);
          return { ...layout, bytes: toHex(layout.bytes.subarray(9, layout.end)) };
        });
        expect(a).to.deep.equal(b);
        expect(Math.max(a.l3, a.ipEnd, a.ipPayload, a.l4, a.payload, a.l4End)).to.be.at.most(a.end);
      },
      1000,
    );
  });
});

describe("frame checksums", () => {
  it("give the IPv4 header checksum of the usual worked example", () => {
    const frame = udp({ src: "192.168.0.1", dst: "192.168.0.199", dontFragment: true, payload: 87 });
    expect(toHex(frame.subarray(14, 34))).to.equal("45000073000040004011b861c0a80001c0a800c7");
  });

  it("find a flipped bit, and mend it", () => {
    for (const ipv6 of [false, true]) {
      for (const good of [udp, tcp, ping].map((make) => make({ ipv6, payload: 5 }))) {
        const frame = parseFrame(good.slice());
        expect(Sums.verifyL4Checksum(frame)).to.equal("good");
        frame.bytes[Sums.l4ChecksumAt(frame)] ^= 1;
        expect(Sums.verifyL4Checksum(frame)).to.equal("bad");
        Sums.fillChecksums(frame);
        expect(frame.bytes).to.deep.equal(good);
      }
    }
  });

  it("let UDP go without one only over IPv4, and never write 0 there", () => {
    expect(Sums.verifyL4Checksum(parseFrame(patched(udp(), 40, 0, 0)))).to.equal("none");
    expect(Sums.verifyL4Checksum(parseFrame(patched(udp({ ipv6: true }), 60, 0, 0)))).to.equal("bad");
    const cancelling = udp({ payload: new Uint8Array(2) }).subarray(40, 42);
    expect(be16dec(udp({ payload: cancelling }), 40)).to.equal(0xffff);
  });

  it("use the last hop of a source route", () => {
    const routed = udp({ ipOptions: [131, 7, 4, 1, 2, 3, 4] });
    expect(be16dec(routed, 48)).to.equal(be16dec(udp({ dst: "1.2.3.4" }), 40));
  });

  it("seed what in_pseudo and in6_cksum_pseudo give", () => {
    const [v4, v6] = [false, true].map((ipv6) => parseFrame(tcp({ ipv6, payload: 10 })));
    for (const frame of [v4, v6]) Sums.seedL4Checksum(frame);
    const sum4 = in_pseudo(0x0a800001, 0x0a800002, 30 + In.IPPROTO_TCP);
    const sum6 = in6_cksum_pseudo(ip6_hdr.view(new DataView(v6.bytes.buffer), 14), 30, In.IPPROTO_TCP, 0);
    expect([be16dec(v4.bytes, 50), sum4, be16dec(v6.bytes, 70), sum6]).to.deep.equal([0x1527, 0x1527, 0xfa28, 0xfa28]);
  });
});

describe("the frame builder", () => {
  it("names a field that it cannot use", () => {
    expect(() => udp({ dst: "10.0.0" })).to.throw(RangeError, "10.0.0 is no IP address");
    expect(() => udp({ srcMac: "1:2" })).to.throw("1:2 is no Ethernet address");
    expect(() => udp({ src: "::1", dst: "10.0.0.1" })).to.throw("mixes IPv4 and IPv6");
    expect(() => udp({ payload: 65508 })).to.throw("too many for IP");
  });
});

describe("addresses as text", () => {
  it("come back in their shortest form", () => {
    const forms = {
      "::": "::",
      "1::": "1::",
      "2001:0DB8:0:0:1:0:0:1": "2001:db8::1:0:0:1",
      "10:0:1:0:0:0:2:0": "10:0:1::2:0",
      "::ffff:1.2.3.4": "::ffff:102:304",
    };
    for (const [text, short] of Object.entries(forms)) {
      expect(Text.formatIpv6(Text.parseIpv6(text) ?? expect.fail(text))).to.equal(short);
    }
    expect(Text.formatIpv4(Text.parseIpv4("255.0.10.1") ?? 0)).to.equal("255.0.10.1");
    expect(Text.formatMac(Text.parseMac("A:1:2:3:4:ff") ?? expect.fail())).to.equal("0a:01:02:03:04:ff");
    expect([0, 20, 32].map(Text.netmaskOf).map(Text.prefixLengthOf)).to.deep.equal([0, 20, 32]);
  });

  it("are refused when wrong", () => {
    for (const text of ["", "1.2.3", "1.2.3.256", "1.2.3.010", "1::2::3", ":::", "1:2:3:4:5:6:7", "12345::", "g::"]) {
      expect([Text.parseIpv4(text), Text.parseIpv6(text), Text.parseMac(text)], text).to.deep.equal([null, null, null]);
    }
  });
});

describe("ip6_lasthdr", () => {
  useKernel();

  function last(frame: Uint8Array, pieceSize?: number) {
    const m = chainFromBytes(frame, 0, frame.length, pieceSize);
    const nxt = ref(-1);
    const offset = ip6_lasthdr(m, 14, In.IPPROTO_IPV6, nxt);
    m_freem(m);
    return [offset, nxt.value];
  }

  it("walks extension headers, however they are split among mbufs", () => {
    for (const size of [1, 7, 55, 200]) expect(last(tcp(EXTENDED), size)).to.deep.equal([78, In.IPPROTO_TCP]);
  });

  it("stops at the fragment header of a later fragment", () => {
    const frame = tcp(EXTENDED);
    be16enc(frame, 64, 8);
    expect(last(frame)).to.deep.equal([62, In.IPPROTO_FRAGMENT]);
  });

  it("gives -1 if the packet ends inside a header", () => {
    for (let length = 14; length < 78; length++) expect(last(tcp(EXTENDED).slice(0, length))[0]).to.equal(-1);
  });
});
