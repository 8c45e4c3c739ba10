/** sysctl.conf(5). */

import { findSysctl } from "../../../sys/kern/sysctlUser";
import { type Assignment, passedOver, readAssignments, type TextFile } from "./assignments";

const DIALECT = { name: /([\w.%-]+)[^\S\n]*[=:]/y, isLiteral: true };
const DRIVER_NAME = /^(dev|hw)\.gve\./;

/** Runs a command on behalf of a line of a file. Its errors become notices. */
export type RunFor = (file: TextFile, line: number, argv: readonly string[]) => Promise<void>;

export class SysctlConf {
  private readonly assignments: readonly Assignment[];

  constructor(private readonly file: TextFile) {
    this.assignments = readAssignments(file, DIALECT);
  }

  /** The early pass skips the names that a module may yet add. */
  async apply(run: RunFor, pass: "early" | "last"): Promise<void> {
    for (const { name, value, line } of this.assignments) {
      const counts = findSysctl(name) !== null || (pass === "last" && DRIVER_NAME.test(name));
      if (counts) await run(this.file, line, ["sysctl", "--", `${name}=${value}`]);
    }
  }

  /** Known only once the boot is over. */
  notices(): string[] {
    const names = this.assignments.map(({ name }) => name);
    return passedOver(
      this.file,
      names.filter((name) => findSysctl(name) === null && !DRIVER_NAME.test(name)),
    );
  }
}
