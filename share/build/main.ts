/** `npm run build [OUT_DIR]`: what `tsc -p tsconfig.build.json` does, but with faster modules for the machine itself. */

import { chmodSync } from "node:fs";
import { join, relative, resolve } from "node:path";
import ts from "typescript";
import { withExactBooleanTests } from "./booleanTests";
import { toCommonJs } from "./commonJs";
import { ableToCopyImports } from "./cycles";

const ROOT = join(__dirname, "../..");
/** The folders that every frame passes through. */
const MACHINE = /^(sys|dev)[\\/]/;

function failOn(diagnostics: readonly ts.Diagnostic[]): void {
  if (diagnostics.length === 0) return;
  const host = { getCurrentDirectory: () => ROOT, getCanonicalFileName: String, getNewLine: () => "\n" };
  throw new Error(ts.formatDiagnostics(diagnostics, host).trimEnd());
}

function loadProgram(outDir: string): ts.Program {
  const host = { ...ts.sys, onUnRecoverableConfigFileDiagnostic: (problem: ts.Diagnostic) => failOn([problem]) };
  const config = ts.getParsedCommandLineOfConfigFile(join(ROOT, "tsconfig.build.json"), { outDir }, host);
  if (config === undefined) throw new Error("cannot read tsconfig.build.json");
  failOn(config.errors);
  return ts.createProgram(config.fileNames, config.options);
}

function asEsModule(source: ts.SourceFile, path: string, program: ts.Program): ts.SourceFile {
  const compilerOptions = { ...program.getCompilerOptions(), module: ts.ModuleKind.ESNext };
  const text = withExactBooleanTests(source, program.getTypeChecker());
  const { outputText } = ts.transpileModule(text, { compilerOptions });
  return ts.createSourceFile(path, outputText, ts.ScriptTarget.Latest, true);
}

function build(outDir: string): void {
  const program = loadProgram(outDir);
  const outputs = new Map<string, string>();
  const machine: ts.SourceFile[] = [];
  const { diagnostics } = program.emit(undefined, (path, text, _bom, _onError, [source] = []) => {
    outputs.set(path, text);
    if (path.endsWith(".js") && MACHINE.test(relative(ROOT, source.fileName))) {
      machine.push(asEsModule(ts.getOriginalNode(source, ts.isSourceFile), path, program));
    }
  });
  for (const file of ableToCopyImports(machine)) outputs.set(file.fileName, toCommonJs(file));

  for (const [path, text] of outputs) ts.sys.writeFile(path, text);
  chmodSync(join(outDir, "share/bin/gve.js"), 0o755);
  // As with tsc, a type error fails the build but does not withhold its output.
  failOn([...ts.getPreEmitDiagnostics(program), ...diagnostics]);
}

try {
  build(resolve(process.argv[2] ?? join(ROOT, "dist")));
} catch (error) {
  console.error(error instanceof Error ? error.message : error);
  process.exitCode = 1;
}
