import { expect } from "chai";
import { buf_ring_alloc, buf_ring_free } from "../../../sys/kern/buf_ring";
import { M_DEVBUF, M_WAITOK } from "../../../sys/kern/malloc";
import { m_freem, type mbuf } from "../../../sys/kern/mbuf";
import { chainFromBytes } from "../../../sys/kern/mbufBytes";
import { ENOBUFS } from "../../../sys/libkern/errno";
import { drbr_advance, drbr_empty, drbr_enqueue, drbr_flush, drbr_peek, drbr_putback } from "../../../sys/net/drbr";
import { useKernel } from "../../support/kernel";

describe("drbr", () => {
  useKernel();
  const packet = () => chainFromBytes(new Uint8Array(1));

  it("holds one packet fewer than its size, frees the one that it refuses, and frees the rest at a flush", () => {
    const br = buf_ring_alloc<mbuf>(4, M_DEVBUF, M_WAITOK, null);
    expect([1, 2, 3, 4].map(() => drbr_enqueue(null, br, packet()))).to.deep.equal([0, 0, 0, ENOBUFS]);
    drbr_flush(null, br);
    expect(drbr_empty(null, br)).to.equal(true);
    buf_ring_free(br, M_DEVBUF);
  });

  it("keeps a packet that is put back at the head", () => {
    const br = buf_ring_alloc<mbuf>(4, M_DEVBUF, M_WAITOK, null);
    const [first, second, replacement] = [packet(), packet(), packet()];
    for (const m of [first, second]) drbr_enqueue(null, br, m);
    m_freem(drbr_peek(null, br));
    drbr_putback(null, br, replacement);
    for (const m of [replacement, second]) {
      expect(drbr_peek(null, br)).to.equal(m);
      drbr_advance(null, br);
      m_freem(m);
    }
    buf_ring_free(br, M_DEVBUF);
  });

  it("panics on a null ring", () => {
    expect(() => drbr_peek(null, null)).to.throw("drbr_peek: the buf_ring is NULL");
  });
});
