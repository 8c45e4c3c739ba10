import { expect } from "chai";
import { gve_tx_cleanup_tq_dqo } from "../../../../dev/gve/gve_tx_dqo";
import { chainWithShape } from "../../../../sys/kern/mbufBytes";
import { CSUM_IP6_TCP, CSUM_IP6_TSO, CSUM_IP6_UDP, CSUM_IP_TSO, CSUM_TCP } from "../../../../sys/kern/mbufFlags";
import { be16enc } from "../../../../sys/libkern/bytes";
import { arrayOf } from "../../../../sys/libkern/cIdioms";
import { ENODEV } from "../../../../sys/libkern/errno";
import { howmany, MCLBYTES } from "../../../../sys/libkern/param";
import { bpfListen } from "../../../../sys/net/bpf";
import { ETHER_HDR_LEN } from "../../../../sys/net/ethernet";
import { IFCOUNTER_OQDROPS } from "../../../../sys/net/if";
import { if_getcounter, if_transmit } from "../../../../sys/net/ifnet";
import type { TcpFields } from "../../../../sys/netinet/frameBuilder";
import { seedL4Checksum } from "../../../../sys/netinet/frameChecksums";
import { FrameLayout } from "../../../../sys/netinet/frameLayout";
import { IPPROTO_DSTOPTS, IPPROTO_HOPOPTS } from "../../../../sys/netinet/in";
import { ipAt } from "../../../../sys/netinet/ip";
import { tcpAt } from "../../../../sys/netinet/tcp";
import { arp, tcp, udp } from "../../../support/frames";
import { FORMATS } from "../../../support/machine";
import { DQO_FORMATS, failCalls, Rig } from "./rig";

const MSS = 1000;
/** Where the transport header of a plain IPv4 frame begins. */
const L4 = ETHER_HDR_LEN + 20;
const NEXT = udp({ payload: "the next packet" });

/** A packet in mbufs of the `leading` lengths, and then in full clusters. */
function chain(frame: Uint8Array, leading: number[] = [], csum_flags = 0) {
  const rest = frame.length - leading.reduce((sum, length) => sum + length, 0);
  const clusters = arrayOf(howmany(rest, MCLBYTES), (i) => Math.min(MCLBYTES, rest - i * MCLBYTES));
  const m = chainWithShape(frame, [...leading, ...clusters]);
  Object.assign(m.m_pkthdr, { csum_flags, tso_segsz: MSS });
  return m;
}

function seeded(frame: Uint8Array) {
  const copy = frame.slice();
  seedL4Checksum(new FrameLayout().parse(copy));
  return copy;
}

function tsoChain(fields: TcpFields, leading: number[] = []) {
  const flags = fields.ipv6 ? CSUM_IP6_TSO | CSUM_IP6_TCP : CSUM_IP_TSO | CSUM_TCP;
  return chain(seeded(tcp({ payload: new Uint8Array(2 * MSS).fill(7), ...fields })), leading, flags);
}

async function transmit(rig: Rig, m: ReturnType<typeof chain>) {
  expect(if_transmit(rig.ifp, m)).to.equal(0);
  await rig.machine.settle();
}

/** Sends two segments' worth by TSO, once for each length of the first mbuf. */
async function expectSegmented(rig: Rig, fields: TcpFields, firstLengths: number[]) {
  const payload = new Uint8Array(MSS).fill(7);
  const segments = [0, 1].map((i) => tcp({ ...fields, payload, seq: 1 + i * MSS, ipId: i }));
  for (const length of firstLengths) {
    const before = rig.nic.sent().length;
    await transmit(rig, tsoChain(fields, [length]));
    expect(rig.nic.sent().slice(before), `${length} bytes in the first mbuf`).to.deep.equal(segments);
  }
}

/** The packet never reaches the wire, and does not hold up the next. */
async function expectDropped(rig: Rig, m: ReturnType<typeof chain>) {
  await transmit(rig, m);
  await rig.send(NEXT);
  expect(rig.nic.sent()).to.deep.equal([NEXT]);
}

const range = (from: number, to: number) => arrayOf(to - from, (i) => from + i);

