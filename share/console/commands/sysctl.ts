import {
  CTLTYPE_INT,
  CTLTYPE_NODE,
  CTLTYPE_STRING,
  CTLTYPE_U32,
  CTLTYPE_U64,
  CTLTYPE_U8,
  CTLTYPE_UINT,
  type sysctl_oid,
} from "../../../sys/kern/sysctl";
import { findSysctl, readSysctl, type SysctlValue, walkSysctl, writeSysctl } from "../../../sys/kern/sysctlUser";
import { ENOMEM, ENOTDIR, EOPNOTSUPP, type errno_t, strerror } from "../../../sys/libkern/errno";
import { Flags } from "../getopt";
import { type Command, Failure, type Process, UsageError } from "../process";

const TYPE_NAMES = new Map([
  [CTLTYPE_NODE, "node"],
  [CTLTYPE_INT, "integer"],
  [CTLTYPE_STRING, "string"],
  [CTLTYPE_UINT, "unsigned integer"],
  [CTLTYPE_U8, "uint8_t"],
  [CTLTYPE_U32, "uint32_t"],
  [CTLTYPE_U64, "uint64_t"],
]);

const REFUSALS = new Map([
  [EOPNOTSUPP, "value is not available"],
  [ENOTDIR, "specification is incomplete"],
  [ENOMEM, "type is unknown to this program"],
]);

/** As strtol(3) reads it, cut to 32 bits. */
function parseValue(oid: sysctl_oid, text: string): SysctlValue {
  if (oid.type === CTLTYPE_STRING) return text;
  if (text === "") throw new Failure("empty numeric value");
  const match = /^\s*([-+]?)(?:(0[0-7]*)|(0x[\da-f]+|[1-9]\d*))$/i.exec(text);
  const magnitude = match === null ? null : BigInt(match[2] ? `0o${match[2]}` : match[3]);
  if (magnitude === null || magnitude >= 2n ** 63n) throw new Failure(`invalid ${TYPE_NAMES.get(oid.type)} '${text}'`);
  return Number(BigInt.asIntN(32, match?.[1] === "-" ? -magnitude : magnitude));
}

function refusal(name: string, text: string, error: errno_t): Failure {
  const reason = REFUSALS.get(error) ?? strerror(error);
  return new Failure(`${name}=${text}: ${reason}`);
}

class Sysctl {
  constructor(
    private readonly process: Process,
    private readonly flags: Flags,
  ) {}

  show(oid: sysctl_oid, named: boolean): void {
    const { flags } = this;
    const facts = [...(flags.has("t") ? [TYPE_NAMES.get(oid.type)] : []), ...(flags.has("d") ? [oid.oid_descr] : [])];
    if (oid.isNode && !(named && facts.length > 0)) return;
    if ((flags.has("W") && !oid.isWritable) || (flags.has("T") && !oid.isTunable)) return;
    const value = facts.length > 0 ? facts.join(this.separator) : readSysctl(oid.path);
    if (value !== null) this.process.print(this.label(oid, value));
  }

  async operand(operand: string): Promise<void> {
    const [before, ...after] = operand.split(/[=:](.*)/s);
    const [name, value] = [before.trimEnd(), after.at(0)?.trimStart()];
    if (value !== undefined && (this.flags.has("T") || this.flags.has("W"))) {
      throw new UsageError("Can't set variables when using -T or -W");
    }
    const oid = findSysctl(name.replace(/\.$/, ""));
    if (oid === null) {
      if (this.flags.has("i")) return;
      throw new Failure(this.flags.has("q") ? "" : `unknown oid '${name}'`);
    }
    if (value !== undefined && !this.flags.has("d")) await this.write(oid, value.replace(/^(["'])(.*)\1$/s, "$2"));
    else for (const each of walkSysctl(oid)) this.show(each, each === oid);
  }

  private get separator(): string {
    return this.flags.has("e") ? "=" : ": ";
  }

  private label({ path }: sysctl_oid, value: SysctlValue): string {
    return this.flags.has("N") ? path : this.flags.has("n") ? String(value) : `${path}${this.separator}${value}`;
  }

  private async write(oid: sysctl_oid, text: string): Promise<void> {
    const { path } = oid;
    if (oid.isNode) throw new Failure(`oid '${path}' isn't a leaf node`);
    if (!oid.isWritable && !oid.isTunable) throw new Failure(`oid '${path}' is read only`);
    if (!oid.isWritable) {
      this.process.warn(`oid '${path}' is a read only tunable`);
      throw new Failure("Tunable values are set in /boot/loader.conf");
    }
    const value = parseValue(oid, text);
    const before = this.label(oid, readSysctl(path) ?? "");
    const error = await this.process.syscall(() => writeSysctl(path, value));
    this.process.print(error !== 0 || this.flags.has("N") ? before : `${before} -> ${readSysctl(path) ?? ""}`);
    if (error !== 0) throw refusal(path, text, error);
  }
}

export const sysctl: Command = {
  name: "sysctl",
  summary: "read or set the kernel's variables",
  usage: ["[-deiNnqTtWw] name[=value] ...", "[-deNnTtW] -a"],
  complete: () => walkSysctl().flatMap((oid) => (oid.isNode ? [] : [oid.path])),
  async run(process) {
    const flags = new Flags(process.args, "adeiNnqTtWw");
    if (flags.has("n") && flags.has("N")) throw new UsageError();
    const program = new Sysctl(process, flags);
    if (flags.operands.length === 0) {
      if (!flags.has("a")) throw new UsageError();
      for (const oid of walkSysctl()) program.show(oid, false);
    }
    let failures = 0;
    for (const operand of flags.operands) {
      try {
        await program.operand(operand);
      } catch (error) {
        if (!(error instanceof Failure)) throw error;
        if (error.message !== "") process.warn(error.message);
        failures++;
      }
    }
    return Math.min(failures, 255);
  },
};
