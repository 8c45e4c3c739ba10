/** The formatting of printf(9). */

import type { Ref } from "./cIdioms";
import { panic } from "./panic";

export type PrintfArgument = string | number;

const CONVERSION = /%([-0#]*)(\d*)(hh|h|ll|l|j|z)?(.?)/gs;
const BITS: Readonly<Record<string, number>> = { hh: 8, h: 16, "": 32, l: 64, ll: 64, j: 64, z: 64 };

/** An integer is cut to the conversion's width and signedness, so `%d` of 0xfffffff0 is -16, as in C. */
function integer(value: number, length: string, conversion: string): string {
  const whole = BigInt(Math.trunc(value));
  if (conversion === "d") return BigInt.asIntN(BITS[length], whole).toString();
  const digits = BigInt.asUintN(BITS[length], whole).toString(conversion === "u" ? 10 : 16);
  return conversion === "X" ? digits.toUpperCase() : digits;
}

export function format(fmt: string, args: readonly PrintfArgument[]): string {
  let used = 0;
  const convert = (spec: string, flags: string, width: string, length: string | undefined, kind: string): string => {
    if (kind === "%") return "%";
    const value = args[used++];
    let text: string;
    if (kind === "s" && typeof value === "string") text = value;
    else if (/[duxX]/.test(kind) && typeof value === "number") text = integer(value, length ?? "", kind);
    else panic(`printf: ${spec} in ${JSON.stringify(fmt)} cannot print ${JSON.stringify(value)}`);

    const hexPrefix = flags.includes("#") && kind === "x" && value !== 0 ? "0x" : "";
    if (flags.includes("-")) return (hexPrefix + text).padEnd(Number(width));
    if (!flags.includes("0") || kind === "s") return (hexPrefix + text).padStart(Number(width));
    const prefix = text.startsWith("-") ? "-" : hexPrefix;
    return prefix + text.replace("-", "").padStart(Number(width) - prefix.length, "0");
  };
  const text = fmt.replace(CONVERSION, convert);
  if (used !== args.length) panic(`printf: ${JSON.stringify(fmt)} takes ${used} arguments, not ${args.length}`);
  return text;
}

/** Keeps at most `size - 1` characters. Returns the length that the whole text has. */
export function snprintf(buf: Ref<string> | Uint8Array, size: number, fmt: string, ...args: PrintfArgument[]): number {
  const text = format(fmt, args);
  if (size === 0) return text.length;
  const kept = text.slice(0, size - 1);
  if (buf instanceof Uint8Array) buf.set(Array.from(`${kept}\0`, (character) => character.charCodeAt(0)));
  else buf.value = kept;
  return text.length;
}

export function sprintf(buf: Ref<string>, fmt: string, ...args: PrintfArgument[]): number {
  buf.value = format(fmt, args);
  return buf.value.length;
}

/** Such as "1 frame" or "2 frames". */
export function counted(amount: number, noun: string): string {
  return `${amount} ${noun}${amount === 1 ? "" : "s"}`;
}
