/** DQO's packet types. The numbering is the device's own, and the driver asks for the map [gve_adminq_get_ptype_map_dqo]. */

import { arrayOf } from "../../sys/libkern/cIdioms";
import type { Random } from "../../sys/libkern/random";
import { type FrameHeaders, PROTOCOL_NONE, PROTOCOL_TCP, PROTOCOL_UDP } from "./frameHeaders";

const PTYPE_COUNT = 1024;
export const PTYPE_MAP_BYTES = 2 * PTYPE_COUNT;

const L3 = { OTHER: 1, IPV4: 2, IPV6: 3 } as const;
const L4 = { UNKNOWN: 0, TCP: 2, UDP: 3, ICMP: 4 } as const;
const L4_TYPES = 6;

/** Every pair of L3 and L4 types in the map, with its ASSUMED number. */
const KINDS = [
  { l3: L3.OTHER, l4: L4.UNKNOWN, usual: 1 },
  ...arrayOf(L4_TYPES, (l4) => ({ l3: L3.IPV4, l4, usual: 20 + l4 })),
  ...arrayOf(L4_TYPES, (l4) => ({ l3: L3.IPV6, l4, usual: 600 + l4 })),
];

export class Ptypes {
  /** In the order of KINDS. */
  private numbers = KINDS.map(({ usual }) => usual);

  of({ ipVersion, protocol }: FrameHeaders): number {
    if (ipVersion === 0) return this.numbers[0];
    let l4: number = L4.ICMP;
    if (protocol === PROTOCOL_TCP) l4 = L4.TCP;
    else if (protocol === PROTOCOL_UDP) l4 = L4.UDP;
    else if (protocol === PROTOCOL_NONE) l4 = L4.UNKNOWN;
    return this.numbers[(ipVersion === 4 ? 1 : 1 + L4_TYPES) + l4];
  }

  shuffle(random: Random): void {
    this.numbers = random.shuffle(arrayOf(PTYPE_COUNT - 1, (i) => i + 1)).slice(0, KINDS.length);
  }

  /** Into zeroed bytes. */
  writeMap(map: Uint8Array): void {
    KINDS.forEach(({ l3, l4 }, kind) => map.set([l3, l4], 2 * this.numbers[kind]));
  }
}
