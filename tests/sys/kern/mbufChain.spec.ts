import { expect } from "chai";
import fc from "fast-check";
import { M_NOWAIT } from "../../../sys/kern/malloc";
import { allocateMbuf, m_freem, M_LEADINGSPACE, M_PKTHDR, M_SIZE, M_START, M_WRITABLE } from "../../../sys/kern/mbuf";
import { chainFromBytes, chainToBytes, chainWithShape, headerAt } from "../../../sys/kern/mbufBytes";
import {
  m_adj,
  m_cat,
  m_collapse,
  M_COPYALL,
  m_copyback,
  m_copydata,
  m_copym,
  m_defrag,
  m_getptr,
  m_pullup,
} from "../../../sys/kern/mbufChain";
import { m_append, m_dup, M_PREPEND, m_split } from "../../../sys/kern/mbufEdit";
import { toHex } from "../../../sys/libkern/bytes";
import { ref } from "../../../sys/libkern/cIdioms";
import { ENOBUFS } from "../../../sys/libkern/errno";
import { failPoints } from "../../../sys/libkern/failPoint";
import { defineStruct } from "../../../sys/libkern/struct";
import { writeMemory } from "../../../sys/vm/access";
import { allocatePages, memory } from "../../../sys/vm/memory";
import { useKernel } from "../../support/kernel";
import { holds } from "../../support/property";

const pattern = (length, salt = 0) => Buffer.from(Uint8Array.from({ length }, (_, i) => (i + salt) % 251));
const mbufsOf = (m) => (m === null ? [] : [m, ...mbufsOf(m.m_next)]);
const shapeOf = (m) => mbufsOf(m).map(({ m_len }) => m_len);
const shaped = (lengths) => chainWithShape(pattern(lengths.reduce((a, b) => a + b)), lengths);

/** Asserts that a packet is well formed and holds these bytes, then frees it. */
function consume(m, bytes) {
  expect(Buffer.compare(chainToBytes(m), bytes), `contents of ${shapeOf(m)}`).to.equal(0);
  expect([m.m_flags & M_PKTHDR, m.m_pkthdr.len]).to.deep.equal([M_PKTHDR, bytes.length]);
  for (const each of mbufsOf(m)) expect(each.m_data - M_START(each)).to.be.within(0, M_SIZE(each) - each.m_len);
  m_freem(m);
}

const piece = fc.record({
  cluster: fc.constantFrom(0, 0, 2048),
  lead: fc.constantFrom(0, 2, 100),
  fill: fc.oneof(
    fc.constantFrom(0, 1),
    fc.double({ min: 0, max: 1, noNaN: true }),
    fc.nat(100).map((n) => n / 100),
  ),
});

/** Checks a rule on packets of all shapes. `upTo(n)` gives numbers from 0 to n. */
function forPackets(rule) {
  const choices = fc.array(fc.nat(10_000), { minLength: 3, maxLength: 3 });
  holds(
    fc.tuple(fc.array(piece, { minLength: 1, maxLength: 6 }), choices),
    ([pieces, numbers]) => {
      let [head, total, used] = [null, 0, 0];
      for (const { cluster, lead, fill } of pieces) {
        const m = allocateMbuf(head === null ? M_PKTHDR : 0, cluster);
        m.m_data += lead;
        m.m_len = Math.round((M_SIZE(m) - lead) * fill);
        writeMemory(m.m_data, pattern(m.m_len, total), 0, m.m_len);
        total += m.m_len;
        if (head === null) head = m;
        else m_cat(head, m);
      }
      Object.assign(head.m_pkthdr, { len: total, flowid: 77 });
      rule(head, pattern(total), (limit) => numbers[used++] % (limit + 1));
    },
    150,
  );
}

