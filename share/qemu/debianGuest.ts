/** A small Linux guest out of Debian's own packages: the cloud kernel with its gve.ko, BusyBox and ethtool. */

import { spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import * as fs from "node:fs";
import { homedir } from "node:os";
import { basename, isAbsolute, join } from "node:path";
import { errorCode, fileError, UsageError } from "../bin/errors";
import { GUEST_ADDRESS, PREFIX_LENGTH } from "./addresses";
import { cpioArchive } from "./cpio";
import { removeOnDeath } from "./janitor";

const SERIES = "6.12";
const KERNEL_PACKAGE = `^linux-image-${SERIES.replace(".", "\\.")}\\.[0-9]+[^-]*(-[0-9]+)?-cloud-amd64$`;
const TOOL_PACKAGES = ["busybox-static", "ethtool", "libc6", "libmnl0"];

/** Paths in the guest. Each is found in the packages by its last part, since Debian's releases place them differently. */
const FILES = [
  "bin/busybox",
  "sbin/ethtool",
  "lib64/ld-linux-x86-64.so.2",
  "lib/x86_64-linux-gnu/libc.so.6",
  "lib/x86_64-linux-gnu/libm.so.6",
  "lib/x86_64-linux-gnu/libmnl.so.0",
  "gve.ko.xz",
];

const INIT = `#!/bin/busybox sh
/bin/busybox --install -s /bin
export PATH=/bin:/sbin
mkdir -p /proc /sys /tmp
mount -t proc proc /proc
mount -t sysfs sysfs /sys
mount -t devtmpfs dev /dev
ip link set lo up
unxz /gve.ko.xz
insmod /gve.ko && ip address add ${GUEST_ADDRESS}/${PREFIX_LENGTH} dev eth0 && ip link set eth0 up
echo "Linux $(uname -r). The gVNIC is eth0, at ${GUEST_ADDRESS}. To power off, type exit."
setsid cttyhack sh
poweroff -f
`;

/** Without no_timer_check, Linux can panic on a busy host. */
const KERNEL_COMMAND_LINE = "console=ttyS0 quiet no_timer_check panic=-1";

function tool(folder: string, program: string, ...args: string[]): string {
  const { error, status, stdout, stderr } = spawnSync(program, args, { cwd: folder, encoding: "utf8" });
  if (errorCode(error) === "ENOENT") {
    throw new UsageError(`building the guest needs Debian's ${program}: elsewhere, give QEMU a kernel or a disk`);
  }
  if (error !== undefined) throw fileError("run", program, error);
  if (status === 0) return stdout;
  throw new UsageError(`cannot build the guest (is \`apt-get update\` due?): ${program} says\n${stderr.trim()}`);
}

function newestKernel(folder: string): string {
  const names = tool(folder, "apt-cache", "search", "--names-only", KERNEL_PACKAGE).match(/^\S+/gm) ?? [];
  const newest = names.toSorted((a, b) => a.localeCompare(b, "en", { numeric: true })).at(-1);
  if (newest !== undefined) return newest;
  throw new UsageError(
    `apt knows no linux-image-${SERIES}.*-cloud-amd64: run \`apt-get update\`, on Debian 12 or 13 for amd64`,
  );
}

/** Makes vmlinuz and initramfs in `guest`, with `work` for scratch. */
function build(work: string, guest: string, say: (text: string) => void): void {
  const packages = [newestKernel(work), ...TOOL_PACKAGES];
  say(`building the guest from ${packages.join(", ")}`);
  tool(work, "apt-get", "download", ...packages.map((name) => `${name}:amd64`));
  for (const deb of fs.readdirSync(work).filter((name) => name.endsWith(".deb"))) {
    tool(work, "dpkg-deb", "--extract", deb, "root");
  }

  const unpacked = fs.readdirSync(join(work, "root"), { recursive: true, withFileTypes: true });
  const contents = (wanted: string, matches = (name: string) => name === wanted): Buffer => {
    // A link to an absolute path would lead to the host's file, and a folder of documents may have a program's name.
    const found = unpacked
      .filter((entry) => matches(entry.name) && !entry.isDirectory() && !entry.parentPath.includes("root/usr/share"))
      .map((entry) => join(entry.parentPath, entry.name))
      .find((path) => !(fs.lstatSync(path).isSymbolicLink() && isAbsolute(fs.readlinkSync(path))));
    if (found === undefined) throw new UsageError(`cannot build the guest: its packages hold no ${wanted}`);
    return fs.readFileSync(found);
  };
  const files = new Map(FILES.map((path) => [path, contents(basename(path))])).set("init", Buffer.from(INIT));
  fs.mkdirSync(guest);
  fs.writeFileSync(join(guest, "initramfs"), cpioArchive(files));
  fs.writeFileSync(
    join(guest, "vmlinuz"),
    contents("vmlinuz", (name) => name.startsWith("vmlinuz-")),
  );
}

/** The guest's folder in the user's cache. It appears whole or not at all, and a changed recipe gets a new one. */
function cachedGuest(say: (text: string) => void): string {
  const { XDG_CACHE_HOME = "" } = process.env;
  const cache = join(isAbsolute(XDG_CACHE_HOME) ? XDG_CACHE_HOME : join(homedir(), ".cache"), "if_gve");
  const recipe = createHash("sha256").update([TOOL_PACKAGES, FILES, INIT].join()).digest("hex").slice(0, 8);
  const guest = join(cache, `linux-${SERIES}-${recipe}`);
  if (fs.existsSync(join(guest, "vmlinuz")) && fs.existsSync(join(guest, "initramfs"))) return guest;

  try {
    fs.rmSync(guest, { recursive: true, force: true });
    fs.mkdirSync(cache, { recursive: true });
    const work = fs.mkdtempSync(join(cache, "work-"));
    const dismissJanitor = removeOnDeath(work);
    try {
      build(work, join(work, "guest"), say);
      // Another run may have built it meanwhile.
      if (!fs.existsSync(guest)) fs.renameSync(join(work, "guest"), guest);
    } finally {
      fs.rmSync(work, { recursive: true, force: true });
      dismissJanitor();
    }
  } catch (error) {
    throw fileError("keep the guest in", cache, error);
  }
  return guest;
}

/** Builds the guest unless it is cached. QEMU's later arguments override these. */
export function debianGuestArguments(say: (text: string) => void): string[] {
  const guest = cachedGuest(say);
  const boot = ["-kernel", join(guest, "vmlinuz"), "-initrd", join(guest, "initramfs")];
  return [...boot, "-append", KERNEL_COMMAND_LINE, "-nographic", "-no-reboot"];
}
