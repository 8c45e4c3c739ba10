import { expect } from "chai";
import * as flags from "../../../sys/kern/mbufFlags";
import { arp, ping, tcp, udp } from "../../support/frames";
import { expectFrames, lastFragment, noise, payloadOf, segments, sized, times, withFlippedBit } from "./packets";
import { DQO_FORMATS, FORMATS, inEach, running } from "./vm";

const GOOD = flags.CSUM_IP_CHECKED | flags.CSUM_IP_VALID | flags.CSUM_DATA_VALID | flags.CSUM_PSEUDO_HDR;
const IP_CHECKSUM_AT = 24;
const ROUTING_HEADER = 43;

/** Microsoft's "Verifying the RSS Hash Calculation": source, destination, and the hash without and with the ports. */
const TOEPLITZ = [
  ["66.9.149.187", 2794, "161.142.100.80", 1766, 0x323e8fc2, 0x51ccc178],
  ["199.92.111.2", 14230, "65.69.140.83", 4739, 0xd718262a, 0xc626b0ea],
  ["24.19.198.95", 12898, "12.22.207.184", 38024, 0xd2d0a5de, 0x5c2b394a],
  ["3ffe:2501:200:1fff::7", 2794, "3ffe:2501:200:3::1", 1766, 0x2cc18cd5, 0x40207d3d],
  ["3ffe:501:8::260:97ff:fe40:efab", 14230, "ff02::1", 4739, 0x0f0c461c, 0xdde51bbf],
] as const;

/** TCP and UDP, over IPv4 and IPv6, in one buffer that is copied, one that is not, and several. */
const CHECKSUMMED = [tcp, udp].flatMap((build) =>
  [false, true].flatMap((ipv6) => [10, 1000, 5000].map((payload) => build({ ipv6, payload }))),
);

describe("receive checksums", () => {
  inEach(FORMATS, (format) => {
    const setting = { ifconfig: "-lro mtu 8896" };

    it("are marked good when the device has checked them", async () => {
      const vm = await running(format, { ...setting, faults: { "rx-flags-once": {} } });
      const packets = await vm.receive(...CHECKSUMMED);
      expectFrames(packets, CHECKSUMMED);
      for (const packet of packets) expect(packet).to.include({ csum_flags: GOOD, csum_data: 0xffff });
    });

    it("are never marked good when they are bad, and the frame goes up for the stack to judge", async () => {
      const vm = await running(format, { ifconfig: "mtu 8896" });
      const frames = [
        ...CHECKSUMMED.map((frame) => withFlippedBit(frame, -1)),
        ...[tcp, udp].map((build) => withFlippedBit(build({ payload: 100 }), IP_CHECKSUM_AT)),
      ];
      const packets = await vm.receive(...frames);
      expectFrames(packets, frames);
      for (const packet of packets) expect(packet.csum_flags).to.equal(0);
    });

    it("are left to the stack when the device has not checked them, or cannot", async () => {
      const vm = await running(format, setting);
      const packets = await vm.receive(arp(), lastFragment(100), udp({ vlan: 5 }));
      vm.nic.setFault("rx-no-checksum");
      packets.push(...(await vm.receive(...CHECKSUMMED)));
      expect(packets.map(({ csum_flags }) => csum_flags)).to.deep.equal(Array(3 + CHECKSUMMED.length).fill(0));
    });
  });

  inEach(DQO_FORMATS, (format) => {
    it("are not trusted behind an IPv6 routing header", async () => {
      const vm = await running(format);
      const [packet] = await vm.receive(udp({ ipv6: true, extensions: [ROUTING_HEADER], payload: 100 }));
      expect(packet.csum_flags).to.equal(0);
    });
  });
});

