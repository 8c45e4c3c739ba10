/** bus_dma(9). Every device sits behind an IOMMU, so nothing bounces and no load is deferred. */

import { callers, checks, complain, here } from "../libkern/checks";
import type { Ref } from "../libkern/cIdioms";
import { EFBIG, EINVAL, ENOMEM, EBUSY, type errno_t } from "../libkern/errno";
import { FailPoint } from "../libkern/failPoint";
import { Ledger } from "../libkern/ledger";
import { panic } from "../libkern/panic";
import { howmany, PAGE_MASK, PAGE_SIZE, powerof2 } from "../libkern/param";
import { freePages, tryAllocatePages, type vm_paddr_t } from "../vm/memory";
import { OWNED_BY_DRIVER, OWNED_BY_NOBODY, setOwner } from "../vm/ownership";
import { contiguousBytes, type vm_offset_t, vtophys } from "../vm/pmap";
import { assertAllocated, type mbuf } from "./mbuf";
import { probes } from "./probes";
import { scheduler } from "./scheduler";

export type bus_addr_t = number;

export const BUS_SPACE_MAXADDR = 2 ** 64;

export const BUS_DMA_WAITOK = 0x00;
export const BUS_DMA_NOWAIT = 0x01;
export const BUS_DMA_ALLOCNOW = 0x02;
export const BUS_DMA_COHERENT = 0x04;
export const BUS_DMA_ZERO = 0x08;

// "Read" and "write" are the driver's: it reads what the device wrote.
export const BUS_DMASYNC_PREREAD = 1;
export const BUS_DMASYNC_POSTREAD = 2;
export const BUS_DMASYNC_PREWRITE = 4;
export const BUS_DMASYNC_POSTWRITE = 8;

/** One device's address space, which the bus provides. Each segment gets a window of its own in it. */
export interface DmaDomain {
  /** The longest segment. A window's base address is aligned to at least this. */
  readonly maxSegmentSize: number;
  /** Shows `length` bytes of memory to the device, `offset` (under a page) into a new window. Returns the window. */
  open(map: bus_dmamap, start: vm_paddr_t, length: number, offset: number): number;
  baseOf(window: number): bus_addr_t;
  close(window: number): void;
}

export class bus_dma_segment {
  ds_addr: bus_addr_t = 0;
  ds_len = 0;
}

export type bus_dmamap_callback_t<A> = (arg: A, segs: readonly bus_dma_segment[], nseg: number, error: errno_t) => void;

export class bus_dma_tag {
  mapCount = 0;
  freedBy: string | null = null;

  /** A bus makes the root tag of a device from its domain alone. */
  constructor(
    readonly domain: DmaDomain,
    readonly alignment = 1,
    readonly boundary = 0,
    readonly maxsize = Infinity,
    readonly nsegments = Infinity,
    readonly maxsegsz = domain.maxSegmentSize,
  ) {}
}

export class bus_dmamap {
  freedBy: string | null = null;
  /** Null while nothing is loaded. */
  loadedBy: string | null = null;
  windowCount = 0;
  /** Most maps never have a second window, and are spared the array. It is kept, so that loading allocates nothing. */
  firstWindow = 0;
  laterWindows: number[] | null = null;
  /** The PRE operations in force. */
  prepared = 0;
  /** The device wrote, and no POSTREAD has followed. */
  unread = false;

  /** `allocated` is the memory that bus_dmamem_alloc gave with the map, or 0. */
  constructor(
    readonly tag: bus_dma_tag,
    readonly coherent: boolean,
    readonly allocated: vm_offset_t,
  ) {}

  /** The bus reports each access of the device here while checks are on. Coherent memory needs no syncs. */
  noteDeviceAccess(deviceWrites: boolean): void {
    if (this.coherent) return;
    this.unread ||= deviceWrites;
    if ((this.prepared & (deviceWrites ? BUS_DMASYNC_PREREAD : BUS_DMASYNC_PREWRITE)) === 0)
      this.unprepared(deviceWrites);
  }

