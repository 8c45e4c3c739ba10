import { expect } from "chai";
import { spawnSync } from "node:child_process";
import { mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { bundledScript } from "../../support/bundledScript";
import { useScratchFolder } from "../../support/scratch";

describe("gve sh", () => {
  const scratch = useScratchFolder();
  let home = "";
  before(() => {
    home = mkdtempSync(join(tmpdir(), "gve-test-"));
    const source = `
      import { program } from "commander";
      import { addShCommand } from "./share/bin/shCommand";
      import { UsageError } from "./share/bin/errors";
      addShCommand(program);
      program.parseAsync().catch((error) => {
        console.error(error.message);
        process.exitCode = error instanceof UsageError ? 2 : 1;
      });`;
    writeFileSync(join(home, "gve.js"), bundledScript(source));
  });
  after(() => rmSync(home, { recursive: true }));

  function sh(args: string[], input: string | Buffer = "") {
    const { status, stdout, stderr } = spawnSync(process.execPath, [join(home, "gve.js"), "sh", ...args], {
      cwd: scratch(),
      input,
      encoding: "utf8",
    });
    return { status, stdout, stderr };
  }

  it("builds the machine that its flags describe, and exits with the last status", () => {
    const flags = ["--nics", "2", "--profile", "tiny", "--format", "DQO_RDA", "--mtu", "1500", "--seed", "4"];
    const { status, stdout } = sh([
      ...flags,
      "-c",
      "kldload if_gve; ifconfig -l; gvnic | grep offers",
      "-c",
      "kenv -q a",
    ]);
    expect([status, stdout]).to.deep.equal([255, "gve0 gve1\n\toffers: dqo-rda; 2 queues each way; mtu 1500\n"]);
  });

  it("runs standard input, with configuration files, and reads and writes captures", () => {
    writeFileSync(scratch("rc"), "sshd_enable=YES\nifconfig_gve0=up\n");
    const script = "tcpdump -w 'a b.pcap' 2>/dev/null &\r\ngvnic flows -c 2\r\nkill %1\r\ngvnic inject 'a b.pcap'\r\n";
    expect(sh(["--rc-conf", "rc"], Buffer.from(`\ufeff${script}`, "utf16le"))).to.deep.equal({
      status: 0,
      stdout: "2 of 2 frames received\n".repeat(2),
      stderr: "gve: rc: passed over, as this machine has no use for: sshd_enable\n",
    });
    expect(readdirSync(scratch())).to.have.members(["rc", "a b.pcap"]);
  });

  it("gives status 2 for a file that is missing or cannot be understood", () => {
    writeFileSync(scratch("bad"), "\nif_gve_load YES\n");
    expect(sh(["lost.sh"])).to.include({ status: 2, stderr: "cannot read lost.sh: no such file or directory\n" });
    expect(sh(["--loader-conf", "bad", "-c", "echo no"])).to.deep.equal({
      status: 2,
      stdout: "",
      stderr: 'bad:2: not of the form name="value": if_gve_load YES\n',
    });
  });

  it("gives status 1 if the shutdown finds something leaked", () => {
    const { status, stderr } = sh([
      "-c",
      "kldload if_gve; sysctl debug.fail_point.bus_teardown_intr=return; kldunload if_gve",
    ]);
    expect(status).to.equal(1);
    expect(stderr).to.include("leaked");
  });

  it("gives status 1, and the seed, for a panic", () => {
    const { status, stderr } = sh(["-c", "sysctl debug.fail_point.pci_alloc_msix=panic; kldload if_gve; true"]);
    expect(status).to.equal(1);
    expect(stderr).to.match(/^panic: fail point pci_alloc_msix panicking\nseed 1;/);
  });
});
