/** What a device offers: a profile modelled on a kind of VM, and the overrides of it. */

import { powerof2 } from "../../sys/libkern/param";

/** In the order of their codes, which start at 1. */
export const QUEUE_FORMATS = ["gqi-rda", "gqi-qpl", "dqo-rda", "dqo-qpl"] as const;
export type QueueFormat = (typeof QUEUE_FORMATS)[number];

export const MAX_RING_SIZE = 4096;
export const MAX_MTU = 9216;
/** The largest MTU whose frames fit one 2048-byte buffer. More needs the JUMBO_FRAMES option. */
export const ONE_BUFFER_MTU = 2032;
export const MAX_QUEUES = 32;
/** Enough for the largest rings of either driver. */
const PAGES_PER_QUEUE_PAIR = 8704;
const FIRST_MAC = 0x42010a800002;

interface Profile {
  readonly summary: string;
  readonly revision: number;
  readonly formats: readonly QueueFormat[];
  readonly queues: number;
  readonly defaultQueues?: number;
  readonly txRingSize: number;
  readonly rxRingSize: number;
  /** 0 if the rings cannot be resized, so that there is no MODIFY_RING option. */
  readonly maxRingSize: number;
  readonly mtu: number;
  readonly offersJumboFrames: boolean;
  /** The BUFFER_SIZES and RSS_CONFIG options. */
  readonly offersTuning: boolean;
  /** Whether it knows VERIFY_DRIVER_COMPATIBILITY. */
  readonly verifiesDriver: boolean;
}

const COMMON = {
  revision: 0,
  queues: 4,
  txRingSize: 1024,
  rxRingSize: 1024,
  maxRingSize: 2048,
  mtu: 8896,
  offersJumboFrames: true,
  offersTuning: false,
  verifiesDriver: true,
};

export const PROFILES = {
  "gqi-qpl": { ...COMMON, summary: "like an N2D VM", formats: ["gqi-qpl"] },
  "dqo-rda": { ...COMMON, summary: "like a C3 VM", formats: ["dqo-rda"], revision: 1, maxRingSize: 4096 },
  "dqo-qpl": { ...COMMON, summary: "like an N4 VM", formats: ["gqi-qpl", "dqo-qpl"], revision: 1 },
  "gqi-rda": { ...COMMON, summary: "a format that only Linux drives", formats: ["gqi-rda"] },
  legacy: {
    ...COMMON,
    summary: "like the first devices",
    formats: ["gqi-qpl"],
    queues: 1,
    maxRingSize: 0,
    mtu: 1460,
    offersJumboFrames: false,
    verifiesDriver: false,
  },
  full: {
    ...COMMON,
    summary: "every format and option at once",
    formats: QUEUE_FORMATS,
    revision: 1,
    queues: 16,
    defaultQueues: 8,
    maxRingSize: 4096,
    offersTuning: true,
  },
  tiny: {
    ...COMMON,
    summary: "rings that soon fill and wrap",
    formats: ["gqi-qpl"],
    queues: 2,
    txRingSize: 256,
    rxRingSize: 64,
    maxRingSize: 0,
  },
} as const satisfies Record<string, Profile>;
export type ProfileName = keyof typeof PROFILES;

export interface GvnicConfig {
  /** By default the profile named for `format`, or else gqi-qpl. */
  readonly profile?: ProfileName;
  /** Together with a profile of another name, the only format offered. */
  readonly format?: QueueFormat;
  /** The most queues each way. */
  readonly queues?: number;
  readonly defaultQueues?: number;
  readonly txRingSize?: number;
  readonly rxRingSize?: number;
  /** 0 fixes the rings at their default sizes. */
  readonly maxRingSize?: number;
  /** The largest MTU. */
  readonly mtu?: number;
  /** Such as "42:01:0a:80:00:02". By default that one, plus `index`. */
  readonly mac?: string;
  /** Which of a machine's NICs this is, from 0. */
  readonly index?: number;
  readonly counters?: number;
  readonly vectors?: number;
  readonly maxRegisteredPages?: number;
  /** In Mb/s. */
  readonly linkSpeed?: number;
  readonly revision?: number;
  readonly seed?: number;
  /** False skips the protocol checks that cost time on every packet. */
  readonly checks?: boolean;
  /** True if the driver cannot run during a DMA, so that a descriptor and its generation may be written at once. */
  readonly atomicDma?: boolean;
}