  private unprepared(deviceWrites: boolean): void {
    const [verb, needed] = deviceWrites ? ["wrote", "PREREAD"] : ["read", "PREWRITE"];
    const rule = this.prepared === 0 ? "missing sync" : "wrong direction";
    complain(
      `bus_dma: ${rule}: ${checks.thread.name} ${verb} a map that has no BUS_DMASYNC_${needed} in force\n` +
        `  loaded by ${this.loadedBy}`,
    );
  }
}

const tags = new Ledger("bus_dma_tag");
const maps = new Ledger("bus_dmamap");
const allocations = new Ledger("bus_dmamem");

const tagCreatePoint = new FailPoint("bus_dma_tag_create");
const mapCreatePoint = new FailPoint("bus_dmamap_create");
const memAllocPoint = new FailPoint("bus_dmamem_alloc");
const loadPoint = new FailPoint("bus_dmamap_load");
/** Fails the load as a real one fails with anything but ENOMEM: the call returns 0, and the callback gets the error. */
const loadCallbackPoint = new FailPoint("bus_dmamap_load_callback");
const loadMbufPoint = new FailPoint("bus_dmamap_load_mbuf_sg");

function misused(call: string, what: string, object: { freedBy: string | null } | null): never {
  if (object === null) panic(`${call}: null ${what}, from ${callers()}`);
  panic(`${call}: use of a destroyed ${what}\n  destroyed by ${object.freedBy}\n  now ${callers()}`);
}

function liveTag(call: string, tag: bus_dma_tag | null): bus_dma_tag {
  return tag !== null && tag.freedBy === null ? tag : misused(call, "DMA tag", tag);
}

function liveMap(call: string, tag: bus_dma_tag | null, map: bus_dmamap | null): bus_dmamap {
  const isLive = map !== null && map.freedBy === null && map.tag === tag && map.tag.freedBy === null;
  return isLive ? map : unusableMap(call, tag, map);
}

function unusableMap(call: string, tag: bus_dma_tag | null, map: bus_dmamap | null): never {
  if (map === null || map.freedBy !== null) misused(call, "DMA map", map);
  liveTag(call, tag);
  return panic(`${call}: the map belongs to another tag, from ${callers()}`);
}

function stillLoaded(call: string, map: bus_dmamap): never {
  return panic(`${call}: the map is loaded\n  by ${map.loadedBy}\n  now ${callers()}`);
}

/** Filters are gone from FreeBSD, and a lock function serves only deferred loads, so all four must be null. */
export function bus_dma_tag_create(
  parent: bus_dma_tag,
  alignment: number,
  boundary: number,
  lowaddr: number,
  highaddr: number,
  _filtfunc: null,
  _filtfuncarg: null,
  maxsize: number,
  nsegments: number,
  maxsegsz: number,
  _flags: number,
  _lockfunc: null,
  _lockfuncarg: null,
  dmat: Ref<bus_dma_tag | null>,
): errno_t {
  dmat.value = null;
  const error = tagCreatePoint.evaluate();
  if (error !== 0) return error;
  const { domain } = liveTag("bus_dma_tag_create", parent);
  if (lowaddr < highaddr && lowaddr < 2 ** 44) panic("bus_dma_tag_create: bus addresses need 44 bits here");
  if (maxsegsz === 0 || alignment === 0 || !powerof2(alignment) || !powerof2(boundary)) return EINVAL;
  if (alignment > domain.maxSegmentSize) panic(`bus_dma_tag_create: the bus cannot align to ${alignment} bytes`);

  const strictest = Math.min(boundary || Infinity, parent.boundary || Infinity);
  dmat.value = new bus_dma_tag(
    domain,
    Math.max(alignment, parent.alignment),
    strictest === Infinity ? 0 : strictest,
    maxsize,
    nsegments,
    Math.min(maxsegsz, strictest, domain.maxSegmentSize),
  );
  tags.acquire(dmat.value);
  return 0;
}

export function bus_dma_tag_destroy(dmat: bus_dma_tag | null): errno_t {
  if (dmat === null) return 0;
  if (liveTag("bus_dma_tag_destroy", dmat).mapCount > 0) return EBUSY;
  dmat.freedBy = here();
  tags.release(dmat);
  return 0;
}

