import { expect } from "chai";
import fc from "fast-check";
import {
  BUS_DMA_COHERENT,
  BUS_DMA_NOWAIT,
  bus_dma_tag,
  bus_dma_tag_create,
  bus_dma_tag_destroy,
  BUS_DMA_ZERO,
  bus_dmamap_create,
  bus_dmamap_destroy,
  bus_dmamap_load,
  bus_dmamap_load_mbuf_sg,
  bus_dmamap_sync,
  bus_dmamap_unload,
  bus_dmamem_alloc,
  bus_dmamem_free,
  BUS_DMASYNC_POSTREAD,
  BUS_DMASYNC_POSTWRITE,
  BUS_DMASYNC_PREREAD,
  BUS_DMASYNC_PREWRITE,
  BUS_SPACE_MAXADDR,
} from "../../../sys/kern/bus_dma";
import { auditKernel, bootKernel } from "../../../sys/kern/kernel";
import { m_freem } from "../../../sys/kern/mbuf";
import { chainWithShape } from "../../../sys/kern/mbufBytes";
import { takeComplaints } from "../../../sys/libkern/checks";
import { ref } from "../../../sys/libkern/cIdioms";
import { EBUSY, EFBIG, EINVAL, ENOMEM } from "../../../sys/libkern/errno";
import { failPoints } from "../../../sys/libkern/failPoint";
import { allocatePages, memory } from "../../../sys/vm/memory";
import { holds } from "../../support/property";
import { expectReport, panicIn } from "../../support/reports";

/** Windows lie at odd multiples of the longest segment, which is the least alignment that a domain promises. */
class FakeDomain {
  maxSegmentSize = 0x4000;
  windows = new Map();
  opened = 0;
  open(_map, start, length) {
    this.windows.set(this.opened, { start, length });
    return this.opened++;
  }
  baseOf(window) {
    return 2 ** 32 + (4 * window + 1) * this.maxSegmentSize;
  }
  close(window) {
    expect(this.windows.delete(window)).to.equal(true);
  }
}

let domain;

function createTag(limits, out) {
  const { alignment = 1, boundary = 0, maxsize = 0x10000, nsegments = 1000, maxsegsz = maxsize } = limits;
  const [parent, top] = [limits.parent ?? new bus_dma_tag(domain), BUS_SPACE_MAXADDR];
  return bus_dma_tag_create(
    parent,
    alignment,
    boundary,
    top,
    top,
    null,
    null,
    maxsize,
    nsegments,
    maxsegsz,
    0,
    null,
    null,
    out,
  );
}

function makeTag(limits = {}) {
  const tag = ref(null);
  expect(createTag(limits, tag)).to.equal(0);
  return tag.value;
}

function makeMap(limits = {}, flags = 0) {
  const map = ref(null);
  expect(bus_dmamap_create(makeTag(limits), flags, map)).to.equal(0);
  return map.value;
}

function foo_load(map, buf = allocatePages(1, false), length = 100) {
  const result = { segs: [], error: -1, returned: -1 };
  const callback = (arg, segs, nseg, error) => Object.assign(arg, { segs: segs.slice(0, nseg), error });
  result.returned = bus_dmamap_load(map.tag, map, buf, length, callback, result, BUS_DMA_NOWAIT);
  return result;
}

function loadChain(map, lengths) {
  const [m, segs, nsegs] = [chainWithShape(new Uint8Array(lengths.reduce((a, b) => a + b)), lengths), [], ref(-1)];
  const error = bus_dmamap_load_mbuf_sg(map.tag, map, m, segs, nsegs, BUS_DMA_NOWAIT);
  m_freem(m);
  return [error, segs.slice(0, nsegs.value).map(({ ds_len }) => ds_len)];
}

function boot(options = {}) {
  bootKernel(options);
  domain = new FakeDomain();
}

