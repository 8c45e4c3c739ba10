import { expect } from "chai";
import { fragmentFrame } from "../../../sys/netinet/fragments";
import { Gateway } from "../../../sys/netinet/gateway";
import { arp, ping, udp } from "../../support/frames";

const ASK = { src: "192.168.7.9", dst: "192.168.7.1", srcMac: "02:00:00:00:00:09" };
const ANSWER = { src: ASK.dst, dst: ASK.src, srcMac: "42:01:c0:a8:07:01", dstMac: ASK.srcMac, reply: true, padTo: 60 };

function answers(...frames: Uint8Array[]) {
  const sent: Uint8Array[] = [];
  const gateway = new Gateway((frame) => sent.push(frame));
  // In the middle of a buffer that is used again, as a device would pass them.
  const buffer = Buffer.alloc(4096);
  for (const frame of frames) {
    buffer.fill(0xaa).set(frame, 100);
    gateway.receive(buffer, 100, frame.length);
  }
  return sent;
}

describe("the gateway", () => {
  it("answers ARP and ping for an address that ends in .1", () => {
    const echo = { id: 3, seq: 4, payload: "hi" };
    expect(answers(arp(ASK), ping({ ...ASK, ...echo }))).to.deep.equal([arp(ANSWER), ping({ ...ANSWER, ...echo })]);
  });

  it("answers a fragmented ping in fragments of the same size", () => {
    const fragments = fragmentFrame(ping({ ...ASK, payload: 3000 }), 1460).reverse();
    expect(answers(...fragments)).to.deep.equal(fragmentFrame(ping({ ...ANSWER, payload: 3000 }), 1460));
  });

  it("drops a datagram whose fragments overlap", () => {
    const request = ping({ ...ASK, payload: 2000 });
    expect(answers(fragmentFrame(request, 1500)[0], ...fragmentFrame(request, 1000).slice(1))).to.deep.equal([]);
  });

  it("ignores all else", () => {
    const other = { ...ASK, dst: "192.168.7.2" };
    const spoiled = [24, 60].map((at) => ping(ASK).map((byte, i) => (i === at ? ~byte : byte)));
    const cut = [0, 13, 41].flatMap((length) => [arp(ASK).slice(0, length), ping(ASK).slice(0, length)]);
    const unasked = [arp({ ...ASK, reply: true }), ping({ ...ASK, reply: true }), arp({ ...ASK, src: ASK.dst })];
    expect(answers(arp(other), ping(other), udp(ASK), ...unasked, ...spoiled, ...cut)).to.deep.equal([]);
  });
});