function createMap(tag: bus_dma_tag, flags: number, allocated: vm_offset_t): bus_dmamap {
  const map = new bus_dmamap(tag, (flags & BUS_DMA_COHERENT) !== 0, allocated);
  tag.mapCount++;
  maps.acquire(map);
  return map;
}

function destroyMap(map: bus_dmamap): void {
  map.freedBy = here();
  map.tag.mapCount--;
  maps.release(map);
}

export function bus_dmamap_create(dmat: bus_dma_tag | null, flags: number, mapp: Ref<bus_dmamap | null>): errno_t {
  const error = mapCreatePoint.evaluate();
  if (error === 0) mapp.value = createMap(liveTag("bus_dmamap_create", dmat), flags, 0);
  return error;
}

export function bus_dmamap_destroy(dmat: bus_dma_tag | null, dmamap: bus_dmamap | null): errno_t {
  const map = liveMap("bus_dmamap_destroy", dmat, dmamap);
  if (map.allocated !== 0) panic("bus_dmamap_destroy: the map came from bus_dmamem_alloc");
  if (map.loadedBy !== null) return EBUSY;
  destroyMap(map);
  return 0;
}

/** Contiguous memory of the tag's maximum size, with a map that is not yet loaded. */
export function bus_dmamem_alloc(
  dmat: bus_dma_tag | null,
  vaddr: Ref<vm_offset_t>,
  flags: number,
  mapp: Ref<bus_dmamap | null>,
): errno_t {
  const tag = liveTag("bus_dmamem_alloc", dmat);
  if (checks.enabled && (flags & BUS_DMA_NOWAIT) === 0) scheduler.assertMaySleep("bus_dmamem_alloc(BUS_DMA_WAITOK)");
  // Even a caller that waits can be refused: contiguous memory may not exist.
  const error = memAllocPoint.evaluate();
  if (error !== 0) return error;
  const pages = howmany(tag.maxsize, PAGE_SIZE);
  const start = tryAllocatePages(pages, (flags & BUS_DMA_ZERO) !== 0, howmany(tag.alignment, PAGE_SIZE));
  if (start === 0) return ENOMEM;
  setOwner(start, tag.maxsize, OWNED_BY_DRIVER);
  allocations.acquire(start);
  vaddr.value = start;
  mapp.value = createMap(tag, flags, start);
  return 0;
}

export function bus_dmamem_free(dmat: bus_dma_tag | null, vaddr: vm_offset_t, dmamap: bus_dmamap | null): void {
  const map = liveMap("bus_dmamem_free", dmat, dmamap);
  if (vaddr === 0 || map.allocated !== vaddr) panic(`bus_dmamem_free: 0x${vaddr.toString(16)} is not this map's`);
  if (map.loadedBy !== null) stillLoaded("bus_dmamem_free", map);
  setOwner(vaddr, map.tag.maxsize, OWNED_BY_NOBODY);
  freePages(vaddr, howmany(map.tag.maxsize, PAGE_SIZE));
  allocations.release(vaddr);
  destroyMap(map);
}

function beginLoad(call: string, map: bus_dmamap): void {
  if (map.loadedBy !== null) stillLoaded(call, map);
  map.loadedBy = here();
}

function closeWindows(map: bus_dmamap): void {
  const { tag, windowCount, laterWindows } = map;
  if (windowCount > 0) tag.domain.close(map.firstWindow);
  for (let i = 1; i < windowCount && laterWindows !== null; i++) tag.domain.close(laterWindows[i - 1]);
  map.windowCount = map.prepared = 0;
  map.unread = false;
  map.loadedBy = null;
}

/** Adds the segments of one buffer. Returns false if the tag allows no more. */
function addSegments(map: bus_dmamap, va: vm_offset_t, length: number, segs: bus_dma_segment[]): boolean {
  const { domain, alignment, nsegments, maxsegsz } = map.tag;
  // A window's base is only known to be a multiple of maxSegmentSize, so a wider boundary could lie at any such.
  const boundary = Math.min(map.tag.boundary, domain.maxSegmentSize);
  while (length > 0) {
    if (map.windowCount >= nsegments) return false;
    const start = vtophys(va);
    const offset = start & PAGE_MASK & -alignment;
    let run = Math.min(contiguousBytes(va, length), maxsegsz);
    if (boundary !== 0) run = Math.min(run, boundary - (offset % boundary));

    const window = domain.open(map, start, run, offset);
    const seg = (segs[map.windowCount] ??= new bus_dma_segment());
    seg.ds_addr = domain.baseOf(window) + offset;
    seg.ds_len = run;
    if (map.windowCount === 0) map.firstWindow = window;
    else (map.laterWindows ??= [])[map.windowCount - 1] = window;
    map.windowCount++;
    va += run;
    length -= run;
  }
  return true;
}

