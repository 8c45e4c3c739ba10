/** What C has as syntax and TypeScript does not. The comparison with upstream counts none of these as a call. */

import { panic } from "./panic";

/** An out-parameter, or a variable whose address is taken. */
export interface Ref<T> {
  value: T;
}

export function ref<T>(value: T): Ref<T> {
  return { value };
}

class FieldRef<O, K extends keyof O> implements Ref<O[K]> {
  constructor(
    private readonly object: O,
    private readonly field: K,
  ) {}

  get value(): O[K] {
    return this.object[this.field];
  }

  set value(value: O[K]) {
    this.object[this.field] = value;
  }
}

/** `&object->field`. Slower than a plain `Ref`, so not for the data path. */
export function fieldRef<O, K extends keyof O>(object: O, field: K): Ref<O[K]> {
  return new FieldRef(object, field);
}

/** Follows a pointer that must not be null here. */
export function nonnull<T>(pointer: T | null): T {
  return pointer ?? panic("page fault: null pointer dereference");
}

/** An array of structs, each made by `make`. */
export function arrayOf<T>(count: number, make: (index: number) => T): T[] {
  // An array that is pushed to has room to spare, which spreads a ring's structs over more of the cache.
  const array = new Array<T>(count);
  for (let i = 0; i < count; i++) array[i] = make(i);
  return array;
}

export function sizeof(struct: { readonly size: number }): number {
  return struct.size;
}

export function u16(value: number): number {
  return value & 0xffff;
}

export function u32(value: number): number {
  return value >>> 0;
}

/** The fields of a struct in order, for code that walks it as an array. */
export function fieldsOf<K extends string>(struct: Record<K, unknown>): K[] {
  const names: K[] = [];
  for (const name in struct) names.push(name);
  return names;
}