describe("gve transmit", () => {
  for (const format of FORMATS) {
    describe(format, () => {
      it("DEVIATION(xmit-down-leak): frees a packet that comes while it is down", async () => {
        const rig = await Rig.boot({ format });
        await rig.load();
        expect(rig.machine.transmit("gve0", udp())).to.equal("ENODEV");
        await rig.machine.shutdown();
      });

      it("DEVIATION(split-ether-header): sees a VLAN tag however the Ethernet header is split", async () => {
        const rig = await Rig.up({ format });
        for (const length of range(1, ETHER_HDR_LEN)) {
          expect(if_transmit(rig.ifp, chain(udp({ vlan: 5 }), [length])), `${length} bytes`).to.equal(ENODEV);
        }
        expect(rig.read("txq0.tx_dropped_pkt_vlan")).to.equal(ETHER_HDR_LEN - 1);
      });

      it("DEVIATION(tso-not-ip): drops a frame that asks for TSO and is not IP", async () => {
        const rig = await Rig.up({ format });
        await expectDropped(rig, chain(arp({ padTo: 2 * MSS }), [], CSUM_IP_TSO));
        expect(rig.read("txq0.tx_posted_desc")).to.equal(2);
      });

      it("DEVIATION(vlan-assert-byte-order): does not take an 802.3 length of 129 for a VLAN tag", async () => {
        const rig = await Rig.up({ format });
        const frame = arp({ padTo: ETHER_HDR_LEN + 129 });
        be16enc(frame, ETHER_HDR_LEN - 2, 129);
        // Only TSO takes DQO as far as its assertion, after which the frame is dropped as not IP.
        await transmit(rig, chain(frame, [], CSUM_IP_TSO));
        await rig.send(frame);
        expect(rig.nic.sent()).to.deep.equal([frame]);
      });

      it("DEVIATION(ipv6-extension-headers): segments TCP that follows extension headers", async () => {
        const fields = { ipv6: true, extensions: [IPPROTO_HOPOPTS, IPPROTO_DSTOPTS] };
        await expectSegmented(await Rig.up({ format }), fields, [60, 200]);
      });

      it("DEVIATION(ipv6-extension-headers): puts a checksum behind extension headers", async () => {
        const rig = await Rig.up({ format });
        const frame = udp({ ipv6: true, extensions: [IPPROTO_DSTOPTS], payload: 100 });
        await transmit(rig, chain(seeded(frame), [], CSUM_IP6_UDP));
        expect(rig.nic.sent()).to.deep.equal([frame]);
      });
    });
  }

  describe("gqi-qpl", () => {
    const format = "gqi-qpl";

    it("DEVIATION(gqi-split-header): finds the headers wherever the first mbuf ends", async () => {
      const rig = await Rig.up({ format });
      await expectSegmented(rig, { timestamps: [1, 2] }, range(1, L4 + 32));
      await expectSegmented(rig, { ipv6: true }, range(1, L4 + 40));
    });

    it("DEVIATION(gqi-short-packet): sends a UDP datagram's last fragment of under 8 bytes", async () => {
      const rig = await Rig.up({ format });
      const fragment = udp().slice(0, L4 + 4);
      be16enc(fragment, ETHER_HDR_LEN + ipAt.len, 24);
      be16enc(fragment, ETHER_HDR_LEN + ipAt.off, 185);
      await rig.send(fragment);
      expect(rig.nic.sent()).to.deep.equal([fragment]);
    });

    it("DEVIATION(gqi-short-packet): sends TCP whose data offset lies beyond its end", async () => {
      const rig = await Rig.up({ format });
      const frame = tcp();
      frame[L4 + tcpAt.off] = 0xf0;
      await rig.send(frame);
      expect(rig.nic.sent()).to.deep.equal([frame]);
    });

    it("DEVIATION(gqi-length-overflow): drops and counts a packet of 65,536 bytes", async () => {
      const rig = await Rig.up({ format, txRingSize: 1024 });
      await expectDropped(rig, tsoChain({ payload: 65536 - L4 - 20 }));
      expect(if_getcounter(rig.ifp, IFCOUNTER_OQDROPS)).to.equal(1);
    });

    it("DEVIATION(gqi-length-overflow): drops and counts a packet whose checksum is out of reach", async () => {
      const rig = await Rig.up({ format });
      const frame = udp({ ipv6: true, extensions: arrayOf(58, () => IPPROTO_DSTOPTS) });
      await expectDropped(rig, chain(frame, [], CSUM_IP6_UDP));
      expect(if_getcounter(rig.ifp, IFCOUNTER_OQDROPS)).to.equal(1);
    });

    it("DEVIATION(unsendable-packet-blocks-queue): drops and counts a packet that the FIFO cannot hold", async () => {
      const rig = await Rig.up({ format });
      await expectDropped(rig, tsoChain({ payload: 65535 - L4 - 20 }));
      expect(if_getcounter(rig.ifp, IFCOUNTER_OQDROPS)).to.equal(1);
    });

    it("DEVIATION(tx-counter-unchecked): reaps later packets after the counter has run ahead", async () => {
      const rig = await Rig.up({ format });
      rig.nic.setFault("tx-counter-overrun");
      await rig.send(udp());
      expect(rig.read("txq0.tx_completed_desc")).to.equal(rig.read("txq0.tx_posted_desc"));
      await rig.send(NEXT);
      expect(rig.read("txq0.tx_packets")).to.equal(2);
    });

    it("DEVIATION(tx-counter-unchecked): reaps nothing for a counter that steps back", async () => {
      const rig = await Rig.up({ format });
      await rig.send(udp({ payload: 10 }));
      rig.nic.setFault("tx-hold-completions");
      await rig.send(NEXT);
      const { counter_array_mem, tx } = rig.priv;
      rig.forge(counter_array_mem.bus_addr + 4 * tx[0].com.counter_idx + 2, 1);
      rig.nic.setFault("spurious-interrupt", { count: 8 });
      await rig.machine.settle();
      expect(rig.read("txq0.tx_packets")).to.equal(1);
    });
  });

  for (const format of DQO_FORMATS) {
    describe(format, () => {
      it("DEVIATION(tso-pullup-size): segments a packet whose first mbuf ends inside the TCP header", async () => {
        await expectSegmented(await Rig.up({ format }), {}, range(L4 + 8, L4 + 20));
      });

      it("DEVIATION(tso-pullup-lost-mbuf): sends and frees the chain that m_pullup made", async () => {
        const rig = await Rig.up({ format });
        await expectSegmented(rig, {}, [6, ETHER_HDR_LEN, L4]);
        await expectSegmented(rig, { ipv6: true }, [ETHER_HDR_LEN + 8]);
        await rig.machine.shutdown();
      });

      it("DEVIATION(tso-pullup-lost-mbuf): does not free again a chain that m_pullup gave up on", async () => {
        const rig = await Rig.up({ format });
        failCalls("m_pullup");
        await expectDropped(rig, tsoChain({}, [ETHER_HDR_LEN]));
        expect(rig.read("txq0.tx_delayed_pkt_tsoerr")).to.equal(1);
      });

      it("DEVIATION(ipv6-extension-headers): drops a TSO packet with over 255 bytes of headers", async () => {
        const rig = await Rig.up({ format });
        await expectDropped(rig, tsoChain({ ipv6: true, extensions: arrayOf(23, () => IPPROTO_DSTOPTS) }));
        expect(rig.read("txq0.tx_delayed_pkt_tsoerr")).to.equal(1);
      });

      it("DEVIATION(einval-strands-queue): sends what waits behind a packet that it drops", async () => {
        const rig = await Rig.up({ format });
        await rig.fillTxRing();
        await transmit(rig, chain(tcp().slice(0, L4), [], CSUM_IP_TSO));
        await rig.send(NEXT);
        rig.nic.clearFault();
        await rig.machine.settle();
        expect(rig.read("txq0.tx_delayed_pkt_tsoerr")).to.equal(1);
        expect(rig.nic.sent().at(-1)).to.deep.equal(NEXT);
      });

      it("DEVIATION(desc-room-false): sends a packet whose room was made just before the retry", async () => {
        const rig = await Rig.up({ format });
        const [tx] = rig.priv.tx;
        rig.nic.setFault("tx-immediate");

        // Another CPU reaps everything after the first try has failed, and so finds the ring not yet stopped.
        let [stopped, reaped] = [false, false];
        Object.defineProperty(tx.stopped, "value", {
          get: () => stopped,
          set(value) {
            if (value) gve_tx_cleanup_tq_dqo(tx, 1);
            reaped ||= value;
            stopped = value;
          },
        });

        let count = 0;
        for (; !reaped; count++) expect(rig.machine.transmit("gve0", udp())).to.equal(null);
        await rig.machine.settle();
        expect(rig.nic.sent()).to.have.length(count);
      });
    });
  }

  describe("dqo-rda", () => {
    const format = "dqo-rda";

    it("DEVIATION(tap-after-failed-defrag): shows a listener nothing of a packet that m_defrag lost", async () => {
      const rig = await Rig.up({ format });
      const tapped: Uint8Array[] = [];
      bpfListen(rig.ifp, (frame) => tapped.push(frame));
      failCalls("m_collapse");
      failCalls("m_defrag");
      const lengths = arrayOf(12, () => 50);
      await expectDropped(rig, chain(udp({ payload: 1000 }), lengths));
      expect(rig.read("txq0.tx_mbuf_defrag_err")).to.equal(1);
      expect(tapped).to.deep.equal([NEXT]);
    });

    it("DEVIATION(unsendable-packet-blocks-queue): drops and counts a packet of over ten full clusters", async () => {
      const rig = await Rig.up({ format });
      await expectDropped(rig, tsoChain({ payload: 24000 }));
      expect(if_getcounter(rig.ifp, IFCOUNTER_OQDROPS)).to.equal(1);
    });
  });
});
