/** mbuf(9): the structure, its storage, and allocation. `mbufChain.ts` has the calls that work on whole chains. */

import { callers, checks, here } from "../libkern/checks";
import { FailPoint } from "../libkern/failPoint";
import { Ledger } from "../libkern/ledger";
import { panic } from "../libkern/panic";
import { MCLBYTES, MJUM16BYTES, MJUM9BYTES, MJUMPAGESIZE, MSIZE, PAGE_SIZE } from "../libkern/param";
import type { Struct } from "../libkern/struct";
import type { StructView } from "../libkern/structView";
import { atBoot } from "../libkern/sysinit";
import { allocatePages, memoryView } from "../vm/memory";
import { OWNED_BY_DRIVER, OWNED_BY_NOBODY, OWNED_BY_STACK, type Owner, setOwner } from "../vm/ownership";
import { contiguousBytes, type vm_offset_t, vtophys } from "../vm/pmap";
import { Zone } from "../vm/zone";
import { checkWaitFlags } from "./malloc";
import { M_HASHTYPE_NONE } from "./mbufFlags";

/** Room for data in an mbuf without, and with, a packet header. */
export const MLEN = 224;
export const MHLEN = 160;

export const MT_DATA = 1;

export const M_EXT = 0x01;
export const M_PKTHDR = 0x02;
export const M_RDONLY = 0x08;
export const M_BCAST = 0x10;
export const M_MCAST = 0x20;

export const EXT_CLUSTER = 1;
export const EXT_JUMBOP = 3;
export const EXT_JUMBO9 = 4;
export const EXT_JUMBO16 = 5;
export const EXT_NET_DRV = 252;

export class pkthdr {
  /** The interface that received the packet. sys/kern does not know its type. */
  rcvif: object | null = null;
  len = 0;
  flowid = 0;
  rsstype = M_HASHTYPE_NONE;
  csum_flags = 0;
  csum_data = 0;
  tso_segsz = 0;
  lro_nsegs = 0;

  clear(): void {
    this.rcvif = null;
    this.rsstype = M_HASHTYPE_NONE;
    this.len = this.flowid = this.csum_flags = this.csum_data = this.tso_segsz = this.lro_nsegs = 0;
  }

  assign(from: pkthdr): void {
    this.rcvif = from.rcvif;
    this.len = from.len;
    this.flowid = from.flowid;
    this.rsstype = from.rsstype;
    this.csum_flags = from.csum_flags;
    this.csum_data = from.csum_data;
    this.tso_segsz = from.tso_segsz;
    this.lro_nsegs = from.lro_nsegs;
  }
}

export class m_ext {
  ext_buf: vm_offset_t = 0;
  ext_size = 0;
  ext_type = 0;
  ext_free: ((m: mbuf) => void) | null = null;
  ext_arg1: unknown = null;
  ext_arg2: unknown = null;
  /** The count of mbufs that share the storage. Null while this is the only one there has been. */
  ext_cnt: { value: number } | null = null;
}

export class mbuf {
  m_next: mbuf | null = null;
  m_data: vm_offset_t = 0;
  m_len = 0;
  m_type = MT_DATA;
  m_flags = 0;
  /** Meaningful with M_PKTHDR. */
  readonly m_pkthdr = new pkthdr();
  /** Meaningful with M_EXT. */
  readonly m_ext = new m_ext();

  /** Null while the mbuf is allocated. */
  freedBy: string | null = null;
  /** Called once, when this mbuf is freed. For observers, not for drivers. */
  onFree: ((m: mbuf) => void) | null = null;
  /** Links the free list. */
  nextFree: mbuf | null = null;

  /** `storage` is the mbuf's own MSIZE bytes. The data area is at their end, as in C. */
  constructor(readonly storage: vm_offset_t) {}
}