describe("bus_dma(9)", () => {
  beforeEach(() => boot());

  it("covers a buffer in order, with segments that obey the tag", () => {
    const buffer = allocatePages(17, false);
    const limits = fc.record({
      alignment: fc.constantFrom(1, 2, 64, 4096),
      boundary: fc.constantFrom(0, 512, 4096, 0x8000, 2 ** 32),
      maxsegsz: fc.constantFrom(300, 4096, 16383, 0x10000),
    });
    holds(
      fc.tuple(limits, fc.nat(4095), fc.integer({ min: 1, max: 0x10000 })),
      ([tag, offset, length]) => {
        const map = makeMap(tag);
        const { segs, error } = foo_load(map, buffer + offset, length);
        let next = buffer + offset;
        [...domain.windows.values()].forEach((window, i) => {
          const { ds_addr, ds_len } = segs[i];
          expect([window.start, window.length, ds_addr % tag.alignment]).to.eql([next, ds_len, 0]);
          expect(ds_len).to.be.within(1, tag.maxsegsz);
          if (tag.boundary > 0) expect((ds_addr % tag.boundary) + ds_len).to.be.at.most(tag.boundary);
          next += ds_len;
        });
        expect([error, next]).to.deep.equal([0, buffer + offset + length]);
        bus_dmamap_unload(map.tag, map);
        expect(domain.windows.size).to.equal(0);
      },
      100,
    );
  });

  it("inherits the stricter alignment and boundary of a parent tag", () => {
    const parent = makeTag({ alignment: 64, boundary: 4096 });
    expect(makeTag({ parent, alignment: 8, boundary: 8192 })).to.include({ alignment: 64, boundary: 4096 });
    expect(makeTag({ parent, alignment: 128, boundary: 512 })).to.include({ alignment: 128, maxsegsz: 512 });
  });

  it("refuses limits that make no sense, or that the bus cannot meet", () => {
    for (const limits of [{ alignment: 3 }, { alignment: 0 }, { boundary: 100 }, { maxsegsz: 0 }]) {
      expect(createTag(limits, ref(null))).to.equal(EINVAL);
    }
    expect(() => makeTag({ alignment: 0x8000 })).to.throw("cannot align");
  });

  it("tells only the callback of a buffer that is too long or too scattered, and maps none of it", () => {
    expect(foo_load(makeMap({ maxsize: 99 }))).to.deep.equal({ segs: [], error: EINVAL, returned: 0 });
    expect(foo_load(makeMap({ nsegments: 2, maxsegsz: 49 }))).to.deep.equal({ segs: [], error: EFBIG, returned: 0 });
    expect(domain.windows.size).to.equal(0);
  });

  it("gives one segment for each mbuf that is not empty, up to the tag's count", () => {
    const map = makeMap({ nsegments: 3 });
    expect([loadChain(map, [1, 1, 1, 1]), domain.windows.size]).to.deep.equal([[EFBIG, []], 0]);
    expect(loadChain(map, [14, 0, 2048, 4096, 0])).to.deep.equal([0, [14, 2048, 4096]]);
  });

  it("allocates aligned memory, zeroed on request, and leaves nothing behind", () => {
    const [tag, vaddr, map] = [makeTag({ alignment: 0x4000, maxsize: 5000 }), ref(0), ref(null)];
    for (const [flags, zeroed] of [
      [0, false],
      [BUS_DMA_ZERO, true],
    ]) {
      expect(bus_dmamem_alloc(tag, vaddr, flags, map)).to.equal(0);
      const bytes = memory.subarray(vaddr.value, vaddr.value + 5000);
      expect([vaddr.value % 0x4000, bytes.every((byte) => byte === 0)]).to.deep.equal([0, zeroed]);
      bus_dmamem_free(tag, vaddr.value, map.value);
    }
    expect([bus_dma_tag_destroy(tag), auditKernel()]).to.deep.equal([0, []]);
  });

  it("destroys neither a loaded map nor a tag that has one", () => {
    const map = makeMap();
    foo_load(map);
    expect([bus_dmamap_destroy(map.tag, map), bus_dma_tag_destroy(map.tag)]).to.deep.equal([EBUSY, EBUSY]);
    bus_dmamap_unload(map.tag, map);
    expect([bus_dmamap_destroy(map.tag, map), bus_dma_tag_destroy(map.tag)]).to.deep.equal([0, 0]);
  });

  it("fails at each fail point", () => {
    const map = makeMap();
    failPoints.forEach((point) => (point.rule = () => ENOMEM));
    const errors = [
      createTag({}, ref(null)),
      bus_dmamap_create(map.tag, 0, ref(null)),
      bus_dmamem_alloc(map.tag, ref(0), 0, ref(null)),
      foo_load(map).returned,
      loadChain(map, [10])[0],
    ];
    expect([errors, domain.windows.size]).to.deep.equal([Array(5).fill(ENOMEM), 0]);
  });

  for (const [point, returned] of [
    ["bus_dmamap_load", EFBIG],
    ["bus_dmamap_load_callback", 0],
  ]) {
    it(`tells the callback of an error at ${point}, and returns ${returned}`, () => {
      const map = makeMap({});
      failPoints.get(point).rule = () => EFBIG;
      expect(foo_load(map)).to.include({ returned, error: EFBIG });
      expect([domain.windows.size, map.loadedBy]).to.deep.equal([0, null]);
    });
  }
});

