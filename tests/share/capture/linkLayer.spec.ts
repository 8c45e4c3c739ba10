import { expect } from "chai";
import { captureBuilder, hex, readChunks } from "../../support/captureBytes";

const { pcapHeader, pcapPacket } = captureBuilder();
const ipv4 = (to = "0a000002") => `45000014 00000000 40110000 0a000001 ${to}`;
const ipv6 = (to = "20") => `60000000 00003b40 ${"20".repeat(16)} ${to}${"00".repeat(11)}ff010203`;
const MADE_UP = "020000000002 020000000001";
const MAC = "a0a1a2a3a4a5";

describe("a frame from another link", () => {
  const cases: [title: string, linkType: number, header: string, payload: string, ethernet: string][] = [
    ["cooked, with its sender", 113, `0000 0001 0006 ${MAC}0000 0800`, ipv4(), `020000000002 ${MAC} 0800`],
    ["cooked broadcast", 113, `0001 0001 0006 ${MAC}0000 0806`, "0001", `ffffffffffff ${MAC} 0806`],
    ["cooked LLC", 113, `0000 0001 0006 ${MAC}0000 0004`, "424203", `020000000002 ${MAC} 0003`],
    ["cooked CAN", 113, "0000 0118 0000 0000000000000000 000c", "01", `${MADE_UP} 88b5`],
    ["cooked v2", 276, `86dd 0000 00000002 0001 01 06 ${MAC}0000`, ipv6(), `ffffffffffff ${MAC} 86dd`],
    ["cooked v2 from a tunnel", 276, "0800 0000 00000002 fffe 04 00 1111111111111111", ipv4(), `${MADE_UP} 0800`],
    ["IPv4 multicast", 101, "", ipv4("efff0102"), "01005e7f0102 020000000001 0800"],
    ["IPv6 multicast", 101, "", ipv6("ff"), "3333ff010203 020000000001 86dd"],
    ["raw, but not IP", 101, "", "00", `${MADE_UP} 88b5`],
    ["OpenBSD loopback", 108, "00000002", ipv4(), `${MADE_UP} 0800`],
    ["loopback of another family", 0, "07000000", "00", `${MADE_UP} 88b5`],
  ];
  for (const type of [12, 14, 101, 228]) cases.push([`IPv4 as type ${type}`, type, "", ipv4(), `${MADE_UP} 0800`]);
  for (const type of [12, 14, 101, 229]) cases.push([`IPv6 as type ${type}`, type, "", ipv6(), `${MADE_UP} 86dd`]);
  for (const family of ["0a", "17", "18", "1c", "1e"].flatMap((byte) => [`${byte}000000`, `000000${byte}`])) {
    cases.push([`loopback family ${family}`, 0, family, ipv6(), `${MADE_UP} 86dd`]);
  }

  for (const [title, linkType, header, payload, ethernet] of cases) {
    it(`gets an Ethernet header: ${title}`, async () => {
      const packet = hex(header + payload);
      const file = [pcapHeader({ linkType }), pcapPacket(packet, { length: packet.length + 100 })];
      const { frames, records } = await readChunks(...file);
      expect(frames).to.deep.equal([hex(ethernet + payload).toString("hex")]);
      expect(records[0].originalLength).to.equal(14 + hex(payload).length + 100);
    });
  }

  it("is empty if it ends inside its link header", async () => {
    expect((await readChunks(pcapHeader({ linkType: 113 }), pcapPacket(hex("0000")))).frames).to.deep.equal([""]);
  });

  it("keeps its bytes while later frames are read", async () => {
    const payloads = Array.from({ length: 20 }, (_, i) => Buffer.alloc(i * 4000, i));
    const { records } = await readChunks(pcapHeader({ linkType: 101 }), ...payloads.map((data) => pcapPacket(data)));
    expect(records.map(({ frame }, i) => payloads[i].equals(frame.subarray(14)))).to.deep.equal(Array(20).fill(true));
  });
});
