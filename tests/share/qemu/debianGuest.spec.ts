import { expect } from "chai";
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import sinon from "sinon";
import { UsageError } from "../../../share/bin/errors";
import { debianGuestArguments } from "../../../share/qemu/debianGuest";
import { useScratchFolder } from "../../support/scratch";

const KERNELS = ["9", "121", "100"].map((patch) => `echo linux-image-6.12.${patch}+deb12-cloud-amd64 - Linux`);
const UNPACK = `PATH=/bin:/usr/bin; mkdir -p root/lib root/lib64 root/usr/share/bash-completion; cd root
  echo completions >usr/share/bash-completion/ethtool; ln -s /nowhere lib64/ld-linux-x86-64.so.2
  for f in vmlinuz-6 busybox ethtool ld-linux-x86-64.so.2 libc.so.6 libm.so.6 libmnl.so.0.2 gve.ko.xz; do
    echo "<$f>" >lib/$f
  done; ln -s libmnl.so.0.2 lib/libmnl.so.0`;

function readCpio(archive: Buffer) {
  const files = new Map<string, string>();
  for (let at = 0; !files.has("TRAILER!!!");) {
    expect(archive.toString("ascii", at, at + 6)).to.equal("070701");
    const [size, nameSize] = [54, 94].map((field) =>
      parseInt(archive.toString("ascii", at + field, at + field + 8), 16),
    );
    const data = (at + 110 + nameSize + 3) & ~3;
    files.set(archive.toString("utf8", at + 110, at + 109 + nameSize), archive.toString("utf8", data, data + size));
    at = (data + size + 3) & ~3;
  }
  return files;
}

describe("the Debian guest", () => {
  const scratch = useScratchFolder();
  const tool = (name: string, script: string) =>
    writeFileSync(scratch("bin", name), `#!/bin/sh\n${script}\n`, { mode: 0o755 });
  const build = () => debianGuestArguments(() => {});

  beforeEach(() => {
    mkdirSync(scratch("bin"));
    sinon.stub(process, "env").value({ PATH: scratch("bin"), XDG_CACHE_HOME: scratch("cache") });
    tool("apt-cache", KERNELS.join("\n"));
    tool("apt-get", `echo "$@" >>"${scratch("downloads")}"; : >all.deb`);
    tool("dpkg-deb", UNPACK);
  });
  afterEach(() => sinon.restore());

  it("is built once, from the newest kernel", () => {
    const args = build();
    expect(build()).to.deep.equal(args);
    expect(readFileSync(scratch("downloads"), "utf8")).to.match(/^download linux-image-6\.12\.121\S+ [^\n]*\n$/);
    expect(readFileSync(args[1], "utf8")).to.equal("<vmlinuz-6>\n");
    expect(readdirSync(scratch("cache", "if_gve"))).to.have.lengthOf(1);
  });

  it("holds the packages' own programs and libraries, each after its folder", () => {
    const files = readCpio(readFileSync(build()[3]));
    expect(Object.fromEntries(files)).to.include({
      "sbin/ethtool": "<ethtool>\n",
      "lib64/ld-linux-x86-64.so.2": "<ld-linux-x86-64.so.2>\n",
      "lib/x86_64-linux-gnu/libmnl.so.0": "<libmnl.so.0.2>\n",
    });
    expect([...files.keys()].slice(0, 2)).to.deep.equal(["bin", "bin/busybox"]);
    expect(files.get("init")).to.include("insmod /gve.ko");
  });

  for (const [trouble, cause, message] of [
    ["no apt", () => rmSync(scratch("bin", "apt-cache")), "needs Debian's apt-cache"],
    ["no such kernel", () => tool("apt-cache", ""), "apt knows no linux-image-6.12.*-cloud-amd64"],
    ["a failed download", () => tool("apt-get", "echo E: 404 >&2; exit 100"), "apt-get says\nE: 404"],
    ["a kernel without gve", () => tool("dpkg-deb", `${UNPACK}; rm lib/gve.ko.xz`), "hold no gve.ko.xz"],
  ] as const) {
    it(`says so, and caches nothing, after ${trouble}`, () => {
      cause();
      expect(build).to.throw(UsageError, message);
      expect(readdirSync(scratch("cache", "if_gve"))).to.be.empty;
    });
  }
});