describe("mbuf(9): chains of any shape", () => {
  useKernel();
  let scratch;
  const inScratch = (bytes) => (memory.set(bytes, scratch), scratch);
  beforeEach(() => (scratch = allocatePages(4, true)));

  it("m_copydata reads any range, and no further than the end", () => {
    forPackets((m, bytes, upTo) => {
      const off = upTo(bytes.length);
      const len = upTo(bytes.length - off);
      m_copydata(m, off, len, scratch);
      expect(Buffer.compare(memory.subarray(scratch, scratch + len), bytes.subarray(off, off + len))).to.equal(0);
      expect(() => m_copydata(m, off, bytes.length - off + 1, scratch)).to.throw("length > size of mbuf chain");
      consume(m, bytes);
    });
  });

  it("m_copyback overwrites and lengthens, with zeros in a gap", () => {
    forPackets((m, bytes, upTo) => {
      const [off, data] = [upTo(bytes.length + 300), pattern(upTo(600), 99)];
      const expected = Buffer.concat([bytes], Math.max(bytes.length, off + data.length));
      data.copy(expected, off);
      m_copyback(m, off, data.length, inScratch(data));
      consume(m, expected);
    });
  });

  it("m_append adds to the end", () => {
    forPackets((m, bytes, upTo) => {
      const data = pattern(upTo(600), 99);
      expect(m_append(m, data.length, inScratch(data))).to.equal(true);
      consume(m, Buffer.concat([bytes, data]));
    });
  });

  it("M_PREPEND adds to the front, in place if there is room", () => {
    forPackets((m, bytes, upTo) => {
      const data = pattern(upTo(160), 99);
      const fits = M_LEADINGSPACE(m) >= data.length;
      const head = M_PREPEND(m, data.length, M_NOWAIT);
      expect([head === m, head.m_pkthdr.flowid]).to.deep.equal([fits, 77]);
      writeMemory(head.m_data, data, 0, data.length);
      consume(head, Buffer.concat([data, bytes]));
    });
  });

  it("m_adj trims either end, by at most all", () => {
    forPackets((m, bytes, upTo) => {
      const [front, back] = [upTo(bytes.length + 5), upTo(300)];
      m_adj(m, front);
      m_adj(m, -back);
      consume(m, bytes.subarray(front, Math.max(bytes.length - back, 0)));
    });
  });

  it("m_getptr finds any byte", () => {
    forPackets((m, bytes, upTo) => {
      const [loc, off] = [upTo(bytes.length), ref(-1)];
      const found = m_getptr(m, loc, off);
      if (loc < bytes.length) expect(memory[found.m_data + off.value]).to.equal(bytes[loc]);
      else expect([found.m_next, off.value]).to.deep.equal([null, found.m_len]);
      expect(m_getptr(m, bytes.length + 1, off)).to.equal(null);
      m_freem(m);
    });
  });

  it("m_pullup makes the front contiguous, or frees a packet that is too short", () => {
    forPackets((m, bytes, upTo) => {
      const len = upTo(160);
      const head = m_pullup(m, len);
      if (len > bytes.length) return expect(head).to.equal(null);
      expect([head.m_len >= len, head.m_pkthdr.flowid]).to.deep.equal([true, 77]);
      consume(head, bytes);
    });
  });

  it("m_copym makes a copy that outlives the original", () => {
    forPackets((m, bytes, upTo) => {
      const cut = upTo(bytes.length);
      const [front, back] = [m_copym(m, 0, cut, M_NOWAIT), m_copym(m, cut, M_COPYALL, M_NOWAIT)];
      consume(m, bytes);
      expect(Buffer.compare(chainToBytes(back), bytes.subarray(cut))).to.equal(0);
      m_freem(back);
      consume(front, bytes.subarray(0, cut));
    });
  });

  it("m_dup makes a writable copy that shares nothing", () => {
    forPackets((m, bytes) => {
      const copy = m_dup(m, M_NOWAIT);
      expect([mbufsOf(copy).every(M_WRITABLE), copy.m_pkthdr.flowid]).to.deep.equal([true, 77]);
      m_copyback(m, 0, bytes.length, inScratch(pattern(bytes.length, 1)));
      m_freem(m);
      consume(copy, bytes);
    });
  });

  it("m_split makes two packets, unless the cut lies beyond the end", () => {
    forPackets((m, bytes, upTo) => {
      expect(m_split(m, bytes.length + 1, M_NOWAIT)).to.equal(null);
      const cut = upTo(bytes.length);
      const rest = m_split(m, cut, M_NOWAIT);
      consume(m, bytes.subarray(0, cut));
      consume(rest, bytes.subarray(cut));
    });
  });

  it("m_collapse keeps the head and the bytes, whether or not it meets the count", () => {
    forPackets((m, bytes, upTo) => {
      const maxfrags = 2 + upTo(2);
      const result = m_collapse(m, M_NOWAIT, maxfrags);
      if (result !== null) expect([result === m, shapeOf(m).length <= maxfrags]).to.deep.equal([true, true]);
      consume(m, bytes);
    });
  });

  it("m_defrag leaves full clusters and a remainder", () => {
    forPackets((m, bytes) => {
      const head = m_defrag(m, M_NOWAIT);
      expect(shapeOf(head)).to.have.length(Math.ceil(bytes.length / 2048) || 1);
      expect([
        shapeOf(head)
          .slice(0, -1)
          .every((len) => len === 2048),
        head.m_pkthdr.flowid,
      ]).to.deep.equal([true, 77]);
      consume(head, bytes);
    });
  });

  it("headerAt reads a header wherever it is split", () => {
    const header = defineStruct(20, { first: "be32", a: "le64", b: "be32", last: "be32" });
    forPackets((m, bytes, upTo) => {
      const offset = Math.max(m.m_len - upTo(25), 0);
      const view = headerAt(m, offset, header);
      expect(view && toHex(view.asBytes())).to.equal(
        offset + 20 > bytes.length ? null : toHex(bytes.subarray(offset, offset + 20)),
      );
      m_freem(m);
    });
  });
});

