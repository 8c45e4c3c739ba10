import { buildSync } from "esbuild";
import { join } from "node:path";

/** A program for `node -e`, which starts far sooner than ts-node. `source` imports from the project's root. */
export function bundledScript(source: string): string {
  const stdin = { contents: source, resolveDir: join(__dirname, "../..") };
  return buildSync({ stdin, bundle: true, platform: "node", write: false }).outputFiles[0].text;
}
