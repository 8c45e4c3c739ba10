/** What a tool gets from `make target NAME=VALUE`. */

import { homedir } from "node:os";

/** A variable that was not set arrives empty. Most shells leave a `~` after the `=` as it is. */
export function makeArgument(value: string): string | undefined {
  return value === "" ? undefined : value.replace(/^~(?=\/|$)/, () => homedir());
}