/**
 * As in FreeBSD, only the callback hears of EINVAL and EFBIG. The error of the call's own fail point, which stands for
 * ENOMEM, is returned as well.
 */
export function bus_dmamap_load<A>(
  dmat: bus_dma_tag | null,
  dmamap: bus_dmamap | null,
  buf: vm_offset_t,
  buflen: number,
  callback: bus_dmamap_callback_t<A>,
  callback_arg: A,
  _flags: number,
): errno_t {
  const map = liveMap("bus_dmamap_load", dmat, dmamap);
  const segs: bus_dma_segment[] = [];
  beginLoad("bus_dmamap_load", map);
  const refusal = loadPoint.evaluate();
  let error = refusal || loadCallbackPoint.evaluate();
  if (error === 0 && buflen > map.tag.maxsize) error = EINVAL;
  if (error === 0 && !addSegments(map, buf, buflen, segs)) error = EFBIG;
  if (error !== 0) closeWindows(map);
  callback(callback_arg, segs, map.windowCount, error);
  return refusal;
}

/** One segment or more for each mbuf that is not empty. Entries of `segs` are reused, and added as needed. */
export function bus_dmamap_load_mbuf_sg(
  dmat: bus_dma_tag | null,
  dmamap: bus_dmamap | null,
  m0: mbuf,
  segs: bus_dma_segment[],
  nsegs: Ref<number>,
  _flags: number,
): errno_t {
  const map = liveMap("bus_dmamap_load_mbuf_sg", dmat, dmamap);
  beginLoad("bus_dmamap_load_mbuf_sg", map);
  let error = loadMbufPoint.evaluate();
  for (let m: mbuf | null = m0; m !== null && error === 0; m = m.m_next) {
    assertAllocated(m, "bus_dmamap_load_mbuf_sg");
    if (!addSegments(map, m.m_data, m.m_len, segs)) error = EFBIG;
  }
  if (error !== 0) closeWindows(map);
  nsegs.value = map.windowCount;
  return error;
}

function complainOfUnread(map: bus_dmamap): void {
  complain(
    `bus_dma: missing sync: a map that the device wrote is unloaded with no BUS_DMASYNC_POSTREAD\n` +
      `  loaded by ${map.loadedBy}\n  unloaded by ${callers()}`,
  );
}

export function bus_dmamap_unload(dmat: bus_dma_tag | null, dmamap: bus_dmamap | null): void {
  const map = liveMap("bus_dmamap_unload", dmat, dmamap);
  if (map.unread) complainOfUnread(map);
  closeWindows(map);
}

function noteSync(dmat: bus_dma_tag | null, dmamap: bus_dmamap | null, op: number): void {
  const map = liveMap("bus_dmamap_sync", dmat, dmamap);
  if (map.loadedBy === null) panic(`bus_dmamap_sync: the map is not loaded, from ${callers()}`);
  // Each POST operation ends the PRE operation whose bit lies just below it.
  map.prepared &= ~((op & (BUS_DMASYNC_POSTREAD | BUS_DMASYNC_POSTWRITE)) >> 1);
  map.prepared |= op & (BUS_DMASYNC_PREREAD | BUS_DMASYNC_PREWRITE);
  if ((op & BUS_DMASYNC_POSTREAD) !== 0) map.unread = false;
}

export function bus_dmamap_sync(dmat: bus_dma_tag | null, dmamap: bus_dmamap | null, op: number): void {
  if (checks.enabled) noteSync(dmat, dmamap, op);
  probes.dmamapSync?.();
  scheduler.preempt();
}
