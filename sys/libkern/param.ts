/** sys/param.h, for amd64. */

export const __FreeBSD_version = 1501501;

export const CACHE_LINE_SIZE = 64;
export const PAGE_SHIFT = 12;
export const PAGE_SIZE = 1 << PAGE_SHIFT;
export const PAGE_MASK = PAGE_SIZE - 1;

export const MSIZE = 256;
export const MCLBYTES = 2048;
export const MJUMPAGESIZE = PAGE_SIZE;
export const MJUM9BYTES = 9 * 1024;
export const MJUM16BYTES = 16 * 1024;

export function MIN(a: number, b: number): number {
  return a < b ? a : b;
}

export function max(a: number, b: number): number {
  return a > b ? a : b;
}

export function howmany(amount: number, unit: number): number {
  return Math.ceil(amount / unit);
}

/** `unit` must be a power of two. */
export function roundup2(amount: number, unit: number): number {
  return (amount + unit - 1) & -unit;
}

/** True of 0 too, as in C. */
export function powerof2(value: number): boolean {
  return ((value - 1) & value) === 0;
}

export function nitems(array: readonly unknown[]): number {
  return array.length;
}
