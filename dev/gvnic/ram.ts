/**
 * The map of the card's own memory. Transmit and receive share nothing, because a frame that leaves may come back in
 * before its transmission has finished.
 */

import { DEVICE_RAM_BYTES } from "../pci/deviceModel";
import { KASSERT } from "../../sys/libkern/panic";
import { CACHE_LINE_SIZE, PAGE_SIZE, roundup2 } from "../../sys/libkern/param";
import { MAX_RING_SIZE } from "./profiles";

let used = 0;

function reserve(bytes: number): number {
  const start = used;
  used += roundup2(bytes, CACHE_LINE_SIZE);
  KASSERT(used <= DEVICE_RAM_BYTES, "gvnic: the memory map does not fit the card");
  return start;
}

export const MAX_TX_PACKET_BYTES = 262143;
/** A batch of completions or of posted buffers. */
export const BATCH_BYTES = PAGE_SIZE;
export const MERGE_SLOTS = 8;
/** The largest IP payload behind Ethernet and IPv6 headers, rounded up. */
export const MAX_RX_FRAME_BYTES = 65536 + 64;

export const RAM_COMMAND = reserve(64);
/** What a command reads or replies. */
export const RAM_COMMAND_DATA = reserve(PAGE_SIZE);
/** For a value that is written and sent at once. */
export const RAM_SCRATCH = reserve(BATCH_BYTES);

export const RAM_TX_DESCRIPTORS = reserve(MAX_RING_SIZE * 16);
export const RAM_TX_PACKET = reserve(MAX_TX_PACKET_BYTES);
/** The headers that TSO repeats. GQI can put TCP's 510 bytes in. */
export const RAM_TX_HEADERS = reserve(510 + 60);
export const RAM_TX_COMPLETIONS = reserve(BATCH_BYTES);

export const RAM_RX_POSTED = reserve(BATCH_BYTES);
/** The bytes before it stay zero, and are GQI's pad. */
export const RAM_RX_FRAME = reserve(CACHE_LINE_SIZE + MAX_RX_FRAME_BYTES) + CACHE_LINE_SIZE;
/** GQI builds each descriptor here. Its reserved bytes are never written, and so stay zero. */
export const RAM_RX_DESCRIPTOR = reserve(64);
export const RAM_RX_COMPLETIONS = reserve(BATCH_BYTES);
export const RAM_RX_MERGES = reserve(MERGE_SLOTS * MAX_RX_FRAME_BYTES);
