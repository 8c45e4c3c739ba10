/** A compiled copy of the port and its tests, with each sampled mutant built in behind a switch. The checkout is only read. */

import { Instrumenter } from "@stryker-mutator/instrumenter";
import { existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import ts from "typescript";
import { drawSample } from "./plan";

const ROOT = join(__dirname, "../..");
const PORT = "dev/gve";
const WORKER = "share/mutants/worker.ts";

export interface Mutant {
  /** Its index among all the mutants. */
  readonly id: number;
  readonly file: string;
  readonly line: number;
  readonly original: string;
  readonly replacement: string;
}

export interface Sandbox {
  readonly mutants: readonly Mutant[];
  readonly sample: readonly Mutant[];
  readonly worker: string;
  readonly specs: readonly string[];
}

/** The tests that run the port. The comparison with upstream only reads it, and the sweep takes too long. */
function listSpecs(): string[] {
  const own = readdirSync(join(ROOT, "tests", PORT), { recursive: true, encoding: "utf8" })
    .filter((name) => name.endsWith(".spec.ts") && !name.startsWith("sweep"))
    .map((name) => join("tests", PORT, name));
  return [...own.sort(), "tests/share/conformance/traces.spec.ts"];
}

function read(file: string): string {
  return readFileSync(join(ROOT, file), "utf8");
}

function write(path: string, text: string): void {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, text);
}

async function instrument(sources: ReadonlyMap<string, string>): Promise<[Map<string, string>, Mutant[]]> {
  const [ignore, no] = [(): void => {}, (): boolean => false];
  const silent = {
    ...{ trace: ignore, debug: ignore, info: ignore, warn: ignore, error: ignore, fatal: ignore },
    ...{ isTraceEnabled: no, isDebugEnabled: no, isInfoEnabled: no },
    ...{ isWarnEnabled: no, isErrorEnabled: no, isFatalEnabled: no },
  };
  const { files, mutants } = await new Instrumenter(silent).instrument(
    [...sources].map(([name, content]) => ({ name, content, mutate: true })),
    { plugins: null, excludedMutations: [], ignorers: [] },
  );

  const lines = new Map([...sources].map(([name, content]) => [name, content.split("\n")]));
  const described = mutants.map(({ id, fileName, location: { start, end }, replacement }) => {
    const first = lines.get(fileName)?.[start.line] ?? "";
    const original =
      start.line === end.line ? first.slice(start.column, end.column) : `${first.slice(start.column)} ...`;
    return { id: Number(id), file: fileName, line: start.line + 1, original, replacement };
  });
  return [new Map(files.map(({ name, content }) => [name, content])), described];
}

/** Stryker's own switches and counters double the tests' time. These are the worker's, and only the sample has any. */
function rewire(code: string, sample: readonly Mutant[]): string {
  const drawn = new Set(sample.map(({ id }) => String(id)));
  return code
    .replace(/stryMutAct_\w+\("(\d+)"\)/g, (_, id: string) =>
      drawn.has(id) ? `(mutation.active === ${id} && mutation.pass())` : "false",
    )
    .replace(/stryCov_\w+\(("[\d", ]+")\)/g, (_, ids: string) => `(${ids.replace(/"(\d+)"/g, "mutation.hits[$1]++")})`);
}

/** Compiles `entries` and all that they import. */
function compile(entries: readonly string[], instrumented: ReadonlyMap<string, string>, folder: string): void {
  const compilerOptions = { target: ts.ScriptTarget.ES2023, module: ts.ModuleKind.CommonJS, esModuleInterop: true };
  // A set's loop also visits what is added on the way.
  const files = new Set(entries);
  for (const file of files) {
    const { outputText } = ts.transpileModule(instrumented.get(file) ?? read(file), { compilerOptions });
    write(join(folder, compiled(file)), outputText);
    for (const { fileName } of ts.preProcessFile(outputText, true, true).importedFiles) {
      if (!fileName.startsWith(".")) continue;
      const path = join(ROOT, dirname(file), fileName);
      files.add(relative(ROOT, existsSync(`${path}.ts`) ? `${path}.ts` : join(path, "index.ts")));
    }
  }
}

function compiled(file: string): string {
  return file.replace(/\.ts$/, ".js");
}

/** Fills an empty folder. */
export async function buildSandbox(folder: string, count: number, seed: number): Promise<Sandbox> {
  const port = readdirSync(join(ROOT, PORT)).map((name) => join(PORT, name));
  const sources = new Map(port.sort().map((file) => [file, read(file)]));
  const [instrumented, mutants] = await instrument(sources);
  const sample = drawSample(mutants, count, seed);
  for (const [file, code] of instrumented) instrumented.set(file, rewire(code, sample));
  const specs = listSpecs();
  compile([WORKER, ...specs], instrumented, folder);

  // What the tests read. A test that looks at the source sees no mutant, and so can kill none by looking.
  for (const [file, text] of sources) write(join(folder, file), text);
  for (const path of ["node_modules", "tests/traces", "share/doc"]) symlinkSync(join(ROOT, path), join(folder, path));
  return {
    mutants,
    sample,
    worker: join(folder, compiled(WORKER)),
    specs: specs.map((file) => join(folder, compiled(file))),
  };
}
