/** Errors that are the user's to mend. */

import { getSystemErrorMap } from "node:util";

/** Bad usage or bad input. The command prints the message, with no stack, and exits with status 2. */
export class UsageError extends Error {
  override readonly name = "UsageError";
}

/** Where libuv's words are less clear than the C library's. */
const CAUSES: Readonly<Partial<Record<string, string>>> = {
  EISDIR: "is a directory",
  ELOOP: "too many levels of symbolic links",
  ENAMETOOLONG: "file name too long",
  EDQUOT: "disk quota exceeded",
};

/** Such as "ENOENT", if a system call failed. */
export function errorCode(error: unknown): string | undefined {
  return error instanceof Error && "syscall" in error && "code" in error ? String(error.code) : undefined;
}

/**
 * What to throw for an error caught around a file: `cannot read FILE: no such file or directory`.
 * An error that is not a system call's comes back as it is, so that a bug keeps its stack.
 */
export function fileError(verb: string, path: string, error: unknown): Error {
  const code = errorCode(error);
  if (code === undefined) return error instanceof Error ? error : new Error(String(error));
  const cause = CAUSES[code] ?? [...getSystemErrorMap().values()].find(([name]) => name === code)?.[1] ?? code;
  return new UsageError(`cannot ${verb} ${path}: ${cause}`, { cause: error });
}