describe("bus_dma(9), with a faulty driver", () => {
  beforeEach(() => boot({ recordPlaces: true }));
  const foo_unload = (map) => bus_dmamap_unload(map.tag, map);
  const foo_destroy = (map) => bus_dmamap_destroy(map.tag, map);

  /** What the checks say of a loaded map, after these syncs (numbers) and accesses of the device. */
  function complaintsAfter(steps, flags = 0) {
    const map = makeMap({}, flags);
    foo_load(map);
    for (const step of steps) {
      if (typeof step === "number") bus_dmamap_sync(map.tag, map, step);
      else map.noteDeviceAccess(step === "write");
    }
    foo_unload(map);
    return takeComplaints().join("\n");
  }

  it("accepts accesses between the right syncs, and any access to coherent memory", () => {
    expect(complaintsAfter([BUS_DMASYNC_PREREAD, "write", BUS_DMASYNC_POSTREAD])).to.equal("");
    expect(complaintsAfter([BUS_DMASYNC_PREWRITE, "read", BUS_DMASYNC_POSTWRITE])).to.equal("");
    expect(complaintsAfter(["read", "write"], BUS_DMA_COHERENT)).to.equal("");
  });

  it("reports a missing sync and a wrong direction", () => {
    expectReport(complaintsAfter(["read"]), "missing sync", "BUS_DMASYNC_PREWRITE", "foo_load");
    expectReport(complaintsAfter([BUS_DMASYNC_PREWRITE, BUS_DMASYNC_POSTWRITE, "read"]), "missing sync");
    expectReport(
      complaintsAfter([BUS_DMASYNC_PREWRITE, "write"]),
      "wrong direction",
      "BUS_DMASYNC_PREREAD",
      "foo_load",
    );
    expectReport(complaintsAfter([BUS_DMASYNC_PREREAD, "write"]), "no BUS_DMASYNC_POSTREAD", "foo_load", "foo_unload");
  });

  it("reports leaks", () => {
    makeMap();
    expectReport(auditKernel().join(), '"bus_dma_tag" never freed', "createTag", '"bus_dmamap" never freed', "makeMap");
  });

  for (const use of [foo_load, foo_unload, foo_destroy]) {
    it(`reports ${use.name} of a destroyed map`, async () => {
      const map = makeMap();
      foo_destroy(map);
      expectReport(await panicIn(() => use(map)), "use of a destroyed DMA map", "foo_destroy", "now", use.name);
    });
  }

  it("reports a map that is loaded twice", async () => {
    const map = makeMap();
    foo_load(map);
    expectReport(await panicIn(() => loadChain(map, [10])), "the map is loaded", "foo_load", "loadChain");
  });

  it("reports memory that is freed while it is loaded", async () => {
    const [tag, vaddr, map] = [makeTag(), ref(0), ref(null)];
    bus_dmamem_alloc(tag, vaddr, 0, map);
    foo_load(map.value, vaddr.value);
    const foo_free = () => bus_dmamem_free(tag, vaddr.value, map.value);
    expectReport(await panicIn(foo_free), "bus_dmamem_free: the map is loaded", "foo_load", "foo_free");
  });

  it("reports a sync of an unloaded map, a map of another tag, and a destroyed tag", () => {
    const [map, other] = [makeMap(), makeTag()];
    expect(() => bus_dmamap_sync(map.tag, map, BUS_DMASYNC_PREREAD)).to.throw("the map is not loaded");
    expect(() => bus_dmamap_unload(other, map)).to.throw("belongs to another tag");
    bus_dma_tag_destroy(other);
    expect(() => bus_dma_tag_destroy(other)).to.throw("use of a destroyed DMA tag");
  });
});
