import type { GvnicConfig } from "../../dev/gvnic/profiles";
import { type RunOptions, Shell } from "../../share/console/shell";
import type { BootOptions } from "../../share/machine/api";
import { bootMachine } from "./machine";

/** A machine and a shell on it, whose files are the entries of `disk`. `run` gives all that a line did. */
export async function bootConsole(config: GvnicConfig = {}, options: BootOptions = {}) {
  const booted = await bootMachine(config, options);
  const disk = new Map<string, Uint8Array>();
  const files = {
    read(path: string) {
      const bytes = disk.get(path);
      if (bytes === undefined) throw new Error(`cannot read ${path}`);
      return bytes;
    },
    create(path: string) {
      const chunks: Uint8Array[] = [];
      return { write: (chunk) => void chunks.push(chunk), close: () => void disk.set(path, Buffer.concat(chunks)) };
    },
  };
  const shell = new Shell({ nics: [booted.device], files });
  async function run(text: string, io: Partial<RunOptions> = {}) {
    let [out, err] = ["", ""];
    const status = await shell.run(text, { stdout: (more) => (out += more), stderr: (more) => (err += more), ...io });
    return { status, out, err };
  }
  return { ...booted, shell, disk, run, sh: (line: string) => booted.machine.sh(line) };
}

export const UP = "ifconfig gve0 inet 10.128.0.2/20";

export function lines(...texts: string[]): string {
  return texts.map((text) => `${text}\n`).join("");
}

/** The error that a promise rejects with. */
export function rejection(promise: Promise<unknown>) {
  return promise.then(
    () => Promise.reject(new Error("it should have been rejected")),
    (error) => error,
  );
}
