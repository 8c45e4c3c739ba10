import { runConformance } from "./command";

// A reader such as head(1) may leave early.
process.stdout.on("error", (error: NodeJS.ErrnoException) => {
  if (error.code !== "EPIPE") throw error;
});

// Should the kernel ever wait on a promise that nothing settles, Node would end quietly, and must not report success.
process.exitCode = 1;
void runConformance(process.argv.slice(2), console).then((status) => (process.exitCode = status));
