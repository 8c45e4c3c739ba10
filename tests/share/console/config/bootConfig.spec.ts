import { expect } from "chai";
import { BootConfig } from "../../../../share/console/config/bootConfig";
import { decodeText } from "../../../../share/console/text";
import { boot, ConfigError } from "../../../../share/machine";
import { checks } from "../../../../sys/libkern/checks";
import { bootConsole, rejection } from "../../../support/console";

describe("a kernel configuration", () => {
  it("builds the driver in: it attaches at boot, takes tunables, and cannot be unloaded", async () => {
    const { run, machine } = await bootConsole(
      {},
      { kernconf: "include GENERIC\nident GVE\ndevice\tgve", loaderConf: "hw.gve.disable_hw_lro=1" },
    );
    expect((await run("ifconfig -l; kldstat | grep -c gve; dmesg | grep -c 'no driver'")).out).to.equal("gve0\n0\n0\n");
    expect((await run("kldunload if_gve")).err).to.equal("kldunload: can't find file if_gve\n");
    expect(machine.sysctl("hw.gve.disable_hw_lro")).to.equal(1);
    expect(machine.notices).to.deep.equal([]);
  });

  it("otherwise makes it a module", async () => {
    const { run } = await bootConsole({}, { kernconf: 'options TAG=\\"a\\"\ndevice nvme,\n\tgve; nodevice gve' });
    expect(await run("ifconfig -l; kldload if_gve && ifconfig -l && kldunload if_gve")).to.include({
      status: 0,
      out: "\ngve0\n",
    });
  });

  for (const option of [
    "WITHOUT_MODULES=gve",
    'WITHOUT_MODULES="em gve"\nmakeoptions WITHOUT_MODULES+=ix',
    'MODULES_OVERRIDE="em"',
    "NO_MODULES",
  ]) {
    it(`leaves it out with ${option.split("\n")[0]}`, async () => {
      const { run, machine } = await bootConsole(
        {},
        { kernconf: `makeoptions ${option}`, loaderConf: 'if_gve_load="YES"' },
      );
      expect((await run("kldload if_gve")).err).to.equal("kldload: can't load if_gve: No such file or directory\n");
      expect(machine.notices).to.deep.equal(["loader.conf:1: can't load if_gve: No such file or directory"]);
    });
  }

  it("turns the checks off only when INVARIANTS and WITNESS are both out", async () => {
    const cases = {
      "": true,
      "nooptions WITNESS": true,
      "nooptions WITNESS, INVARIANTS": false,
      "include GENERIC-NODEBUG": false,
      "include GENERIC-NODEBUG\noptions INVARIANTS": true,
      'include GENERIC-NODEBUG\ninclude "std.debug"': true,
    };
    for (const [kernconf, enabled] of Object.entries(cases)) {
      await bootConsole({}, { kernconf });
      expect(checks.enabled, kernconf).to.equal(enabled);
    }
  });

  it("reads an included file from its own folder, and refuses a loop", () => {
    const disk = { "conf/QUIET": "nooptions WITNESS, INVARIANTS", "conf/LOOP": "include LOOP" };
    const fileSystem = {
      paths: { kernconf: "conf/MINE" },
      files: { read: (path) => Buffer.from(disk[path]), create: null },
    };
    expect(new BootConfig({ kernconf: 'include "QUIET"' }, fileSystem).checks).to.equal(false);
    expect(() => new BootConfig({ kernconf: "include LOOP" }, fileSystem)).to.throw(
      ConfigError,
      /conf\/LOOP:1: .*itself/,
    );
  });
});

