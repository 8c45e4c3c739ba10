/** The parameters that faults take. Every value is a number, and some numbers also have names. */

import { Opcode, Status } from "./adminLayout";

export interface ParamSpec {
  readonly summary: string;
  readonly default: number;
  readonly min: number;
  readonly max: number;
  /** Whether fractions are refused. */
  readonly whole: boolean;
  /** Words that may stand for values, in any case, with dashes or underscores. */
  readonly names: Readonly<Record<string, number>>;
}

function param(summary: string, fallback: number, min: number, max: number, names = {}): ParamSpec {
  return { summary, default: fallback, min, max, whole: true, names };
}

const MANY = 1_000_000_000;
const ERRORS = Object.fromEntries(Object.entries(Status).filter(([, code]) => code >= Status.ABORTED));

export const PARAMS = {
  count: param("how many times it fires; 0 means until cleared", 0, 0, MANY, { always: 0 }),
  skip: param("how many occasions to let pass first", 0, 0, MANY),
  chance: { ...param("the probability at each occasion", 1, 0, 1), whole: false },
  queue: param("the queue's number; -1 means any", -1, -1, 31, { any: -1 }),
  opcode: param("the admin command; 0 means any", 0, 0, 0xff, { any: 0, ...Opcode }),
  status: param("the error to answer", Status.INTERNAL_ERROR, Status.ABORTED, Status.UNKNOWN_ERROR, ERRORS),
  delay: param("in microseconds", 1000, 0, 999_999),
  interval: param("microseconds between two firings", 1000, 0, 3_600_000_000),
  side: param("the event comes before (0) or after (1) the write", 0, 0, 1, { before: 0, after: 1 }),
  alternate: param("1 marks the miss in the tag, if the driver knows that way", 0, 0, 1, { no: 0, yes: 1 }),
  buffer: param("which of a frame's buffers, from 1; 0 means all", 0, 0, 19, { all: 0 }),
  option: param("the option's id; 0 means those of the formats", 0, 0, 0xffff, { formats: 0 }),
  pages: param("the most pages that it claims to take", 1, 0, MANY),
} satisfies Record<string, ParamSpec>;

export type ParamName = keyof typeof PARAMS;
export type ParamSpecs = Readonly<Partial<Record<ParamName, ParamSpec>>>;
export type ParamValues = Readonly<Record<ParamName, number>>;

export function isParamName(name: string): name is ParamName {
  return Object.hasOwn(PARAMS, name);
}

/** A value for every parameter, so that code which meets a fault need not ask which it has. */
export function defaultValues(specs: ParamSpecs): Record<ParamName, number> {
  const of = (name: ParamName): number => (specs[name] ?? PARAMS[name]).default;
  return {
    count: of("count"),
    skip: of("skip"),
    chance: of("chance"),
    queue: of("queue"),
    opcode: of("opcode"),
    status: of("status"),
    delay: of("delay"),
    interval: of("interval"),
    side: of("side"),
    alternate: of("alternate"),
    buffer: of("buffer"),
    option: of("option"),
    pages: of("pages"),
  };
}

const canonical = (word: string): string => word.toLowerCase().replaceAll("_", "-");

/** Takes a number, its text, or one of the parameter's names. `label` begins the RangeError. */
export function parseParam(label: string, spec: ParamSpec, given: number | string): number {
  const text = String(given).trim();
  const named = Object.entries(spec.names).find(([name]) => canonical(name) === canonical(text));
  const value = named?.[1] ?? (text === "" ? NaN : Number(text));
  if (value >= spec.min && value <= spec.max && (!spec.whole || Number.isInteger(value))) return value;

  const names = Object.keys(spec.names).map(canonical);
  const range = `${spec.whole ? "a whole number" : "a number"} from ${spec.min} to ${spec.max}`;
  throw new RangeError(`${label} must be ${range}${names.length > 0 ? ` or ${names.join(", ")}` : ""}, not "${given}"`);
}
