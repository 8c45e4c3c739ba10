/** A run as the fragment of a URL: `#format=dqo-rda&seed=7&step=ping&step=sh:ifconfig&at=140`. Anyone may write one. */

import { MAX_SEED } from "../../machine/board";
import { DRIVER_FORMATS } from "../../machine/formats";
import { isActionName, type Step } from "./steps";

export type Format = (typeof DRIVER_FORMATS)[number];

export const MAX_STEPS = 200;
export const MAX_LINE_LENGTH = 500;
const MAX_QUOTED = 40;
const COMMAND_PREFIX = "sh:";

export interface Link {
  readonly format: Format;
  readonly seed: number;
  readonly steps: readonly Step[];
  /** The event to show, counted from 1 as on the page. */
  readonly at?: number;
}

/** What a first visit shows. */
export const FIRST_LINK: Link = { format: "gqi-qpl", seed: 1, steps: [{ action: "ping" }] };

export class LinkError extends Error {
  override readonly name = "LinkError";
}

function quote(text: string): string {
  return `“${text.length > MAX_QUOTED ? `${text.slice(0, MAX_QUOTED)}…` : text}”`;
}

function parseWhole(name: string, text: string): number {
  if (/^\d+$/.test(text) && Number(text) <= MAX_SEED) return Number(text);
  throw new LinkError(`${name} must be a whole number from 0 to ${MAX_SEED}, not ${quote(text)}`);
}

function parseFormat(text: string): Format {
  const format = DRIVER_FORMATS.find((name) => name === text.toLowerCase().replaceAll("_", "-"));
  if (format === undefined)
    throw new LinkError(`the format must be one of ${DRIVER_FORMATS.join(", ")}, not ${quote(text)}`);
  return format;
}

function parseStep(text: string): Step {
  if (isActionName(text)) return { action: text };
  if (!text.startsWith(COMMAND_PREFIX)) throw new LinkError(`there is no step ${quote(text)}`);
  const line = text.slice(COMMAND_PREFIX.length);
  if (line.length > MAX_LINE_LENGTH) throw new LinkError(`a command is longer than ${MAX_LINE_LENGTH} characters`);
  return { line };
}

/** Throws a LinkError that says what is wrong. */
export function parseLink(fragment: string): Link {
  const params = new URLSearchParams(fragment.replace(/^#/, ""));
  if (params.size === 0) return FIRST_LINK;
  for (const name of params.keys()) {
    if (!["format", "seed", "step", "at"].includes(name)) throw new LinkError(`there is no setting ${quote(name)}`);
  }
  const steps = params.getAll("step");
  if (steps.length > MAX_STEPS) throw new LinkError(`it has ${steps.length} steps, and the most is ${MAX_STEPS}`);
  const at = params.get("at");
  return {
    format: parseFormat(params.get("format") ?? FIRST_LINK.format),
    seed: parseWhole("the seed", params.get("seed") ?? String(FIRST_LINK.seed)),
    steps: steps.map(parseStep),
    ...(at !== null && { at: parseWhole("the event", at) }),
  };
}

export function formatLink({ format, seed, steps, at }: Link): string {
  const params = new URLSearchParams({ format, seed: String(seed) });
  for (const step of steps) params.append("step", "line" in step ? COMMAND_PREFIX + step.line : step.action);
  if (at !== undefined) params.set("at", String(at));
  return `#${params.toString()}`;
}
