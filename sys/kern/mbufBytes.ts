/** Moves packets between mbuf chains and plain byte arrays. None of this passes a fail point. */

import { arenaAddress, MAX_STAGED_BYTES, stage, wholeBuffer } from "../libkern/arena";
import { copyBytes } from "../libkern/bytes";
import { panic } from "../libkern/panic";
import { MCLBYTES, MJUMPAGESIZE } from "../libkern/param";
import type { Struct } from "../libkern/struct";
import type { StructView } from "../libkern/structView";
import { readMemory } from "../vm/access";
import { memory, memoryView } from "../vm/memory";
import { contiguousBytes, isDirect } from "../vm/pmap";
import { allocateMbuf, assertAllocated, clusterZones, M_PKTHDR, type mbuf, MHLEN, mtodo } from "./mbuf";
import { m_length } from "./mbufChain";

/** Copies `length` bytes of a chain, from `from` on, into `target`. */
export function readChain(chain: mbuf, from: number, target: Uint8Array, to: number, length: number): void {
  for (let m: mbuf | null = chain; length > 0; m = m.m_next) {
    if (m === null) panic("readChain: length > size of mbuf chain");
    assertAllocated(m, "readChain");
    const count = Math.min(m.m_len - from, length);
    if (count > 0) {
      readMemory(m.m_data + from, target, to, count);
      to += count;
      length -= count;
    }
    from = Math.max(from - m.m_len, 0);
  }
}

export function chainToBytes(chain: mbuf): Uint8Array {
  const bytes = new Uint8Array(m_length(chain));
  readChain(chain, 0, bytes, 0, bytes.length);
  return bytes;
}

/** The smallest cluster that holds `length` bytes, or 0 if a bare mbuf does. */
function clusterFor(length: number): number {
  if (length <= MHLEN) return 0;
  if (length <= MCLBYTES) return MCLBYTES;
  for (let i = 1; i < clusterZones.length; i++) if (clusterZones[i].size >= length) return clusterZones[i].size;
  return panic(`no mbuf holds ${length} bytes`);
}

function filledMbuf(flags: number, bytes: Uint8Array, offset: number, length: number, room = length): mbuf {
  const m = allocateMbuf(flags, clusterFor(room));
  copyBytes(bytes, offset, memory, m.m_data, length);
  m.m_len = length;
  return m;
}

/** A packet in mbufs of `pieceSize` bytes and a remainder. */
export function chainFromBytes(bytes: Uint8Array, offset = 0, length = bytes.length, pieceSize = MJUMPAGESIZE): mbuf {
  const head =
    length <= pieceSize ? filledMbuf(M_PKTHDR, bytes, offset, length) : inPieces(bytes, offset, length, pieceSize);
  head.m_pkthdr.len = length;
  return head;
}

function inPieces(bytes: Uint8Array, offset: number, length: number, pieceSize: number): mbuf {
  // Each piece of another array would need a subarray, which costs more than one further copy of the whole.
  if (length <= MAX_STAGED_BYTES && arenaAddress(bytes, offset, length) < 0) {
    offset = stage(bytes, offset, length);
    bytes = wholeBuffer;
  }
  const head = filledMbuf(M_PKTHDR, bytes, offset, pieceSize);
  for (let tail = head, done = head.m_len; done < length; done += tail.m_len) {
    tail = tail.m_next = filledMbuf(0, bytes, offset + done, Math.min(length - done, pieceSize));
  }
  return head;
}

/** A packet whose mbufs have exactly these lengths, which must add up to that of `bytes`. Each has a cluster. */
export function chainWithShape(bytes: Uint8Array, lengths: readonly number[]): mbuf {
  if (lengths.length === 0 || lengths.reduce((sum, length) => sum + length) !== bytes.length) {
    panic(`mbufs of ${lengths.join(" + ")} bytes do not make a packet of ${bytes.length}`);
  }
  const head = filledMbuf(M_PKTHDR, bytes, 0, lengths[0], Math.max(lengths[0], MCLBYTES));
  head.m_pkthdr.len = bytes.length;
  for (let i = 1, tail = head, done = head.m_len; i < lengths.length; i++, done += tail.m_len) {
    tail = tail.m_next = filledMbuf(0, bytes, done, lengths[i], Math.max(lengths[i], MCLBYTES));
  }
  return head;
}

const splitHeader = new Uint8Array(256);
const splitHeaderView = new DataView(splitHeader.buffer);

/**
 * The header at `offset` of a packet, for reading, even if it is split among mbufs. Null if the packet ends first.
 * The view is valid until the next call.
 */
export function headerAt<V extends StructView>(chain: mbuf, offset: number, struct: Struct<V>): V | null {
  const { size } = struct;
  const isInHead = offset + size <= chain.m_len && isDirect(chain.m_data) && chain.freedBy === null;
  return isInHead ? struct.peek(memoryView, chain.m_data + offset) : headerFurtherOn(chain, offset, struct);
}

function headerFurtherOn<V extends StructView>(chain: mbuf, offset: number, struct: Struct<V>): V | null {
  let m: mbuf | null = chain;
  for (; m !== null && offset >= m.m_len; m = m.m_next) offset -= m.m_len;
  if (m === null) return null;
  const { size } = struct;
  if (offset + size <= m.m_len && contiguousBytes(m.m_data + offset, size) === size) return mtodo(m, offset, struct);
  if (offset + size > m_length(m)) return null;
  readChain(m, offset, splitHeader, 0, size);
  return struct.peek(splitHeaderView, 0);
}