describe("the configuration files of a VM", () => {
  const FILES = {
    kernconf: "# café\ninclude GENERIC\noptions WITNESS\ndevice nvme\n",
    loaderConf:
      '# café\nif_gve_load="YES"\nconsole="comconsole,vidconsole"\nhw.gve.allow_4k_rx_buffers=1 # big\nboot_verbose="YES"\n',
    sysctlConf: "# café\nkern.ipc.somaxconn=1024\ndev.gve.0.tx_ring_size=512\n",
    rcConf:
      '# café\nhostname="$(hostname -s)"\nmtu=1460\nifconfig_DEFAULT="SYNCDHCP mtu ${mtu} -lro"\nsshd_enable=YES\n',
  };
  const outcome = async (options) => {
    const { sh, machine } = await bootConsole({ format: "dqo-rda" }, options);
    return { notices: machine.notices, state: await sh("ifconfig; sysctl hw.gve dev.gve.0.tx_ring_size; dmesg") };
  };

  it("take effect, with one notice each for the rest", async () => {
    const { notices, state } = await outcome(FILES);
    for (const fact of [
      "<UP,",
      "mtu 1460",
      "TSO6,TXCSUM_IPV6",
      "allow_4k_rx_buffers: 1",
      "tx_ring_size: 512",
      "Successfully attached",
      "WITNESS",
    ]) {
      expect(state).to.include(fact);
    }
    expect(notices.map((notice) => notice.replace("passed over, as this machine has no use for: ", ""))).to.deep.equal([
      "kernconf: device nvme",
      "loader.conf: console",
      "rc.conf: SYNCDHCP, hostname, mtu, sshd_enable",
      "sysctl.conf: kern.ipc.somaxconn",
    ]);
  });

  it("keep an interface's address and MTU, whatever else its line asks for", async () => {
    const rcConf = `ifconfig_gve0="inet 10.0.0.2/24 description 'the uplink' -arp mtu 1460"
      ifconfig_gve0_alias0="inet6 fd00::2 prefixlen 64"`;
    const { notices, state } = await outcome({ rcConf });
    expect(state).to.include("mtu 1460").and.include("inet 10.0.0.2 ");
    expect(notices).to.deep.equal([
      "rc.conf: passed over, as this machine has no use for: inet6 fd00::2 prefixlen 64, -arp, description 'the uplink'",
    ]);
  });

  const SAVINGS = {
    "a byte-order mark and CRLF": (text) => Buffer.from(`\ufeff${text.replaceAll("\n", "\r\n")}\x1a`),
    "UTF-16": (text) => Buffer.from(`\ufeff${text}`, "utf16le"),
    "big-endian UTF-16 with no mark": (text) => Buffer.from(text, "utf16le").swap16(),
    "Windows-1252 with curly quotes": (text) => Buffer.from(text.replace(/"(.*)"/g, "\x93$1\x94"), "latin1"),
    "odd spacing, and yes in any case": (text) =>
      text.replace(/^/gm, " \t").replaceAll("=", " = ").replaceAll("YES", "yEs").trimEnd(),
  };
  for (const [way, save] of Object.entries(SAVINGS)) {
    it(`give the same result with ${way}`, async () => {
      const saved = Object.fromEntries(Object.entries(FILES).map(([kind, text]) => [kind, save(text)]));
      expect(await outcome(saved)).to.deep.equal(await outcome(FILES));
    });
  }

  it("are refused, with the file and the line, if a line cannot be understood", async () => {
    const cases = [
      ["loaderConf", "if_gve_load", "loader.conf:2: not of the form"],
      ["loaderConf", 'a="b\nc="d"', "loader.conf:2: a quote is not closed"],
      ["rcConf", "ifconfig_gve0=inet 10.0.0.2/8", "rc.conf:2: a value of several words needs quotes"],
      ["rcConf", 'kld_list="`cat list`"', "rc.conf:2: kld_list needs a shell"],
      ["rcConf", "touch file", "rc.conf:2: not of the form"],
      ["sysctlConf", "dev.gve.0.num_tx_queues 2", "sysctl.conf:2: not of the form"],
      ["kernconf", "devise gve", "kernconf:2: syntax error"],
      ["kernconf", "device gve nvme", "kernconf:2: syntax error"],
      ["kernconf", "device if_gve", 'kernconf:2: device "if_gve" is unknown'],
      ["kernconf", "include OTHER", "kernconf:2: cannot open included file"],
    ];
    for (const [kind, text, message] of cases) {
      const error = await rejection(boot({ [kind]: `# first\n${text}\n` }));
      expect(error).to.be.instanceOf(ConfigError).and.include({ line: 2 });
      expect(error.message).to.include(message);
    }
  });

  it("are refused if they are binary or huge, or would expand without end", async () => {
    expect(() => decodeText("f", Uint8Array.of(0x7f, 69, 76, 70, 2, 1, 1, 0))).to.throw("f:1: a NUL byte");
    expect(() => decodeText("f", new Uint8Array(5 * 2 ** 20))).to.throw("f: larger than 4 MiB");
    expect((await rejection(boot({ rcConf: `a=x\n${"a=$a$a\n".repeat(50)}` }))).message).to.include("longer than");
  });

  it("report a setting that fails, once, and go on", async () => {
    const { machine } = await bootConsole(
      {},
      {
        loaderConf: "if_gve_load=YES\nhw.gve.disable_hw_lro=YES",
        sysctlConf: "dev.gve.0.foo=1\ndev.gve.0.rx_ring_size=3\ndev.gve.0.tx_ring_size=512",
      },
    );
    expect(machine.notices).to.have.members([
      "loader.conf:2: hw.gve.disable_hw_lro is ignored, as in FreeBSD: it must be a number",
      "sysctl.conf:1: sysctl: unknown oid 'dev.gve.0.foo'",
      "sysctl.conf:2: sysctl: dev.gve.0.rx_ring_size=3: Invalid argument",
    ]);
    expect(machine.sysctl("dev.gve.0.tx_ring_size")).to.equal(512);
  });

  it("let sysctl.conf reach a driver that rc.conf loads", async () => {
    const { machine } = await bootConsole(
      {},
      { rcConf: 'devmatch_enable=NO; kld_list="\n  if_gve\n"', sysctlConf: "dev.gve.0.rx_ring_size=512" },
    );
    expect(machine.sysctl("dev.gve.0.rx_ring_size")).to.equal(512);
  });

  it("load the driver by devmatch, unless rc.conf forbids it", async () => {
    for (const [rcConf, out] of [
      ["", "gve0\n"],
      ["devmatch_enable=no", "\n"],
      ["devmatch_blocklist=if_gve.ko", "\n"],
    ]) {
      expect(await (await bootConsole({}, { rcConf })).sh("ifconfig -l")).to.equal(out);
    }
  });

  it("give an interface its own line and its aliases, the last setting winning", async () => {
    const rcConf =
      'ifconfig_DEFAULT="mtu 1460"\nifconfig_gve0=DHCP\nifconfig_gve0="10.0.0.2/24"\nifconfig_gve0_alias0="inet 10.0.0.3/32"';
    const { sh } = await bootConsole({}, { rcConf });
    expect(await sh("ifconfig gve0 | grep -Eo 'mtu.*|inet [0-9.]+'")).to.equal(
      "mtu 1500\ninet 10.0.0.2\ninet 10.0.0.3\n",
    );
  });
});
