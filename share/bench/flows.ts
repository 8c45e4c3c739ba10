/** The benchmark's frames: 64 flows, each frame with a payload of its own. */

import { arrayOf } from "../../sys/libkern/cIdioms";
import { Random } from "../../sys/libkern/random";
import { buildTcp, buildUdp } from "../../sys/netinet/frameBuilder";
import type { Load } from "./cases";

export const FLOWS = 64;
export const BATCH = 32;

const UDP_HEADERS = 42;
const TCP_HEADERS = 54;

export interface Flow {
  /** Ready for the wire. One frame, or for bulk traffic a batch of consecutive segments. */
  readonly frames: readonly Uint8Array[];
  /** The same data as one packet, which is what TSO starts from. */
  readonly packet: Uint8Array;
}

export function headerBytes({ traffic }: Load): number {
  return traffic === "udp" ? UDP_HEADERS : TCP_HEADERS;
}

export function buildFlows(load: Load): Flow[] {
  const random = new Random(1, "payloads");
  const size = load.bytes - headerBytes(load);
  const count = load.traffic === "bulk" ? BATCH : 1;
  const build = load.traffic === "udp" ? buildUdp : buildTcp;
  return arrayOf(FLOWS, (flow) => {
    const payload = Uint8Array.from({ length: count * size }, () => random.below(256));
    const fields = { src: `10.128.1.${flow + 1}`, srcPort: random.between(10_000, 65_535), dstPort: 5201 };
    const frames = arrayOf(count, (i) =>
      build({ ...fields, ipId: i, seq: i * size, payload: payload.subarray(i * size, (i + 1) * size) }),
    );
    return { frames, packet: build({ ...fields, ipId: 0, seq: 0, payload }) };
  });
}
