/** kldload(8), kldunload(8) and kldstat(8). */

import { kldfind, kldload, kldunload, type linker_file, linkerFiles, modfind } from "../../../sys/kern/linker";
import { EEXIST, ENOENT, strerror } from "../../../sys/libkern/errno";
import { format } from "../../../sys/libkern/printf";
import { Flags, wholeNumber } from "../getopt";
import { type Command, Failure, type Process } from "../process";

/** No file here has an address or a size. These are typical of amd64, and keep the columns that scripts cut. */
const KERNEL_IMAGE = { address: "0xffffffff80200000", size: "1f3e2d0" };
const MODULE_IMAGE = { address: "0xffffffff82a10000", size: "11a40" };

function loadedModules(): string[] {
  return linkerFiles()
    .slice(1)
    .map(({ filename }) => filename.replace(/\.ko$/, ""));
}

function fileById(text: string): linker_file | null {
  const wanted = wholeNumber(text, "id", 0, 2 ** 31 - 1);
  return linkerFiles().find(({ id }) => id === wanted) ?? null;
}

export const kldloadCommand: Command = {
  name: "kldload",
  summary: "load a kernel module",
  usage: ["[-nqv] file ..."],
  complete: () => ["if_gve"],
  async run(process) {
    const flags = new Flags(process.args, "nqv").expectOperands(1, Infinity);
    let status = 0;
    for (const name of flags.operands) {
      const error = await process.syscall(() => kldload(name));
      if (error === 0 || (error === EEXIST && flags.has("n"))) {
        if (flags.has("v"))
          process.print(error === 0 ? `Loaded ${name}, id=${kldfind(name)?.id}` : `${name} is already loaded`);
        continue;
      }
      const reason = error === EEXIST ? "module already loaded or in kernel" : strerror(error);
      if (!flags.has("q")) process.warn(`can't load ${name}: ${reason}`);
      status = 1;
    }
    return status;
  },
};

export const kldunloadCommand: Command = {
  name: "kldunload",
  summary: "unload a kernel module",
  usage: ["[-fv] -i id ...", "[-fv] [-n] name ..."],
  complete: loadedModules,
  async run(process) {
    // -f overrides a module that says it is in use, and none here does.
    const flags = new Flags(process.args, "finv").expectOperands(1, Infinity);
    for (const name of flags.operands) {
      const file = flags.has("i") ? fileById(name) : kldfind(name);
      if (file === null) throw new Failure(`can't find file ${name}`);
      if (flags.has("v")) process.print(`Unloading ${file.filename}, id=${file.id}`);
      const error = await process.syscall(() => kldunload(file.filename));
      if (error !== 0) throw new Failure(`can't unload file: ${strerror(error)}`);
    }
    return 0;
  },
};

function printFile(process: Process, { id, refs, filename, modules }: linker_file, verbose: boolean): void {
  const { address, size } = filename === "kernel" ? KERNEL_IMAGE : MODULE_IMAGE;
  const row = format("%2d %4d %s %8s %s", [id, refs, address, size, filename]);
  if (!verbose) return process.print(row);
  process.print(`${row} (/boot/kernel/${filename})\n\tContains modules:\n\t\t Id Name`);
  for (const module of modules) process.print(format("\t\t%3d %s", [module.id, module.name]));
}

export const kldstat: Command = {
  name: "kldstat",
  summary: "list the kernel and its modules",
  usage: ["[-qv] [-i id] [-n filename]", "[-q] [-m modname]"],
  run(process) {
    const flags = new Flags(process.args, "i:m:n:qv").expectOperands(0);
    const [id, moduleName, name] = ["i", "m", "n"].map((letter) => flags.value(letter));
    const quiet = flags.has("q");
    const missing = (what: string): Failure => new Failure(quiet ? "" : `can't ${what}: ${strerror(ENOENT)}`);

    if (moduleName !== undefined) {
      const module = modfind(moduleName);
      if (module === null) throw missing(`find module ${moduleName}`);
      if (!quiet) process.print(format("Id  Refs Name\n%3d %4d %s", [module.id, 1, module.name]));
      return 0;
    }
    const file = name !== undefined ? kldfind(name) : id !== undefined ? fileById(id) : undefined;
    if (file === null) throw missing(name === undefined ? `stat file id ${id}` : `find file ${name}`);
    if (file !== undefined && quiet) return 0;
    process.print("Id Refs Address                Size Name");
    for (const each of file === undefined ? linkerFiles() : [file]) printFile(process, each, flags.has("v"));
    return 0;
  },
};
