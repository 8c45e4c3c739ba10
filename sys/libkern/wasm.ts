/**
 * Just enough of an assembler for WebAssembly to write `simd.ts`. An instruction is a function named as in the text
 * format, which takes its operands' code and gives its own, so that source reads like that format's folded style.
 */

export type Code = readonly number[];

function unsigned(value: number): number[] {
  return value < 0x80 ? [value] : [(value & 0x7f) | 0x80, ...unsigned(value >>> 7)];
}

function signed(value: number): number[] {
  return value >= -0x40 && value < 0x40 ? [value & 0x7f] : [(value & 0x7f) | 0x80, ...signed(value >> 7)];
}

function vector(items: readonly Code[]): number[] {
  return [...unsigned(items.length), ...items.flat()];
}

function sized(bytes: Code): number[] {
  return [...unsigned(bytes.length), ...bytes];
}

function name(text: string): number[] {
  return sized(Array.from(text, (character) => character.charCodeAt(0)));
}

function instruction(...opcode: number[]): (...operands: Code[]) => Code {
  return (...operands) => [...operands.flat(), ...opcode];
}

/** No access is taken to be aligned. `offset` is added to the address. */
function access(...opcode: number[]): (offset: number, ...operands: Code[]) => Code {
  return (offset, ...operands) => [...operands.flat(), ...opcode, 0, ...unsigned(offset)];
}

const simd = (opcode: number): number[] => [0xfd, ...unsigned(opcode)];

export const i32 = {
  type: 0x7f,
  bytes: 4,
  load: access(0x28),
  store: access(0x36),
  const: (value: number): Code => [0x41, ...signed(value)],
  le_u: instruction(0x4d),
  ge_u: instruction(0x4f),
  add: instruction(0x6a),
  sub: instruction(0x6b),
  and: instruction(0x71),
  or: instruction(0x72),
  shl: instruction(0x74),
  shr_u: instruction(0x76),
};

export const i64 = { bytes: 8, load: access(0x29), store: access(0x37) };

export const v128 = {
  type: 0x7b,
  bytes: 16,
  const: (bytes: Code): Code => [...simd(0x0c), ...bytes],
  load: access(...simd(0x00)),
  store: access(...simd(0x0b)),
  and: instruction(...simd(0x4e)),
};

export const i8x16 = { splat: instruction(...simd(0x0f)), lt_s: instruction(...simd(0x25)) };

export const i32x4 = {
  extract_lane: (lane: number, operand: Code): Code => [...operand, ...simd(0x1b), lane],
  extadd_pairwise_i16x8_u: instruction(...simd(0x7f)),
  add: instruction(...simd(0xae)),
};

export const memory = { copy: instruction(0xfc, 0x0a, 0, 0) };

/** A parameter or a variable, which starts as 0. As an operand it stands for its value. */
export type Local = Code;

export function local(index: number): Local {
  return [0x20, index];
}

export function set([, index]: Local, value: Code): Code {
  return [...value, 0x21, index];
}

const [LOOP, IF, END, BR, RETURN, NO_RESULT] = [0x03, 0x04, 0x0b, 0x0c, 0x0f, 0x40];

export function loopWhile(condition: Code, ...body: Code[]): Code {
  return [LOOP, NO_RESULT, ...condition, IF, NO_RESULT, ...body.flat(), BR, 1, END, END];
}

/** If the condition holds, runs `body` and returns. */
export function finishIf(condition: Code, ...body: Code[]): Code {
  return [...condition, IF, NO_RESULT, ...body.flat(), RETURN, END];
}

export interface Routine {
  /** Types. Locals are numbered through the parameters and then the variables. */
  readonly parameters: Code;
  readonly variables: Code;
  readonly results: Code;
  readonly body: readonly Code[];
}

const MAGIC_AND_VERSION = [0x00, 0x61, 0x73, 0x6d, 1, 0, 0, 0];
const Section = { TYPE: 1, IMPORT: 2, FUNCTION: 3, EXPORT: 7, CODE: 10 };
const [FUNCTION_TYPE, FUNCTION_KIND, MEMORY_KIND, NO_MAXIMUM] = [0x60, 0, 2, 0];

/** A module that exports these routines, and imports `env.memory` for them to work on. */
export function assemble(routines: Readonly<Record<string, Routine>>): Uint8Array {
  const section = (id: number, entry: (routine: Routine, index: number, called: string) => Code): number[] => [
    id,
    ...sized(vector(Object.entries(routines).map(([called, routine], index) => entry(routine, index, called)))),
  ];
  return Uint8Array.from([
    ...MAGIC_AND_VERSION,
    ...section(Section.TYPE, ({ parameters, results }) => [FUNCTION_TYPE, ...sized(parameters), ...sized(results)]),
    ...[Section.IMPORT, ...sized(vector([[...name("env"), ...name("memory"), MEMORY_KIND, NO_MAXIMUM, 0]]))],
    ...section(Section.FUNCTION, (_, index) => [index]),
    ...section(Section.EXPORT, (_, index, called) => [...name(called), FUNCTION_KIND, index]),
    ...section(Section.CODE, ({ variables, body }) =>
      sized([...vector(variables.map((type) => [1, type])), ...body.flat(), END]),
    ),
  ]);
}