describe("mbuf(9): chains of known shape", () => {
  useKernel();
  const failAll = () => failPoints.forEach((point) => (point.rule = () => ENOBUFS));

  const collapses = {
    "appends until the count is met": [[100, 100, 100, 100], 3, [200, 100, 100]],
    "appends only what is shorter than the room left": [[2000, 48, 2000, 47], 3, [2000, 48, 2047]],
    "gives up when no neighbours fit in a cluster": [[2048, 1024, 1024], 2, null],
  };
  for (const [title, [before, maxfrags, after]] of Object.entries(collapses)) {
    it(`m_collapse ${title}`, () => {
      const m = shaped(before);
      expect(m_collapse(m, M_NOWAIT, maxfrags) && shapeOf(m)).to.deep.equal(after);
      m_freem(m);
    });
  }

  it("m_collapse joins neighbours after the first in a new cluster, if it cannot append", () => {
    const m = chainFromBytes(pattern(600), 0, 600, 150);
    expect(shapeOf(m_collapse(m, M_NOWAIT, 2))).to.deep.equal([150, 450]);
    consume(m, pattern(600));
  });

  it("chainFromBytes cuts at a page, and chainWithShape puts every piece in a cluster", () => {
    const [long, exact] = [chainFromBytes(pattern(9000)), shaped([14, 0, 2048, 2049])];
    expect([shapeOf(long), mbufsOf(exact).map(M_SIZE)]).to.deep.equal([
      [4096, 4096, 808],
      [2048, 2048, 2048, 4096],
    ]);
    consume(long, pattern(9000));
    consume(exact, pattern(4111));
  });

  it("m_split cuts a chain that has no header", () => {
    const m = shaped([10, 10, 10]);
    const rests = [m_split(m.m_next, 10, M_NOWAIT), m_split(m.m_next, 4, M_NOWAIT)];
    expect([m, ...rests].map(shapeOf)).to.deep.equal([[10, 4], [10], [6]]);
    [m, ...rests].forEach(m_freem);
  });

  it("frees the packet when m_pullup or M_PREPEND fails", () => {
    expect(m_pullup(shaped([100, 100]), 161)).to.equal(null);
    failAll();
    expect([m_pullup(shaped([10, 10]), 14), M_PREPEND(shaped([10]), 4, M_NOWAIT)]).to.deep.equal([null, null]);
  });

  it("leaves the packet whole when any other call fails", () => {
    failAll();
    const m = shaped([10, 10, 10]);
    const results = [m_collapse(m, M_NOWAIT, 2), m_defrag(m, M_NOWAIT), m_dup(m, M_NOWAIT), m_split(m, 5, M_NOWAIT)];
    expect([...results, m_copym(m, 0, 5, M_NOWAIT)]).to.deep.equal([null, null, null, null, null]);
    consume(m, pattern(30));
  });

  it("keeps what fitted when m_append fails", () => {
    failAll();
    const [m, page] = [shaped([2040]), allocatePages(1, true)];
    expect(m_append(m, 100, page)).to.equal(false);
    consume(m, Buffer.concat([pattern(2040)], 2048));
  });
});
