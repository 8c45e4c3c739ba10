/** Traffic that can be told apart: each message has a number of its own, which its frames carry as their source MAC. */

import { be32dec, be32enc } from "../../sys/libkern/bytes";
import { arrayOf } from "../../sys/libkern/cIdioms";
import { howmany } from "../../sys/libkern/param";
import { Random } from "../../sys/libkern/random";
import { ETHER_ADDR_LEN, ETHER_HDR_LEN } from "../../sys/net/ethernet";
import { fragmentFrame } from "../../sys/netinet/fragments";
import { buildArp, buildPing, buildTcp, buildUdp, type TcpFields } from "../../sys/netinet/frameBuilder";
import { IPPROTO_DSTOPTS, IPPROTO_HOPOPTS } from "../../sys/netinet/in";
import { type Burst, FRAME_KINDS, type FrameKind } from "./scenario";

export interface Message {
  readonly id: number;
  readonly kind: FrameKind;
  /** The flow's number, and a name for all that must stay in order with this message. */
  readonly flow: number;
  readonly lane: string;
  /** As on the wire. Only a run has several. */
  readonly frames: readonly Uint8Array[];
  readonly run?: Run;
}

type Fields = TcpFields & { seq: number; payload: Uint8Array };

interface Run {
  /** They describe the run as one packet. */
  readonly fields: Fields;
  readonly mss: number;
}

const ID_OFFSET = ETHER_ADDR_LEN + 2;
/** The most that the IP and TCP headers below take, with options. */
const MAX_HEADERS = 88;
/** DQO refuses a smaller MSS. */
const MIN_MSS = 88;
const MAX_SEGMENTS = 48;
const MAX_RUN = 0xffff - MAX_HEADERS;
const SMALLEST_MTU = 68;
const ETHERTYPE_EXPERIMENTAL = [0x88, 0xb5];
const IPV6_HOSTS = [1, 2].map((host) => Uint8Array.of(0xfd, ...new Uint8Array(14), host));

const noise = new Random(0, "payload");
const NOISE = Uint8Array.from({ length: 2 ** 17 }, () => noise.below(256));

/** -1 for a frame too short to have one. */
export function messageId(frame: Uint8Array): number {
  return frame.length < ETHER_HDR_LEN ? -1 : be32dec(frame, ID_OFFSET);
}

function payload(random: Random, length: number): Uint8Array {
  const start = random.below(NOISE.length - length);
  return NOISE.subarray(start, start + length);
}

/** Half of all lengths are the longest allowed, or nearly. */
function length(random: Random, most: number): number {
  return random.chance(0.5) ? Math.max(most - random.below(3), 0) : random.between(0, most);
}

function chooseFields(id: number, flow: number, random: Random): Fields {
  const srcMac = Uint8Array.of(2, 0, 0, 0, 0, 0);
  be32enc(srcMac, 2, id);
  const [isIpv6, hasOptions] = [random.chance(0.3), random.chance(0.15)];
  return {
    srcMac,
    src: isIpv6 ? IPV6_HOSTS[0] : undefined,
    dst: isIpv6 ? IPV6_HOSTS[1] : undefined,
    ipOptions: hasOptions && !isIpv6 ? [1, 1, 1, 1] : [],
    extensions: hasOptions && isIpv6 ? [IPPROTO_HOPOPTS, IPPROTO_DSTOPTS] : [],
    ipId: 0,
    srcPort: 1024 + flow,
    timestamps: random.chance(0.5) ? [1, 2] : undefined,
    // Sequence numbers are far apart, so that no two messages merge.
    seq: (id % 2 ** 14) * 2 ** 17,
    payload: NOISE,
  };
}

function singleFrame(kind: Exclude<FrameKind, "run">, fields: Fields): Uint8Array {
  const { srcMac, payload: data } = fields;
  switch (kind) {
    case "udp":
      return buildUdp(fields);
    case "tcp":
      return buildTcp(fields);
    case "ping":
      return buildPing(fields);
    case "vlan":
      return buildUdp({ srcMac, payload: data, vlan: 5 });
    case "arp":
      return buildArp({ srcMac });
    case "fragment":
      // The second of two, with as little as one byte.
      return fragmentFrame(buildUdp({ srcMac, payload: 41 + (data.length % 16) }), SMALLEST_MTU)[1];
    case "bad-checksum": {
      const frame = buildTcp(fields);
      frame[frame.length - 1] ^= 2;
      return frame;
    }
    case "not-ip": {
      const frame = buildArp({ srcMac, padTo: ETHER_HDR_LEN + data.length });
      frame.set(ETHERTYPE_EXPERIMENTAL, 2 * ETHER_ADDR_LEN);
      frame.set(data, ETHER_HDR_LEN);
      return frame;
    }
  }
}

function segments({ fields, mss }: Run): Uint8Array[] {
  const segment = { ...fields };
  return arrayOf(howmany(fields.payload.length, mss), (i) => {
    segment.ipId = i;
    segment.seq = fields.seq + i * mss;
    segment.payload = fields.payload.subarray(i * mss, (i + 1) * mss);
    return buildTcp(segment);
  });
}

/** The `index`th message of a burst. Every frame fits `mtu`. */
export function composeMessage(id: number, burst: Burst, index: number, mtu: number, random: Random): Message {
  const flow = index % Math.max(burst.flows, 1);
  const room = mtu - MAX_HEADERS;
  let kind = burst.kind === "mixed" ? random.pick(FRAME_KINDS) : burst.kind;
  if (room < MIN_MSS && kind !== "fragment") kind = "arp";

  const fields = chooseFields(id, flow, random);
  const lane = `${kind} ${flow} ${fields.src === undefined} ${fields.extensions?.length}`;
  if (kind !== "run") {
    fields.payload = payload(random, length(random, Math.max(Math.min(burst.size, room), 0)));
    return { id, kind, flow, lane, frames: [singleFrame(kind, fields)] };
  }

  const total = Math.max(length(random, Math.min(burst.size, MAX_RUN, MAX_SEGMENTS * room)), 2 * MIN_MSS);
  const least = Math.max(MIN_MSS, Math.ceil(total / MAX_SEGMENTS));
  const mss = least + length(random, Math.min(room, total - 1) - least);
  fields.payload = payload(random, total);
  const run = { fields, mss };
  return { id, kind, flow, lane, frames: segments(run), run };
}
