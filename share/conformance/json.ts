/** Reads parsed JSON strictly: a missing or unknown field and a value of the wrong type or range are all refused. */

/** The file is not a trace that this player understands. */
export class Refusal extends Error {}

/** `path` says where the value stands, such as `steps[3].queue`. */
export type Reader<T> = (value: unknown, path: string) => T;

const LONGEST_QUOTE = 60;

export function refuseValue(value: unknown, path: string, wanted: string): never {
  const found = Array.isArray(value) ? "a list" : isObject(value) ? "an object" : JSON.stringify(value);
  const quote = found.length > LONGEST_QUOTE ? `${found.slice(0, LONGEST_QUOTE)}...` : found;
  throw new Refusal(`${path || "the file"} must be ${wanted}, not ${quote}`);
}

export function isObject(value: unknown): value is object {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

export const text: Reader<string> = (value, path) =>
  typeof value === "string" ? value : refuseValue(value, path, "a string");

export const truth: Reader<boolean> = (value, path) =>
  typeof value === "boolean" ? value : refuseValue(value, path, "true or false");

export function integer(least: number, most: number): Reader<number> {
  return (value, path) =>
    typeof value === "number" && Number.isInteger(value) && value >= least && value <= most
      ? value
      : refuseValue(value, path, `an integer from ${least} to ${most}`);
}

export function unsigned(bits: number): Reader<number> {
  return integer(0, 2 ** bits - 1);
}

export const natural = integer(0, Number.MAX_SAFE_INTEGER);

export function matching(pattern: RegExp, wanted: string): Reader<string> {
  return (value, path) => (typeof value === "string" && pattern.test(value) ? value : refuseValue(value, path, wanted));
}

export const hexBytes: Reader<Buffer> = (value, path) =>
  typeof value === "string" && value.length % 2 === 0 && !/[^\da-f]/.test(value)
    ? Buffer.from(value, "hex")
    : refuseValue(value, path, "bytes in lower-case hex");

export function oneOf<const T extends string>(names: readonly T[]): Reader<T> {
  return (value, path) =>
    names.find((name) => name === value) ?? refuseValue(value, path, `one of ${names.join(", ")}`);
}

/** Gives the table's entry for a name. */
export function named<T>(table: Readonly<Record<string, T>>): Reader<T> {
  const name = oneOf(Object.keys(table));
  return (value, path) => table[name(value, path)];
}

export function listOf<T>(item: Reader<T>, mayBeEmpty = true): Reader<T[]> {
  return (value, path) => {
    if (!Array.isArray(value)) return refuseValue(value, path, "a list");
    if (value.length === 0 && !mayBeEmpty) throw new Refusal(`${path} must not be empty`);
    return value.map((entry: unknown, index) => item(entry, `${path}[${index}]`));
  };
}

/** The fields of one object that nobody has asked for yet. */
export class Fields {
  private readonly unread: Map<string, unknown>;

  constructor(
    object: object,
    readonly path: string,
  ) {
    this.unread = new Map(Object.entries(object));
  }

  get names(): string[] {
    return [...this.unread.keys()];
  }

  optional<T>(name: string, reader: Reader<T>): T | undefined {
    return this.unread.has(name) ? this.required(name, reader) : undefined;
  }

  required<T>(name: string, reader: Reader<T>): T {
    const value = this.unread.get(name);
    if (!this.unread.delete(name)) throw new Refusal(`${this.path || "the file"} lacks the field "${name}"`);
    return reader(value, this.path === "" ? name : `${this.path}.${name}`);
  }
}

/** An object that has no field beyond those that `read` takes. */
export function objectOf<T>(read: (fields: Fields) => T): Reader<T> {
  return (value, path) => {
    const fields = new Fields(isObject(value) ? value : refuseValue(value, path, "an object"), path);
    const result = read(fields);
    const unknown = fields.names.at(0);
    if (unknown === undefined) return result;
    throw new Refusal(`${path || "the file"} has the unknown field ${JSON.stringify(unknown)}`);
  };
}

/** An object whose names are free. */
export function mapOf<T>(item: Reader<T>): Reader<Map<string, T>> {
  return objectOf((fields) => new Map(fields.names.map((name) => [name, fields.required(name, item)])));
}
