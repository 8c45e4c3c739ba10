import { UsageError } from "../bin/errors";
import { makeArgument } from "../bin/makeArgument";
import { runBench } from "./command";

const { ONLY: only = "", RUNS: runs = "", DOCS: docs = "" } = process.env;

runBench({ json: makeArgument(process.argv[2] ?? "") ?? "", only, runs, docs }).catch((error: unknown) => {
  console.error(`bench: ${error instanceof Error ? error.message : String(error)}`);
  process.exitCode = error instanceof UsageError ? 2 : 1;
});
