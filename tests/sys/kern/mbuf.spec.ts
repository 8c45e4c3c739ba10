import { expect } from "chai";
import { auditKernel } from "../../../sys/kern/kernel";
import { M_NOWAIT, M_WAITOK } from "../../../sys/kern/malloc";
import {
  EXT_NET_DRV,
  M_EXT,
  m_clget,
  m_free,
  m_freem,
  m_get,
  m_get2,
  m_getcl,
  m_gethdr,
  m_getjcl,
  M_HASHTYPE_GET,
  M_HASHTYPE_SET,
  M_LEADINGSPACE,
  M_PKTHDR,
  M_RDONLY,
  M_SIZE,
  M_TRAILINGSPACE,
  M_WRITABLE,
  markHeldByStack,
  mbufPool,
  MEXTADD,
  MT_DATA,
  mtod,
  mtodo,
} from "../../../sys/kern/mbuf";
import { chainFromBytes } from "../../../sys/kern/mbufBytes";
import { m_adj, m_copym, m_pullup } from "../../../sys/kern/mbufChain";
import { M_HASHTYPE_NONE, M_HASHTYPE_OPAQUE } from "../../../sys/kern/mbufFlags";
import { ENOBUFS } from "../../../sys/libkern/errno";
import { failPoints } from "../../../sys/libkern/failPoint";
import { defineStruct } from "../../../sys/libkern/struct";
import { allocatePages } from "../../../sys/vm/memory";
import { ownershipFault } from "../../../sys/vm/ownership";
import { useKernel } from "../../support/kernel";
import { expectReport, panicIn } from "../../support/reports";

const foo_refill = () => m_getcl(M_NOWAIT, MT_DATA, M_PKTHDR);
const foo_drop = (m) => m_freem(m);

