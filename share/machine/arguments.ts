/** Checks what users pass in. Mocha often runs without type checks, and a slip would give a test that passes wrongly. */

import { MAX_OFFLOAD_FRAME } from "../../sys/netinet/offload";
import type { BootOptions, NicOptions, TransmitOptions } from "./api";

/** For each option: its type, the largest whole number that it may be, or null if it is checked where it is used. */
export type Rules<T> = Readonly<Record<keyof T, "boolean" | "string" | "number" | number | null>>;

// prettier-ignore
const BOOT: Rules<BootOptions> = {
  nics: null, seed: "number", keepFrames: "boolean", checks: "boolean", recordPlaces: "boolean", races: "number",
  loaderConf: null, sysctlConf: null, rcConf: null, kernconf: null,
};
// prettier-ignore
const NIC: Rules<NicOptions> = {
  format: "string", profile: "string", queues: "number", defaultQueues: "number", txRingSize: "number",
  rxRingSize: "number", maxRingSize: "number", mtu: "number", mac: "string",
};
const TRANSMIT: Rules<TransmitOptions> = { offload: "boolean", mss: 0xffff, flowid: 0xffffffff };

export function checkOptions(options: unknown, rules: Rules<Record<string, unknown>>, whose: string): void {
  const known = (): string => Object.keys(rules).join(", ");
  if (typeof options !== "object" || options === null || Array.isArray(options)) {
    throw new TypeError(`${whose} takes an object with any of ${known()}`);
  }
  for (const [name, value] of Object.entries(options)) {
    if (!Object.hasOwn(rules, name)) throw new TypeError(`${whose} has no option "${name}": use ${known()}`);
    const rule = rules[name];
    if (value === undefined || rule === null) continue;
    const type = typeof rule === "number" ? "number" : rule;
    if (typeof value !== type) throw new TypeError(`${whose}: ${name} must be a ${type}`);
    if (typeof rule === "number" && !(Number.isInteger(value) && value >= 0 && value <= rule)) {
      throw new RangeError(`${whose}: ${name} must be a whole number from 0 to ${rule}, not ${value}`);
    }
  }
}

export function checkBootOptions(options: BootOptions): void {
  checkOptions(options, BOOT, "boot()");
  const nics: unknown = options.nics ?? [];
  if (!Array.isArray(nics)) throw new TypeError('nics must be a list, such as [{ format: "dqo-rda" }]');
  nics.forEach((nic, i) => checkOptions(nic, NIC, `nics[${i}]`));
}

export function checkTransmitOptions(options: TransmitOptions): void {
  checkOptions(options, TRANSMIT, "transmit()");
  if (options.mss !== undefined && !options.offload) throw new TypeError("transmit(): mss needs offload");
}

export function checkFrame(frame: unknown): void {
  if (!(frame instanceof Uint8Array)) throw new TypeError("a frame must be a Uint8Array, as on the wire");
  if (frame.length > MAX_OFFLOAD_FRAME) {
    throw new RangeError(`a frame has at most ${MAX_OFFLOAD_FRAME} bytes, not ${frame.length}`);
  }
}
