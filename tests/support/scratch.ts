import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

/** Gives each test an empty folder. The result makes paths in it. */
export function useScratchFolder() {
  let folder = "";
  beforeEach(() => (folder = mkdtempSync(join(tmpdir(), "gve-test-"))));
  afterEach(() => rmSync(folder, { recursive: true, force: true }));
  return (...names: string[]) => join(folder, ...names);
}
