/** Reads a trace. All of it is checked before any of it is played. */

import { PAGE_BYTES } from "./device/hostMemory";
import { type DeviceSetting, MOST_QUEUES } from "./device/scriptedDevice";
import { type Expectation, readExpectation } from "./expectation";
import * as json from "./json";
import type { RigSetting } from "./rig";
import { type Action, readAction } from "./steps";

export interface Step {
  readonly action: Action;
  readonly expected: Expectation;
}

export interface Trace extends RigSetting {
  readonly steps: readonly Step[];
}

const VERSION = 1;
const TUNABLES = ["hw.gve.disable_hw_lro", "hw.gve.allow_4k_rx_buffers"];
/** Steps, with repeats written out, and simulated seconds. */
const MOST_WORK = 2_000_000;

const version: json.Reader<number> = (value, path) =>
  value === VERSION ? value : json.refuseValue(value, path, `${VERSION}, the only one that this player knows`);

const tunables = json.objectOf(
  (fields) => new Map(TUNABLES.map((name) => [name, fields.optional(name, json.unsigned(8)) ?? 0])),
);

const device: json.Reader<DeviceSetting> = json.objectOf((fields) => {
  const descriptor = fields.required("descriptor", json.hexBytes);
  if (descriptor.length > PAGE_BYTES) throw new json.Refusal(`device.descriptor is longer than ${PAGE_BYTES} bytes`);
  return {
    vendor: fields.required("vendor", json.unsigned(16)),
    device: fields.required("device", json.unsigned(16)),
    maxTxQueues: fields.required("max_tx_queues", json.integer(0, MOST_QUEUES)),
    maxRxQueues: fields.required("max_rx_queues", json.integer(0, MOST_QUEUES)),
    descriptor,
  };
});

const step: json.Reader<Step> = json.objectOf((fields) => {
  const action = readAction(fields);
  return { action, expected: readExpectation(fields, action.kind === "repeat") };
});

const trace: json.Reader<Trace> = json.objectOf((fields) => {
  fields.required("version", version);
  fields.required("name", json.text);
  fields.required("about", json.text);
  return {
    bootverbose: fields.required("bootverbose", json.truth),
    tunables: fields.required("tunables", tunables),
    device: fields.required("device", device),
    steps: fields.required("steps", json.listOf(step, false)),
  };
});

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error;
    throw new json.Refusal(`not JSON: ${error.message.replace(/[\s\p{Cc}]+/gu, " ")}`);
  }
}

/** Throws a `Refusal` unless this is a sound trace. */
export function parseTrace(text: string): Trace {
  const parsed = trace(parseJson(text), "");
  const { steps } = parsed;
  const partial = steps.findIndex(({ expected }) => expected.consoleIncludes !== undefined);
  if (partial >= 0 && partial < steps.length - 1) {
    throw new json.Refusal(`steps[${partial}] has console_includes, which only the last step may`);
  }
  if (!(steps.reduce((sum, { action }) => sum + action.work, 0) <= MOST_WORK)) {
    throw new json.Refusal(`the steps, with their repeats and seconds, come to more than ${MOST_WORK}`);
  }
  return parsed;
}