/** A configuration with nothing left open. */
export interface GvnicSpec extends Required<Omit<GvnicConfig, "format">>, Required<Omit<Profile, "summary">> {
  readonly minTxRingSize: number;
  readonly minRxRingSize: number;
}

function isProfileName(name: string): name is ProfileName {
  return Object.hasOwn(PROFILES, name);
}

export function parseProfile(text: string): ProfileName {
  const name = text.toLowerCase().replaceAll("_", "-");
  if (isProfileName(name)) return name;
  throw new RangeError(`unknown profile "${text}": use ${Object.keys(PROFILES).join(", ")}`);
}

/** Takes DQO_RDA as well as dqo-rda. */
export function parseFormat(text: string): QueueFormat {
  const format = QUEUE_FORMATS.find((name) => name === text.toLowerCase().replaceAll("_", "-"));
  if (format === undefined) throw new RangeError(`unknown format "${text}": use ${QUEUE_FORMATS.join(", ")}`);
  return format;
}

export function isDqo(format: QueueFormat): boolean {
  return format.startsWith("dqo");
}

function whole(name: string, value: number, min: number, max: number): number {
  if (Number.isInteger(value) && value >= min && value <= max) return value;
  throw new RangeError(`${name} must be a whole number from ${min} to ${max}, not ${value}`);
}

function ringSize(name: string, value: number, min: number): number {
  if (powerof2(whole(name, value, min, MAX_RING_SIZE))) return value;
  throw new RangeError(`${name} must be a power of two, not ${value}`);
}

function macAddress(mac: string | undefined, index: number): string {
  if (mac === undefined) return (FIRST_MAC + index).toString(16).replace(/..(?!$)/g, "$&:");
  if (/^[\da-f]{2}(:[\da-f]{2}){5}$/i.test(mac)) return mac.toLowerCase();
  throw new RangeError(`mac must be six hexadecimal bytes with colons between, not "${mac}"`);
}

/** Throws a RangeError that names the first bad setting. */
export function resolveConfig(config: GvnicConfig): GvnicSpec {
  const format = config.format === undefined ? undefined : parseFormat(config.format);
  const name = parseProfile(config.profile ?? format ?? "gqi-qpl");
  const profile: Profile = PROFILES[name];
  const queues = whole("queues", config.queues ?? profile.queues, 1, MAX_QUEUES);
  const defaultQueues = config.defaultQueues ?? Math.min(profile.defaultQueues ?? queues, queues);
  const txRingSize = ringSize("txRingSize", config.txRingSize ?? profile.txRingSize, PROFILES.tiny.txRingSize);
  const rxRingSize = ringSize("rxRingSize", config.rxRingSize ?? profile.rxRingSize, PROFILES.tiny.rxRingSize);
  const largerRing = Math.max(txRingSize, rxRingSize);
  const maxRingSize = config.maxRingSize ?? (profile.maxRingSize && Math.max(profile.maxRingSize, largerRing));
  const mtu = whole("mtu", config.mtu ?? profile.mtu, 68, MAX_MTU);
  const index = whole("index", config.index ?? 0, 0, 0xffff);
  const pages = config.maxRegisteredPages ?? queues * PAGES_PER_QUEUE_PAIR;
  return {
    profile: name,
    formats: format === undefined || format === name ? profile.formats : [format],
    revision: whole("revision", config.revision ?? profile.revision, 0, 0xff),
    queues,
    defaultQueues: whole("defaultQueues", defaultQueues, 0, queues),
    txRingSize,
    rxRingSize,
    minTxRingSize: Math.min(256, txRingSize),
    minRxRingSize: Math.min(512, rxRingSize),
    maxRingSize: maxRingSize === 0 ? 0 : ringSize("maxRingSize", maxRingSize, largerRing),
    mtu,
    offersJumboFrames: profile.offersJumboFrames || mtu > ONE_BUFFER_MTU,
    offersTuning: profile.offersTuning,
    verifiesDriver: profile.verifiesDriver,
    mac: macAddress(config.mac, index),
    index,
    counters: whole("counters", config.counters ?? 2 * queues, 2 * queues, 1024),
    vectors: whole("vectors", config.vectors ?? 2 * queues + 1, 1, 128),
    maxRegisteredPages: whole("maxRegisteredPages", pages, 0, 2 ** 19),
    linkSpeed: whole("linkSpeed", config.linkSpeed ?? 32000, 1, 10_000_000),
    seed: config.seed ?? 0,
    checks: config.checks ?? true,
    atomicDma: config.atomicDma ?? false,
  };
}
