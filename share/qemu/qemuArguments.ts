/** QEMU's command line: what the user's part of it means for the device, and the part that attaches the device. */

import { UsageError } from "../bin/errors";

/** The descriptors that QEMU inherits, after its standard three. Nothing has a name, so nothing can be left behind. */
export const [PROXY_FD, QTEST_FD] = [3, 4];
const MEMORY_FD = 5;
export const PROXY_DEVICE = "x-pci-proxy-dev";

const MIB = 2 ** 20;
/** What QEMU makes of a size of 0. */
const QEMU_DEFAULT_MEMORY = 128 * MIB;
/** In QEMU's default, Linux cannot hold the two sets of page lists that a change of queues needs. */
const DEFAULT_MIB = 512;
const MAX_MEMORY = 2 ** 44;
/** QEMU rounds -m up to this, and then wants a backend of just that size. */
const MEMORY_ALIGNMENT = 8192;

/** Their values are free text, which could look like an option. */
const TEXT_OPTIONS = new Set(["append", "name"]);
const OWN_MEMORY = "the device reaches only the memory that gve qemu shares with it";
const REFUSED: Readonly<Partial<Record<string, string>>> = {
  daemonize: "the device lives in gve qemu, which must outlast QEMU",
  qtest: "it carries the device's interrupts",
  "mem-path": OWN_MEMORY,
  numa: OWN_MEMORY,
};

type Option = readonly [name: string, value: string];

function optionsIn(args: readonly string[]): Option[] {
  const options: Option[] = [];
  for (let i = 0; i < args.length; i++) {
    const name = /^--?(.+)/.exec(args[i])?.[1];
    if (name === undefined) continue;
    options.push([name === "M" ? "machine" : name, args[i + 1] ?? ""]);
    if (TEXT_OPTIONS.has(name)) i++;
  }
  return options;
}

/** Splits `4G,slots=2`. A first word with no key is the value of `impliedKey`. */
function properties(value: string, impliedKey: string): Option[] {
  return (value.match(/(?:[^,]|,,)+/g) ?? [""]).map((word, index) => {
    const at = word.indexOf("=");
    if (at >= 0) return [word.slice(0, at), word.slice(at + 1)];
    return index === 0 ? [impliedKey, word] : [word, "on"];
  });
}

/** The settings of every use of an option, merged as QEMU does: the last wins. */
function merged(options: readonly Option[], option: string, impliedKey: string): Map<string, string> {
  return new Map(options.flatMap(([name, value]) => (name === option ? properties(value, impliedKey) : [])));
}

function parseSize(text: string, plainUnit: number): number {
  const [, hex, decimal, suffix] = /^\s*\+?(?:(0x[\da-f]+)|(\d+\.?\d*|\.\d+)([bkmgtpe])?)$/i.exec(text) ?? [];
  // -m takes a size that ends in a digit for megabytes, even in hexadecimal.
  const plain = /\d$/.test(text) ? plainUnit : 1;
  const unit = suffix ? 1024 ** "bkmgtpe".indexOf(suffix.toLowerCase()) : plain;
  const bytes = Math.ceil(Math.round(Number(hex ?? decimal) * unit) / MEMORY_ALIGNMENT) * MEMORY_ALIGNMENT;
  if (bytes === 0) return QEMU_DEFAULT_MEMORY;
  if (bytes <= MAX_MEMORY) return bytes;
  throw new UsageError(`"${text}" is not a memory size of up to 16T: write it like -m 512M or -m 6G`);
}

function chosenMemory(options: readonly Option[]): number | undefined {
  const size = merged(options, "m", "size").get("size");
  if (size !== undefined) return parseSize(size, MIB);
  const machineSize = merged(options, "machine", "type").get("memory.size");
  return machineSize === undefined ? undefined : parseSize(machineSize, 1);
}

function refuseConflicts(options: readonly Option[]): void {
  const refuse = (what: string, why: string): never => {
    throw new UsageError(`QEMU's ${what} cannot be used: ${why}`);
  };
  for (const [name, value] of options) {
    if (Object.hasOwn(REFUSED, name)) refuse(`-${name}`, REFUSED[name] ?? "");
    const iommu = name === "device" ? /\b(intel|amd|virtio)-iommu/.exec(value) : null;
    if (iommu !== null) refuse(iommu[0], `${PROXY_DEVICE} passes no DMA through it`);
  }
  if (merged(options, "machine", "type").has("memory-backend")) refuse("memory-backend=", OWN_MEMORY);
}

/** Two CPUs that reach the proxy at once deadlock inside QEMU, so several must share one thread. */
function accelerator(options: readonly Option[]): string[] {
  const machine = merged(options, "machine", "type");
  const chosen = options.filter(([name]) => name === "accel" || name === "enable-kvm");
  if (chosen.length === 0 && !machine.has("accel")) return ["-accel", "tcg,thread=single"];

  const cpuCounts = [...merged(options, "smp", "cpus").values()];
  for (const [key, value] of machine) if (key.startsWith("smp.")) cpuCounts.push(value);
  const oneThread = chosen.length > 0 && chosen.every(([, value]) => /\bthread=single\b/.test(value));
  if (oneThread || cpuCounts.every((count) => !(Number(count) > 1))) return [];
  throw new UsageError(
    `QEMU's ${PROXY_DEVICE} deadlocks when CPUs run in parallel: leave out -smp, or leave the accelerator to gve qemu`,
  );
}

export interface QemuPlan {
  readonly memoryBytes: number;
  /** The user's arguments, unchanged, and ours. */
  readonly args: readonly string[];
}

/** Throws a UsageError for arguments that the device cannot work with. */
export function planQemu(userArgs: readonly string[]): QemuPlan {
  const options = optionsIn(userArgs);
  refuseConflicts(options);
  const chosen = chosenMemory(options);
  const bytes = chosen ?? DEFAULT_MIB * MIB;
  const hasNetwork = options.some(([name]) => ["nic", "net", "netdev"].includes(name));
  const args = [
    ...["-object", `memory-backend-file,id=gve-memory,size=${bytes},mem-path=/proc/self/fd/${MEMORY_FD},share=on`],
    ...["-machine", "memory-backend=gve-memory"],
    // QEMU looks for this one by its name.
    ...["-chardev", `socket,id=qtest,fd=${QTEST_FD}`, "-qtest", "chardev:qtest", "-qtest-log", "none"],
    ...(chosen === undefined ? ["-m", String(DEFAULT_MIB)] : []),
    ...accelerator(options),
    // Otherwise QEMU adds a NIC of its own, which would take the name eth0.
    ...(hasNetwork ? [] : ["-nic", "none"]),
    ...userArgs,
    // Last, so that it takes a slot that none of the user's devices asks for.
    ...["-device", `${PROXY_DEVICE},id=gvnic,fd=${PROXY_FD}`],
  ];
  return { memoryBytes: bytes, args };
}
