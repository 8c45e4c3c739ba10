/** What a trace expects of one step. */

import * as json from "./json";
import { type ListKey, LISTS, type ReadingKey, READINGS } from "./script";
import { ifnetChanges, sysctlChanges, type Value, type Values } from "./state";

const KEYS = ["ret", ...LISTS, "freed", ...READINGS, "ifnet", "sysctl"] as const;
export type Key = (typeof KEYS)[number];

/** Stands for a long list: its length, its first lines, and a CRC for each run of `per` lines. */
export interface Digest {
  readonly lines: number;
  readonly first: readonly string[];
  readonly per: number;
  readonly crcs: readonly string[];
}

export type Lines = string[] | Digest;

export interface Expectation {
  /** How often each value is returned. */
  readonly ret: ReadonlyMap<string, number>;
  readonly lists: ReadonlyMap<ListKey, Lines | undefined>;
  readonly freed: string;
  readonly readings: Readonly<Record<ReadingKey, Value | undefined>>;
  readonly ifnet: Values;
  readonly sysctl: Values;
  /** The keys to compare. */
  readonly compared: readonly Key[];
  readonly consoleIncludes: readonly string[] | undefined;
}

const strings = json.listOf(json.text);

const digest: json.Reader<Digest> = json.objectOf((fields) => ({
  lines: fields.required("lines", json.natural),
  first: fields.required("first", strings),
  per: fields.required("per", json.integer(1, Number.MAX_SAFE_INTEGER)),
  crcs: fields.required("crcs", json.listOf(json.matching(/^[\da-f]{8}$/, "eight hex digits"))),
}));

const lines: json.Reader<Lines> = (value, path) => (json.isObject(value) ? digest : strings)(value, path);
const oneReturn: json.Reader<Map<string, number>> = (value, path) => new Map([[json.text(value, path), 1]]);

/** Takes a step's `expect`, `ignore` and `console_includes`. */
export function readExpectation(step: json.Fields, isRepeat: boolean): Expectation {
  const outputs = json.objectOf((fields) => ({
    ret: fields.optional("ret", isRepeat ? json.mapOf(json.natural) : oneReturn) ?? new Map<string, number>(),
    lists: new Map(LISTS.map((key) => [key, fields.optional(key, lines)])),
    freed: fields.optional("freed", json.text) ?? "",
    readings: {
      mtu: fields.optional("mtu", json.natural),
      media: fields.optional("media", json.text),
      desc: fields.optional("desc", json.text),
    },
    ifnet: fields.optional("ifnet", ifnetChanges) ?? new Map<string, Value>(),
    sysctl: fields.optional("sysctl", sysctlChanges) ?? new Map<string, Value>(),
  }));
  const expected = step.optional("expect", outputs) ?? outputs({}, step.path);
  const ignored = new Set<Key>(step.optional("ignore", json.listOf(json.oneOf(KEYS))));
  const consoleIncludes = step.optional("console_includes", strings);

  // A reading belongs to one call, so a repeat need not give any. One that it gives is that of its last such call.
  if (isRepeat || consoleIncludes !== undefined) {
    for (const key of READINGS) if (expected.readings[key] === undefined) ignored.add(key);
  }
  const keys: readonly Key[] = consoleIncludes === undefined ? KEYS : ["mtu"];
  return { ...expected, compared: keys.filter((key) => !ignored.has(key)), consoleIncludes };
}
