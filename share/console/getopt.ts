/** Reading a command's arguments. */

import { NS_PER_SECOND } from "../../sys/kern/scheduler";
import { Failure, UsageError } from "./process";

/** A week, in which the driver's watchdog alone fires some 120,000 times. */
export const MAX_WAIT_SECONDS = 7 * 24 * 3600;

export class Flags {
  readonly operands: string[] = [];
  private readonly given: (readonly [letter: string, value: string])[] = [];

  /** `letters` is as for getopt(3). Flags end at the first operand, unless they may be `anywhere`. */
  constructor(args: readonly string[], letters: string, { anywhere = false } = {}) {
    const rest = [...args];
    for (let arg; (arg = rest.shift()) !== undefined;) {
      if (arg !== "--" && /^-./.test(arg)) {
        this.readCluster(arg, letters, rest);
        continue;
      }
      if (arg !== "--") this.operands.push(arg);
      if (arg === "--" || !anywhere) this.operands.push(...rest.splice(0));
    }
  }

  has(letter: string): boolean {
    return this.values(letter).length > 0;
  }

  value(letter: string): string | undefined {
    return this.values(letter).at(-1);
  }

  values(letter: string): string[] {
    return this.given.filter((flag) => flag[0] === letter).map(([, value]) => value);
  }

  expectOperands(least: number, most = least): this {
    if (this.operands.length > most) throw new UsageError(`unexpected argument '${this.operands[most]}'`);
    if (this.operands.length < least) throw new UsageError();
    return this;
  }

  private readCluster(arg: string, letters: string, rest: string[]): void {
    if (arg.startsWith("--")) throw new UsageError(`illegal option -- ${arg.slice(2)}`);
    for (let i = 1; i < arg.length; i++) {
      const letter = arg[i];
      if (letter === ":" || !letters.includes(letter)) throw new UsageError(`illegal option -- ${letter}`);
      if (!letters.includes(`${letter}:`)) {
        this.given.push([letter, ""]);
        continue;
      }
      const value = arg.slice(i + 1) || rest.shift();
      if (value === undefined) throw new UsageError(`option requires an argument -- ${letter}`);
      this.given.push([letter, value]);
      return;
    }
  }
}

export function wholeNumber(text: string, what: string, least: number, most: number, status = 1): number {
  if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
  throw new Failure(`invalid ${what}: '${text}' (it must be from ${least} to ${most})`, status);
}

const UNITS: Readonly<Record<string, number>> = { "": 1, s: 1, m: 60, h: 3600, d: 86400 };

/** Seconds, perhaps with a fraction or a unit, as nanoseconds. */
export function interval(text: string, status = 1): number {
  const match = /^(\d+\.?\d*|\.\d+)([smhd]?)$/.exec(text);
  if (match === null) throw new Failure(`invalid time interval: ${text}`, status);
  const seconds = Number(match[1]) * UNITS[match[2]];
  if (seconds > MAX_WAIT_SECONDS) throw new Failure(`time interval longer than a week: ${text}`, status);
  return Math.round(seconds * NS_PER_SECOND);
}
