/** Device descriptors that no profile or fault gives. */

import sinon from "sinon";
import * as reply from "../../../dev/gvnic/describe";
import { loaded, type Setting } from "./vm";

export const Option = { GQI_QPL: 3, DQO_RDA: 4, MODIFY_RING: 6, DQO_QPL: 7, JUMBO_FRAMES: 8 };
export const Feature = { MODIFY_RING: 1, JUMBO_FRAMES: 4 };

const HEADER_BYTES = 40;
const NUM_OPTIONS_AT = 30;
const TOTAL_LENGTH_AT = 32;

/** An option whose body is a mask of supported features, and then 16-bit fields. */
export function option(id: number, features = 0, ...fields: number[]) {
  const bytes = Buffer.alloc(12 + 2 * fields.length);
  bytes.writeUInt16BE(id);
  bytes.writeUInt16BE(bytes.length - 8, 2);
  bytes.writeUInt32BE(features, 8);
  fields.forEach((field, i) => bytes.writeUInt16BE(field, 12 + 2 * i));
  return bytes;
}

/** Loads the driver on a device that has every format, but describes these options alone. `edit` has the last word. */
export async function loadedWithOptions(options: Buffer[], setting: Setting = {}, edit = (_descriptor: Buffer) => {}) {
  const describeTruly = reply.describeDevice;
  const stub = sinon.stub(reply, "describeDevice").callsFake((chip) => {
    const descriptor = Buffer.concat([describeTruly(chip).subarray(0, HEADER_BYTES), ...options]);
    descriptor.writeUInt16BE(options.length, NUM_OPTIONS_AT);
    descriptor.writeUInt16BE(descriptor.length, TOTAL_LENGTH_AT);
    edit(descriptor);
    return Uint8Array.from(descriptor);
  });
  try {
    return await loaded(undefined, { ...setting, nic: { profile: "full" } });
  } finally {
    stub.restore();
  }
}

export function claimOptions(count: number) {
  return (descriptor: Buffer) => void descriptor.writeUInt16BE(count, NUM_OPTIONS_AT);
}

export function claimLength(length: number) {
  return (descriptor: Buffer) => void descriptor.writeUInt16BE(length, TOTAL_LENGTH_AT);
}
