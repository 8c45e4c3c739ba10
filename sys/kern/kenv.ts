/** The kernel environment, getenv(9): what the loader and kenv(1) set, and tunables read. */

import type { Ref } from "../libkern/cIdioms";
import { atBoot } from "../libkern/sysinit";

const KENV_MNAMELEN = 128;
const KENV_MVALLEN = 128;

const variables = new Map<string, string>();
atBoot(() => variables.clear());

/** In the order in which the names were first set. */
export const kernelEnvironment: ReadonlyMap<string, string> = variables;

export function kern_getenv(name: string): string | null {
  return variables.get(name) ?? null;
}

/** Returns 0, or -1 if the name or the value is too long. */
export function kern_setenv(name: string, value: string): number {
  if (name.length > KENV_MNAMELEN || value.length > KENV_MVALLEN) return -1;
  variables.set(name, value);
  return 0;
}

/** Returns 0, or -1 if there is no such name. */
export function kern_unsetenv(name: string): number {
  return variables.delete(name) ? 0 : -1;
}

const QUAD = /^\s*([-+]?)(?:0x([\da-f]+)|(0[0-7]*)|([1-9]\d*))([kmgt]?)$/i;

/** Reads a decimal, hex or octal number, perhaps with a suffix such as `k`. Anything else leaves `data` alone. */
export function getenv_quad(name: string, data: Ref<number>): boolean {
  const match = QUAD.exec(kern_getenv(name) ?? "");
  if (match === null) return false;
  const [, sign, hex, octal, decimal, suffix] = match;
  const digits = hex ? parseInt(hex, 16) : octal ? parseInt(octal, 8) : Number(decimal);
  const magnitude = digits * 1024 ** ["", "k", "m", "g", "t"].indexOf(suffix.toLowerCase());
  data.value = sign === "-" ? 0 - magnitude : magnitude;
  return true;
}
