import { runCommand } from "./command";

void runCommand(process.argv.slice(2)).then(({ status, stdout, stderr }) => {
  // A reader such as head(1) may leave early.
  process.stdout.on("error", (error: NodeJS.ErrnoException) => {
    if (error.code !== "EPIPE") throw error;
  });
  process.stdout.write(stdout);
  process.stderr.write(stderr);
  process.exitCode = status;
});