export const clusterZones: readonly Zone[] = [
  new Zone("mbuf_cluster", MCLBYTES),
  new Zone("mbuf_jumbo_page", MJUMPAGESIZE),
  new Zone("mbuf_jumbo_9k", MJUM9BYTES),
  new Zone("mbuf_jumbo_16k", MJUM16BYTES),
];
const CLUSTER_TYPES = [EXT_CLUSTER, EXT_JUMBOP, EXT_JUMBO9, EXT_JUMBO16];

function clusterIndex(size: number): number {
  for (let i = 0; i < clusterZones.length; i++) if (clusterZones[i].size === size) return i;
  return invalidCluster(size);
}

function invalidCluster(size: number): never {
  return panic(`m_getjcl: invalid cluster size ${size}`);
}

/** With checks on, a freed mbuf waits behind this many others, so that a stale pointer finds it still free. */
const QUARANTINE = 512;

class MbufPool {
  readonly ledger = new Ledger("mbuf");
  /** Free mbufs. */
  cached = 0;
  /** Requests that failed, by the size asked for: MSIZE for a bare mbuf, or a cluster's. */
  readonly denied = new Map<number, number>();
  private first: mbuf | null = null;
  private last: mbuf | null = null;

  reset(): void {
    this.cached = 0;
    this.denied.clear();
    this.first = this.last = null;
  }

  take(): mbuf {
    const m = this.first !== null && (this.cached > QUARANTINE || !checks.enabled) ? this.first : this.grow();
    this.first = m.nextFree;
    this.cached--;
    this.ledger.acquire(m);
    return m;
  }

  give(m: mbuf): void {
    this.ledger.release(m);
    if (!checks.enabled || this.first === null || this.last === null) return this.push(m);
    m.nextFree = null;
    this.last.nextFree = m;
    this.last = m;
    this.cached++;
  }

  private push(m: mbuf): void {
    if (this.first === null) this.last = m;
    m.nextFree = this.first;
    this.first = m;
    this.cached++;
  }

  /** Returns the first free mbuf. */
  private grow(): mbuf {
    while (this.first === null || (checks.enabled && this.cached <= QUARANTINE)) {
      const page = allocatePages(1, false);
      for (let offset = 0; offset < PAGE_SIZE; offset += MSIZE) this.push(new mbuf(page + offset));
    }
    return this.first;
  }
}

export const mbufPool = new MbufPool();
atBoot(() => mbufPool.reset());

export function assertAllocated(m: mbuf, call: string): void {
  if (m.freedBy !== null) usedAfterFree(m, call);
}

function usedAfterFree(m: mbuf, call: string): never {
  const rule = call === "m_free" ? "double free" : "use after free";
  panic(`${call}: ${rule} of mbuf 0x${m.storage.toString(16)}\n  freed by ${m.freedBy}\n  now ${callers()}`);
}

/** The shim's own allocator, which never fails. A `clusterSize` of 0 gives a bare mbuf. */
export function allocateMbuf(flags: number, clusterSize = 0): mbuf {
  const zone = clusterSize === 0 ? -1 : clusterIndex(clusterSize);
  const m = mbufPool.take();
  m.freedBy = null;
  m.m_next = null;
  m.m_len = 0;
  m.m_type = MT_DATA;
  m.m_flags = flags;
  if ((flags & M_PKTHDR) !== 0) m.m_pkthdr.clear();
  setOwner(m.storage, MSIZE, OWNED_BY_DRIVER);
  if (zone < 0) m.m_data = m.storage + MSIZE - ((flags & M_PKTHDR) !== 0 ? MHLEN : MLEN);
  else attachStorage(m, clusterZones[zone].allocate(), clusterSize, CLUSTER_TYPES[zone]);
  return m;
}

function attachStorage(m: mbuf, buf: vm_offset_t, size: number, type: number): void {
  m.m_flags |= M_EXT;
  m.m_data = m.m_ext.ext_buf = buf;
  m.m_ext.ext_size = size;
  m.m_ext.ext_type = type;
}

