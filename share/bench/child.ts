/**
 * The process that measures one case, by name, and prints its timing as JSON. It is compiled with the package, so that
 * it runs the code that users get. To profile a case: `node --cpu-prof dist/share/bench/child.js "dqo-rda rx udp 64"`.
 */

import { allCases, nameOf } from "./cases";
import { measure } from "./measure";

async function main(name: string): Promise<void> {
  const chosen = allCases().find((c) => nameOf(c) === name);
  if (chosen === undefined) throw new Error(`there is no case "${name}"`);
  console.log(JSON.stringify(await measure(chosen)));
}

main(process.argv[2]).catch((error: unknown) => {
  console.error(error instanceof Error ? error.message : error);
  process.exitCode = 1;
});
