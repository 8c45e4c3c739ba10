/** The kernel linker, behind kldload(2) and its kin. Every async call here must run in a kernel thread. */

import { EBUSY, EEXIST, ENOENT, type errno_t } from "../libkern/errno";
import { atBoot } from "../libkern/sysinit";
import type { DriverModule, KernelObject } from "./module";
import { addDriver, allDevices, deleteDriver, withTopologyLock } from "./newbus";
import { sysctl_ctx_free, sysctl_ctx_list } from "./sysctlTree";

export interface LoadedModule extends DriverModule {
  readonly id: number;
}

export class linker_file {
  /** The kernel's own count includes one for each file that is linked against it. */
  refs = 1;
  readonly objects: KernelObject[] = [];
  readonly modules: LoadedModule[] = [];
  readonly sysctls = new sysctl_ctx_list();

  constructor(
    readonly id: number,
    readonly filename: string,
  ) {}
}

/** The kernel is first. */
let files: linker_file[] = [];
/** What /boot/kernel holds. */
let installed: KernelObject[] = [];
let nextFileId = 0;
let nextModuleId = 0;

atBoot(() => {
  files = [new linker_file(1, "kernel")];
  installed = [];
  nextFileId = nextModuleId = 1;
});

/** "if_em", "if_em.ko" and "/boot/kernel/if_em.ko" are one file. */
function stem(name: string): string {
  return name.replace(/^\/boot\/kernel\/|\.ko$/g, "");
}

function isLinked(name: string): boolean {
  return files.some(({ objects }) => objects.some((object) => object.name === name));
}

async function link(file: linker_file, object: KernelObject): Promise<void> {
  file.objects.push(object);
  for (const declaration of object.sysctls) declaration.register(file.sysctls);
  for (const module of object.drivers) {
    file.modules.push({ ...module, id: nextModuleId++ });
    await addDriver(module.busName, module.driver);
  }
}

/** Puts a module where kldload finds it. */
export function installModule(object: KernelObject): void {
  installed.push(object);
}

/** Makes a module part of the kernel, as `device` in a kernel configuration does. It can never be unloaded. */
export function buildIn(object: KernelObject): Promise<errno_t> {
  return withTopologyLock(async () => {
    if (isLinked(object.name)) return EEXIST;
    await link(files[0], object);
    return 0;
  });
}

/** The module's drivers attach at once to the devices that are there. A failed attach does not fail the load. */
export function kldload(name: string): Promise<errno_t> {
  return withTopologyLock(async () => {
    if (isLinked(stem(name))) return EEXIST;
    const object = installed.find((candidate) => candidate.name === stem(name));
    if (object === undefined) return ENOENT;
    // As in FreeBSD, the id of the newest file is used again once it is free.
    while (files.some(({ id }) => id === nextFileId)) nextFileId++;
    const file = new linker_file(nextFileId, `${object.name}.ko`);
    files[0].refs++;
    files.push(file);
    await link(file, object);
    return 0;
  });
}

/** Fails with the errno of a detach that fails. A module that is built in has no file, which gives ENOENT. */
export function kldunload(name: string): Promise<errno_t> {
  return withTopologyLock(async () => {
    const file = kldfind(name);
    if (file === null) return ENOENT;
    if (file === files[0]) return EBUSY;
    for (const module of file.modules.toReversed()) {
      const error = await deleteDriver(module.driver);
      if (error !== 0) return error;
      file.modules.pop();
    }
    await sysctl_ctx_free(file.sysctls);
    files[0].refs--;
    files = files.filter((other) => other !== file);
    return 0;
  });
}

export function linkerFiles(): readonly linker_file[] {
  return files;
}

export function kldfind(name: string): linker_file | null {
  return files.find(({ filename }) => stem(filename) === stem(name)) ?? null;
}

/** By a name such as "pci/em", whether loaded or built in. */
export function modfind(name: string): LoadedModule | null {
  return files.flatMap(({ modules }) => modules).find((module) => module.name === name) ?? null;
}

/** The files that devmatch(8) would load: those whose PNP table fits a device that has no driver. */
export function devmatch(): string[] {
  const orphans = allDevices().filter(({ driver }) => driver === null);
  const wanted = ({ pnp }: KernelObject): boolean =>
    pnp.some((info) => orphans.some(({ slot }) => slot.busName === info.busName && info.matches(slot.pnpinfo)));
  return installed.filter((object) => !isLinked(object.name) && wanted(object)).map(({ name }) => `${name}.ko`);
}