function isDenied(point: FailPoint, how: number, size: number): boolean {
  return point.evaluate(checkWaitFlags(point.name, how)) !== 0 && countDenial(size);
}

function countDenial(size: number): true {
  mbufPool.denied.set(size, (mbufPool.denied.get(size) ?? 0) + 1);
  return true;
}

function request(point: FailPoint, how: number, type: number, flags: number, clusterSize: number): mbuf | null {
  if (isDenied(point, how, clusterSize || MSIZE)) return null;
  const m = allocateMbuf(flags, clusterSize);
  m.m_type = type;
  return m;
}

const getPoint = new FailPoint("m_get");
const gethdrPoint = new FailPoint("m_gethdr");
const get2Point = new FailPoint("m_get2");
const getclPoint = new FailPoint("m_getcl");
const getjclPoint = new FailPoint("m_getjcl");
const clgetPoint = new FailPoint("m_clget");

export function m_get(how: number, type: number): mbuf | null {
  return request(getPoint, how, type, 0, 0);
}

export function m_gethdr(how: number, type: number): mbuf | null {
  return request(gethdrPoint, how, type, M_PKTHDR, 0);
}

export function m_getcl(how: number, type: number, flags: number): mbuf | null {
  return request(getclPoint, how, type, flags, MCLBYTES);
}

export function m_getjcl(how: number, type: number, flags: number, size: number): mbuf | null {
  return request(getjclPoint, how, type, flags, size);
}

/** The smallest mbuf that holds `size` bytes, or null if that is more than a page. */
export function m_get2(size: number, how: number, type: number, flags: number): mbuf | null {
  if (size > MJUMPAGESIZE) return null;
  const fits = size <= ((flags & M_PKTHDR) !== 0 ? MHLEN : MLEN);
  return request(get2Point, how, type, flags, fits ? 0 : size <= MCLBYTES ? MCLBYTES : MJUMPAGESIZE);
}

/** Gives a bare mbuf a cluster. Returns whether it could. */
export function m_clget(m: mbuf, how: number): boolean {
  assertBare(m, "m_clget");
  if (isDenied(clgetPoint, how, MCLBYTES)) return false;
  attachStorage(m, clusterZones[clusterIndex(MCLBYTES)].allocate(), MCLBYTES, EXT_CLUSTER);
  return true;
}

function assertBare(m: mbuf, call: string): void {
  assertAllocated(m, call);
  if ((m.m_flags & M_EXT) !== 0) panic(`${call}: the mbuf already has external storage`);
}

/** Lends `m` the caller's storage. `free` is called when the last mbuf that shares it is freed. */
export function MEXTADD(
  m: mbuf,
  buf: vm_offset_t,
  size: number,
  free: (m: mbuf) => void,
  arg1: unknown,
  arg2: unknown,
  flags: number,
  type: number,
): void {
  assertBare(m, "MEXTADD");
  attachStorage(m, buf, size, type);
  m.m_flags |= flags;
  m.m_ext.ext_free = free;
  m.m_ext.ext_arg1 = arg1;
  m.m_ext.ext_arg2 = arg2;
}

/** Makes the bare mbuf `n` share the external storage of `m`. Neither is writable until the other is freed. */
export function mb_dupcl(n: mbuf, m: mbuf): void {
  (m.m_ext.ext_cnt ??= { value: 1 }).value++;
  Object.assign(n.m_ext, m.m_ext);
  n.m_flags |= M_EXT | (m.m_flags & M_RDONLY);
  n.m_data = m.m_data;
}

function setOwnerOfRange(va: vm_offset_t, length: number, owner: Owner): void {
  while (length > 0) {
    const run = contiguousBytes(va, length);
    setOwner(vtophys(va), run, owner);
    va += run;
    length -= run;
  }
}

/** Notes that the stack now holds a received chain, so that a device which writes to it is caught. */
export function markHeldByStack(chain: mbuf): void {
  if (checks.enabled) giveToStack(chain);
}

