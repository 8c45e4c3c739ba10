/** Cleaning up after a death that runs no handler, such as SIGKILL. */

import { spawn } from "node:child_process";

/**
 * Starts a shell that runs `script`, with `args` as $1 and on, if this process dies before it calls the function
 * returned. The shell learns of the death when its pipe closes. It has its own session, out of reach of Ctrl-C.
 */
function onDeath(script: string, ...args: string[]): () => void {
  const shell = spawn("/bin/sh", ["-c", `read -r _ && exit; ${script}`, "gve-janitor", ...args], {
    stdio: ["pipe", "ignore", "ignore"],
    detached: true,
  });
  // The usual ways out clean up without it.
  shell.on("error", () => {});
  shell.stdin.on("error", () => {});
  shell.unref();
  return () => void shell.stdin.end("\n");
}

export function removeOnDeath(path: string): () => void {
  return onDeath('rm -rf -- "$1"', path);
}

/** SIGTERM comes first, which lets QEMU restore the terminal. */
export function killOnDeath(pid: number): () => void {
  return onDeath("kill $1; for _ in 1 2 3 4 5; do sleep 1; kill -0 $1 || exit; done; kill -KILL $1", String(pid));
}
