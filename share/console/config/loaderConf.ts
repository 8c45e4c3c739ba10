/** loader.conf(5). */

import { getenv_quad, kern_setenv } from "../../../sys/kern/kenv";
import { bootverbose } from "../../../sys/kern/msgbuf";
import { ref } from "../../../sys/libkern/cIdioms";
import { type Assignment, passedOver, readAssignments, sortOut, type TextFile } from "./assignments";

const DIALECT = { name: /([\w.%:[\]-]+)[^\S\n]*=/y };
const TUNABLES = ["hw.gve.disable_hw_lro", "hw.gve.allow_4k_rx_buffers", "net.inet.tcp.lro.entries"];
const LOAD = "if_gve_load";
const VERBOSE = "boot_verbose";

export class LoaderConf {
  /** The line that asks for the driver, if one does. */
  readonly load: Assignment | undefined;
  private readonly assignments: readonly Assignment[];
  private readonly ours: ReadonlyMap<string, Assignment>;
  private readonly others: readonly string[];

  constructor(readonly file: TextFile) {
    this.assignments = readAssignments(file, DIALECT);
    const { ours, others } = sortOut(file, this.assignments, (name) => [LOAD, VERBOSE, ...TUNABLES].includes(name));
    this.ours = ours;
    this.others = others;
    const load = ours.get(LOAD);
    this.load = load?.value.trim().toUpperCase() === "YES" ? load : undefined;
  }

  /** Fills the kernel environment, and gives the notices. */
  apply(): string[] {
    for (const { name, value } of this.assignments) if (!/_load$|^exec$/.test(name)) kern_setenv(name, value);
    bootverbose.value = (this.ours.get(VERBOSE)?.value.trim().toUpperCase() ?? "NO") !== "NO";

    const notices = passedOver(this.file, this.others);
    for (const { name, value, line } of this.ours.values()) {
      const ignored = (reason: string): number =>
        notices.push(`${this.file.name}:${line}: ${name} is ignored, as in FreeBSD: ${reason}`);
      if (TUNABLES.includes(name) && !getenv_quad(name, ref(0))) ignored("it must be a number");
      if (name === LOAD && !/^\s*(yes|no|)\s*$/i.test(value)) ignored('only "YES" loads a module');
    }
    return notices;
  }
}
