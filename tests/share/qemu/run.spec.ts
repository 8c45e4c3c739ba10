import { expect } from "chai";
import { Command } from "commander";
import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdtempSync, readFileSync, readlinkSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { UsageError } from "../../../share/bin/errors";
import { addQemuCommand } from "../../../share/bin/qemuCommand";
import { bundledScript } from "../../support/bundledScript";
import { isRunning, until } from "../../support/processes";
import { useScratchFolder } from "../../support/scratch";

const FAKE_QEMU = `#!/bin/sh
case "$1 $2" in
"$FAKE_QEMU_LACKS help") ;;
"-machine help") echo 'pc  Standard PC' ;;
"-device help") echo 'name "x-pci-proxy-dev", bus PCI' ;;
*) exec "${process.execPath}" "$0.js" "$@" ;;
esac
`;

(process.platform === "linux" ? describe : describe.skip)("gve qemu", () => {
  const scratch = useScratchFolder();
  let programs = "";
  let child: ChildProcess | undefined;

  before(() => {
    programs = mkdtempSync(join(tmpdir(), "gve-test-"));
    writeFileSync(join(programs, "qemu"), FAKE_QEMU, { mode: 0o755 });
    writeFileSync(join(programs, "qemu.js"), bundledScript('require("./tests/share/qemu/fakeQemu")'));
    const gve = `require("./share/qemu/run").runQemu(...JSON.parse(process.argv[2])).then(
      (status) => (process.exitCode = status),
      (error) => (console.error(String(error)), (process.exitCode = 2)))`;
    writeFileSync(join(programs, "gve.js"), bundledScript(gve));
  });
  after(() => rmSync(programs, { recursive: true, force: true }));
  afterEach(() => child?.kill());

  function start(act: string, flags = {}) {
    const run = [{ seed: 1, qemu: join(programs, "qemu"), ...flags }, ["-m", "4G", "-act", act]];
    // Settings of the user's, such as NODE_OPTIONS, can make each of the two Nodes slow to start.
    const env = { PATH: process.env.PATH, TMPDIR: tmpdir() };
    const gve = (child = spawn(process.execPath, [join(programs, "gve.js"), JSON.stringify(run)], { env }));
    const heard = { stdout: "", stderr: "" };
    gve.stdout.on("data", (chunk) => (heard.stdout += chunk));
    gve.stderr.on("data", (chunk) => (heard.stderr += chunk));
    const ended = once(gve, "close").then(([status]) => ({ status, ...heard }));
    const qemuPid = async () => {
      await until(
        () => heard.stdout.includes("\n"),
        () => `QEMU to start: ${heard.stderr}`,
      );
      return parseInt(heard.stdout);
    };
    return { gve, ended, qemuPid };
  }

  it("lets the guest reach the device through memory beyond the PCI hole, and traces that", async () => {
    const { status, stdout, stderr } = await start("describe", { trace: scratch("trace") }).ended;
    expect({ status, stderr }).to.deep.equal({ status: 0, stderr: "" });
    expect(stdout).to.match(/\n42010a800002\n$/);
    expect(readFileSync(scratch("trace"), "utf8")).to.match(/admin +DESCRIBE_DEVICE .*: PASSED\n/);
  });

  it("sets faults before the guest starts", async () => {
    const { stdout } = await start("describe", { fault: ["admin-fail,opcode=describe-device"] }).ended;
    expect(stdout).to.match(/\n000000000000\n$/);
  });

  it("shows the first 20 violations, counts them all, and exits with status 1", async () => {
    const { status, stderr } = await start("violate").ended;
    expect(status).to.equal(1);
    expect(stderr.match(/^gve: device violation V1: /gm)).to.have.lengthOf(20);
    expect(stderr).to.match(/gve: the device saw 25 violations\n$/);
  });

  it("passes on QEMU's own failure, even after a violation", async () => {
    expect((await start("violate-and-fail").ended).status).to.equal(7);
  });

  it("says which signal QEMU died of", async () => {
    expect(await start("crash").ended).to.include({ status: 137, stderr: "gve: QEMU died of SIGKILL\n" });
  });

  for (const [signal, status] of Object.entries({ SIGINT: 130, SIGTERM: 143, SIGHUP: 129, SIGKILL: null })) {
    it(`leaves neither QEMU nor a file after ${signal}`, async () => {
      const { gve, ended, qemuPid } = start("wait", { control: scratch("control") });
      const pid = await qemuPid();
      expect(readlinkSync(`/proc/${pid}/fd/5`)).to.match(/ \(deleted\)$/);
      expect(existsSync(scratch("control"))).to.equal(true);
      gve.kill(signal as NodeJS.Signals);
      expect((await ended).status).to.equal(status);
      await until(
        () => !isRunning(pid) && !existsSync(scratch("control")),
        () => "QEMU and the socket to go",
      );
    });
  }

  it("kills a QEMU that will not exit, at once on a second signal", async () => {
    const { gve, ended, qemuPid } = start("stubborn");
    const pid = await qemuPid();
    gve.kill("SIGINT");
    gve.kill("SIGTERM");
    expect((await ended).status).to.be.oneOf([130, 143]);
    expect(isRunning(pid)).to.equal(false);
  });

  it("ends QEMU when the bridge fails", async () => {
    const { ended, qemuPid } = start("babble");
    const pid = await qemuPid();
    expect((await ended).stderr).to.match(/^UsageError: .*another protocol: it sent command 99/);
    expect(isRunning(pid)).to.equal(false);
  });

  describe("refuses", () => {
    async function refusal(...args: string[]) {
      const program = new Command();
      addQemuCommand(program);
      const argv = ["qemu", "--qemu", join(programs, "qemu"), ...args];
      const error = await program.parseAsync(argv, { from: "user" }).catch((error) => error);
      expect(error).to.be.instanceOf(UsageError);
      return error.message;
    }
    const GUEST = ["--", "-act", "fail"];

    it("a run with no guest", async () => {
      expect(await refusal()).to.include("use --debian");
    });

    it("a QEMU that is missing, or cannot be run", async () => {
      expect(await refusal("--qemu", scratch("none"), ...GUEST)).to.match(/^cannot find .*none: install QEMU/);
      writeFileSync(scratch("text"), "");
      expect(await refusal("--qemu", scratch("text"), ...GUEST)).to.match(/^cannot run .*text: permission denied/);
    });

    for (const [lacks, message] of Object.entries({
      "-machine": "emulates a PC",
      "-device": "lacks x-pci-proxy-dev",
    })) {
      it(`a QEMU whose ${lacks} help lacks what is needed`, async () => {
        process.env.FAKE_QEMU_LACKS = lacks;
        const said = await refusal(...GUEST).finally(() => delete process.env.FAKE_QEMU_LACKS);
        expect(said).to.include(message);
      });
    }

    it("a bad fault or TAP name, and leaves an older trace alone", async () => {
      writeFileSync(scratch("trace"), "older");
      const trace = ["--trace", scratch("trace")];
      expect(await refusal("--fault", "tx-miss,delay=soon", ...trace, ...GUEST)).to.match(/^tx-miss: delay must be/);
      expect(await refusal("--tap", "a/b", ...trace, ...GUEST)).to.include("cannot name an interface");
      expect(readFileSync(scratch("trace"), "utf8")).to.equal("older");
    });

    it("a trace that cannot be written, and leaves no control socket", async () => {
      const said = await refusal("--control", scratch("control"), "--trace", scratch("no", "trace"), ...GUEST);
      expect(said).to.match(/^cannot write .*trace: no such file or directory/);
      expect(existsSync(scratch("control"))).to.equal(false);
    });
  });
});
