/** The four configuration files, applied in the order of a FreeBSD boot. */

import { if_gve } from "../../../modules/gve/if_gve";
import { buildIn, installModule, kldload } from "../../../sys/kern/linker";
import { printf } from "../../../sys/kern/msgbuf";
import { strerror } from "../../../sys/libkern/errno";
import type { Files } from "../process";
import type { Shell } from "../shell";
import { decodeText } from "../text";
import type { TextFile } from "./assignments";
import { Kernconf } from "./kernconf";
import { LoaderConf } from "./loaderConf";
import { RcConf } from "./rcConf";
import { type RunFor, SysctlConf } from "./sysctlConf";

/** What each file holds, as text or as it lies on a disk. */
export interface ConfigFiles {
  loaderConf?: string | Uint8Array;
  sysctlConf?: string | Uint8Array;
  rcConf?: string | Uint8Array;
  kernconf?: string | Uint8Array;
}

/** For a caller that has real files. */
export interface FileSystem {
  readonly files?: Files;
  /** For messages, and to find what a kernel configuration includes. */
  readonly paths?: { readonly [kind in keyof ConfigFiles]?: string };
}

const CONFIG_NAMES = { loaderConf: "loader.conf", sysctlConf: "sysctl.conf", rcConf: "rc.conf", kernconf: "kernconf" };

export class BootConfig {
  private readonly notes = new Set<string>();
  private readonly kernconf: Kernconf;
  private readonly loaderConf: LoaderConf;
  private readonly sysctlConf: SysctlConf;
  /** Without one, not even devmatch runs, so that the driver waits for kldload. */
  private readonly rcConf: RcConf | null;

  /** Throws a ConfigError, and touches no kernel. */
  constructor(contents: ConfigFiles, { files, paths = {} }: FileSystem) {
    const open = (kind: keyof ConfigFiles): TextFile => {
      const name = paths[kind] ?? CONFIG_NAMES[kind];
      const given: unknown = contents[kind] ?? "";
      if (typeof given === "string" || given instanceof Uint8Array) return { name, text: decodeText(name, given) };
      throw new TypeError(`${kind} must be the file's text or its bytes`);
    };
    this.kernconf = new Kernconf(open("kernconf"), (path, from) => {
      if (files === undefined) throw new Error(`${path}: only FreeBSD's own, such as GENERIC, can be included here`);
      const name = path.startsWith("/") ? path : from.name.replace(/[^/]*$/, "") + path;
      return { name, text: decodeText(name, files.read(name)) };
    });
    this.loaderConf = new LoaderConf(open("loaderConf"));
    this.sysctlConf = new SysctlConf(open("sysctlConf"));
    this.rcConf = contents.rcConf === undefined ? null : new RcConf(open("rcConf"));
  }

  get checks(): boolean {
    return this.kernconf.checks;
  }

  /** What was passed over, and what failed without stopping the boot. */
  get notices(): string[] {
    return [...this.notes];
  }

  /** Before the devices are probed. It must run in a kernel thread. */
  async load(): Promise<void> {
    const { kernconf, loaderConf } = this;
    this.note([...kernconf.notices(), ...loaderConf.apply()]);
    if (kernconf.checkOptions.get("WITNESS")) printf("WARNING: WITNESS option enabled, expect reduced performance.\n");
    if (kernconf.driver !== "left out") installModule(if_gve);
    if (kernconf.driver === "built in") {
      await buildIn(if_gve);
    } else if (loaderConf.load !== undefined) {
      const error = await kldload(if_gve.name);
      if (error !== 0)
        this.note([`${loaderConf.file.name}:${loaderConf.load.line}: can't load if_gve: ${strerror(error)}`]);
    }
  }

  /** What rc(8) does once the kernel is up. */
  async start(shell: Shell): Promise<void> {
    const { sysctlConf, rcConf } = this;
    const run: RunFor = async (file, line, argv) => {
      const stderr = (text: string): void => this.note([`${file.name}:${line}: ${text.trimEnd()}`]);
      await shell.execute(argv, { stdout() {}, stderr });
    };
    await sysctlConf.apply(run, "early");
    await rcConf?.apply(run);
    await sysctlConf.apply(run, "last");
    this.note([...(rcConf?.notices() ?? []), ...sysctlConf.notices()]);
  }

  private note(notices: readonly string[]): void {
    for (const notice of notices) this.notes.add(notice);
  }
}