describe("RSS", () => {
  inEach(FORMATS, (format) => {
    it("gives the published Toeplitz hashes in the mbuf, with their type", async () => {
      const vm = await running(format, { faults: format === "gqi-qpl" ? {} : { "shuffle-ptypes": {} } });
      for (const [src, srcPort, dst, dstPort, ofAddresses, withPorts] of TOEPLITZ) {
        const version = src.includes(":") ? 6 : 4;
        for (const [build, flowid, type] of [
          [tcp, withPorts, `TCP_IPV${version}`],
          [udp, withPorts, `UDP_IPV${version}`],
          [ping, ofAddresses, `IPV${version}`],
        ] as const) {
          const [packet] = await vm.receive(build({ src, srcPort, dst, dstPort }));
          expect(packet, `${type} from ${src}`).to.include({ flowid, rsstype: flags[`M_HASHTYPE_RSS_${type}`] });
        }
      }
    });

    it("claims no type of RSS hash for a frame that is not IP, nor one with ports for a fragment", async () => {
      const vm = await running(format);
      const types = (await vm.receive(arp(), lastFragment(100))).map(({ rsstype }) => rsstype);
      expect(types).to.deep.equal(
        format === "gqi-qpl"
          ? [flags.M_HASHTYPE_NONE, flags.M_HASHTYPE_NONE]
          : [flags.M_HASHTYPE_OPAQUE_HASH, flags.M_HASHTYPE_RSS_IPV4],
      );
    });

    it("keeps each flow to the queue that its hash picks", async () => {
      const vm = await running(format, { nic: { queues: 2 } });
      const packets = await vm.receive(...times(60, (i) => udp({ srcPort: 1000 + (i % 20) })));
      const odd = packets.filter(({ flowid }) => flowid % 2 === 1).length;
      expect(odd).to.be.within(1, 59);
      expect([vm.leaf("rxq0.rx_packets"), vm.leaf("rxq1.rx_packets")]).to.deep.equal([60 - odd, odd]);
    });
  });
});

describe("LRO", () => {
  inEach(FORMATS, (format) => {
    const software = { tunables: ["disable_hw_lro"] } as const;

    it("merges a burst of TCP in software, over IPv4 and IPv6, and counts each frame", async () => {
      const vm = await running(format, software);
      for (const ipv6 of [false, true]) {
        const packets = await vm.receive(...segments(8000, 1000, { ipv6 }));
        expect(packets).to.have.length(1);
        expectFrames([payloadOf(packets)], [noise(8000)]);
      }
      vm.expectLeaves("rxq0", { rx_packets: 16 });
      expect(vm.nic.counters.rx.rscMerges).to.equal(0);
    });

    it("offers the stack's LRO nothing but TCP", async () => {
      const vm = await running(format, software);
      const offered = vm.watchLro();
      await vm.receive(
        tcp(),
        sized(100),
        arp(),
        ping(),
        udp({ ipv6: true }),
        ping({ ipv6: true }),
        tcp({ ipv6: true }),
      );
      expectFrames(offered, [tcp(), tcp({ ipv6: true })]);
    });

    it("merges nothing after ifconfig -lro, and again after ifconfig lro", async () => {
      const vm = await running(format);
      await vm.sh("ifconfig gve0 -lro");
      await vm.expectReceives(...segments(8000, 1000));
      await vm.sh("ifconfig gve0 lro");
      expect(await vm.receive(...segments(8000, 1000))).to.have.length(1);
    });

    it("never merges a damaged segment with good ones", async () => {
      const vm = await running(format);
      const frames = segments(3000, 1000);
      frames[1] = withFlippedBit(frames[1], -1);
      const packets = await vm.receive(...frames);
      const unchecked = packets.filter(({ csum_flags }) => csum_flags === 0);
      expect(packets).to.have.length(3);
      expectFrames(unchecked, [frames[1]]);
    });

    it("passes TCP up frame by frame if it could not set LRO up", async () => {
      const vm = await running(format, software);
      await vm.fail("tcp_lro_init");
      await vm.sh("ifconfig gve0 down up");
      const offered = vm.watchLro();
      await vm.expectReceives(...segments(3000, 1000));
      expect(offered).to.be.empty;
    });
  });

  it("in GQI, is not offered TCP that the device has not checked", async () => {
    const vm = await running("gqi-qpl", { faults: { "rx-no-checksum": {} } });
    const offered = vm.watchLro();
    await vm.expectReceives(...segments(3000, 1000));
    expect(offered).to.be.empty;
  });

  inEach(DQO_FORMATS, (format) => {
    it("has the device merge a burst, which then counts as one good packet", async () => {
      const vm = await running(format);
      for (const ipv6 of [false, true]) {
        const packets = await vm.receive(...segments(20_000, 1000, { ipv6 }));
        expect(packets.map(({ csum_flags }) => csum_flags)).to.deep.equal([GOOD]);
        expectFrames([payloadOf(packets)], [noise(20_000)]);
      }
      vm.expectLeaves("rxq0", { rx_packets: 2 });
      expect(vm.nic.counters.rx.rscMerges).to.equal(38);
    });
  });
});