function giveToStack(chain: mbuf): void {
  for (let m: mbuf | null = chain; m !== null; m = m.m_next) {
    assertAllocated(m, "if_input");
    if ((m.m_flags & M_EXT) !== 0) setOwnerOfRange(m.m_ext.ext_buf, m.m_ext.ext_size, OWNED_BY_STACK);
  }
}

function releaseStorage(m: mbuf): void {
  const ext = m.m_ext;
  if (ext.ext_cnt === null || --ext.ext_cnt.value === 0) {
    if (ext.ext_free === null) {
      clusterZones[clusterIndex(ext.ext_size)].free(ext.ext_buf);
    } else {
      if (checks.enabled) setOwnerOfRange(ext.ext_buf, ext.ext_size, OWNED_BY_DRIVER);
      ext.ext_free(m);
    }
  }
  ext.ext_cnt = ext.ext_free = ext.ext_arg1 = ext.ext_arg2 = null;
}

/** Frees one mbuf, and returns the next of its chain. */
export function m_free(m: mbuf): mbuf | null {
  assertAllocated(m, "m_free");
  const { m_next, onFree } = m;
  if (onFree !== null) {
    m.onFree = null;
    onFree(m);
  }
  if ((m.m_flags & M_EXT) !== 0) releaseStorage(m);
  m.freedBy = here();
  setOwner(m.storage, MSIZE, OWNED_BY_NOBODY);
  mbufPool.give(m);
  return m_next;
}

export function m_freem(m: mbuf | null): void {
  while (m !== null) m = m_free(m);
}

export function M_SIZE(m: mbuf): number {
  return (m.m_flags & M_EXT) !== 0 ? m.m_ext.ext_size : (m.m_flags & M_PKTHDR) !== 0 ? MHLEN : MLEN;
}

export function M_START(m: mbuf): vm_offset_t {
  return (m.m_flags & M_EXT) !== 0 ? m.m_ext.ext_buf : m.storage + MSIZE - M_SIZE(m);
}

export function M_WRITABLE(m: mbuf): boolean {
  return (m.m_flags & M_RDONLY) === 0 && (m.m_ext.ext_cnt === null || m.m_ext.ext_cnt.value === 1);
}

export function M_LEADINGSPACE(m: mbuf): number {
  return M_WRITABLE(m) ? m.m_data - M_START(m) : 0;
}

export function M_TRAILINGSPACE(m: mbuf): number {
  return M_WRITABLE(m) ? M_START(m) + M_SIZE(m) - (m.m_data + m.m_len) : 0;
}

export function M_HASHTYPE_GET(m: mbuf): number {
  return m.m_pkthdr.rsstype;
}

export function M_HASHTYPE_SET(m: mbuf, type: number): void {
  m.m_pkthdr.rsstype = type;
}

/** The struct at `offset` in this one mbuf. The view is valid until the next of the same struct. */
export function mtodo<V extends StructView>(m: mbuf, offset: number, struct: Struct<V>): V {
  assertAllocated(m, "mtod");
  const va = m.m_data + offset;
  const { size } = struct;
  if (offset + size > m.m_len || contiguousBytes(va, size) < size) overread(m, offset, size);
  return struct.peek(memoryView, vtophys(va));
}

function overread(m: mbuf, offset: number, size: number): never {
  return panic(`mtod: ${callers()} reads ${size} bytes at offset ${offset} of an mbuf that holds ${m.m_len}`);
}

/** The address of the mbuf's data, or the struct that it starts with. */
export function mtod(m: mbuf): vm_offset_t;
export function mtod<V extends StructView>(m: mbuf, struct: Struct<V>): V;
export function mtod<V extends StructView>(m: mbuf, struct?: Struct<V>): V | vm_offset_t {
  if (struct !== undefined) return mtodo(m, 0, struct);
  assertAllocated(m, "mtod");
  return m.m_data;
}