describe("mbuf(9): allocation", () => {
  useKernel({ checks: false });
  const roomOf = (m) => {
    const room = m && M_TRAILINGSPACE(m);
    m_freem(m);
    return room;
  };

  it("gives empty mbufs of the documented sizes", () => {
    const jumbos = [4096, 9216, 16384].map((size) => m_getjcl(M_WAITOK, MT_DATA, 0, size));
    const all = [m_gethdr(M_NOWAIT, MT_DATA), m_get(M_NOWAIT, MT_DATA), foo_refill(), ...jumbos];
    expect(all.map(roomOf)).to.deep.equal([160, 224, 2048, 4096, 9216, 16384]);
    expect(() => m_getjcl(M_NOWAIT, MT_DATA, 0, 3000)).to.throw("invalid cluster size 3000");
  });

  it("picks the smallest that fits in m_get2, up to a page", () => {
    const rooms = (flags, sizes) => sizes.map((size) => roomOf(m_get2(size, M_NOWAIT, MT_DATA, flags)));
    expect(rooms(M_PKTHDR, [160, 161, 2048, 2049, 4096, 4097])).to.deep.equal([160, 2048, 2048, 4096, 4096, null]);
    expect(rooms(0, [224, 225])).to.deep.equal([224, 2048]);
  });

  it("gives a blank packet header, even in an mbuf that is used again", () => {
    const used = foo_refill();
    Object.assign(used.m_pkthdr, { len: 9, flowid: 9, csum_flags: 9, csum_data: 9 });
    M_HASHTYPE_SET(used, M_HASHTYPE_OPAQUE);
    m_freem(used);
    const m = m_gethdr(M_NOWAIT, MT_DATA);
    expect(m).to.equal(used);
    expect(m.m_pkthdr).to.include({ len: 0, flowid: 0, csum_flags: 0, csum_data: 0 });
    expect([M_HASHTYPE_GET(m), m.m_flags]).to.deep.equal([M_HASHTYPE_NONE, M_PKTHDR]);
  });

  it("adds a cluster to a bare mbuf, or leaves it bare", () => {
    const m = m_gethdr(M_NOWAIT, MT_DATA);
    failPoints.get("m_clget").rule = () => ENOBUFS;
    expect([m_clget(m, M_NOWAIT), M_SIZE(m)]).to.deep.equal([false, 160]);
    failPoints.get("m_clget").rule = null;
    expect([m_clget(m, M_NOWAIT), M_SIZE(m), m.m_flags]).to.deep.equal([true, 2048, M_PKTHDR | M_EXT]);
    expect(() => m_clget(m, M_NOWAIT)).to.throw("already has external storage");
  });

  it("fails at a fail point, which is told if the caller would wait, and counts the denial", () => {
    failPoints.get("m_getcl").rule = (_, cannotFail) => (cannotFail ? 0 : ENOBUFS);
    expect([foo_refill(), roomOf(m_getcl(M_WAITOK, MT_DATA, 0))]).to.deep.equal([null, 2048]);
    expect([...mbufPool.denied]).to.deep.equal([[2048, 1]]);
  });

  it("gives lent storage back once, when the last mbuf that shares it is freed", () => {
    const [m, returned] = [m_get(M_NOWAIT, MT_DATA), []];
    MEXTADD(
      m,
      allocatePages(1, true),
      100,
      ({ m_ext }) => returned.push(m_ext.ext_arg1, m_ext.ext_arg2),
      1,
      2,
      0,
      EXT_NET_DRV,
    );
    m.m_len = 50;
    const copy = m_copym(m, 10, 20, M_NOWAIT);
    expect([M_WRITABLE(m), M_LEADINGSPACE(copy), mtod(copy) - mtod(m)]).to.deep.equal([false, 0, 10]);
    m_free(m);
    expect([returned, M_WRITABLE(copy)]).to.deep.equal([[], true]);
    m_free(copy);
    expect(returned).to.deep.equal([1, 2]);
  });

  it("has no room in read-only storage", () => {
    const m = m_get(M_NOWAIT, MT_DATA);
    MEXTADD(m, allocatePages(1, true), 100, () => {}, null, null, M_RDONLY, EXT_NET_DRV);
    expect(roomOf(m)).to.equal(0);
  });

  it("shows a struct only if all of it is in the mbuf", () => {
    const [m, word] = [chainFromBytes(Uint8Array.of(1, 2, 3, 4), 0, 4, 3), defineStruct(2, { value: "be16" })];
    expect([mtod(m, word).value, mtodo(m, 1, word).value]).to.deep.equal([0x0102, 0x0203]);
    expect(() => mtodo(m, 2, word)).to.throw("reads 2 bytes at offset 2 of an mbuf that holds 3");
  });
});

describe("mbuf(9), with a faulty driver", () => {
  useKernel({ recordPlaces: true });

  it("reports a leak of the mbuf and of its cluster", () => {
    const m = foo_refill();
    const leaks = auditKernel().toSorted();
    expectReport(leaks[0], 'leak: 1 of type "mbuf"', "foo_refill");
    expectReport(leaks[1], 'leak: 1 of type "mbuf_cluster"', "foo_refill");
    foo_drop(m);
  });

  for (const call of [m_freem, mtod, m_adj, m_pullup, markHeldByStack]) {
    it(`reports ${call.name} of a freed mbuf, though others were allocated since`, async () => {
      const m = foo_refill();
      foo_drop(m);
      for (let i = 0; i < 5; i++) m_get(M_NOWAIT, MT_DATA);
      const foo_input = () => (call.length === 2 && call !== mtod ? call(m, 1) : call(m));
      const rule = call === m_freem ? "double free" : "use after free";
      expectReport(await panicIn(foo_input), `${rule} of mbuf 0x`, "foo_drop", "foo_input");
    });
  }

  it("lets a device read but not write what the stack holds, and do neither once it is freed", () => {
    const m = foo_refill();
    const foo_input = () => markHeldByStack(m);
    expect(ownershipFault(m.m_data, 2048, true)).to.equal(null);
    foo_input();
    expect(ownershipFault(m.m_data, 1, false)).to.equal(null);
    expectReport(ownershipFault(m.m_data + 2047, 1, true), "the stack still holds the buffer", "foo_input");
    foo_drop(m);
    expectReport(ownershipFault(m.m_data, 1, false), "the memory was freed", "foo_drop");
  });
});
