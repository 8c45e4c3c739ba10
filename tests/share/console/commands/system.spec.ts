import { expect } from "chai";
import { bootConsole, lines, UP } from "../../../support/console";
import { FORMATS } from "../../../support/machine";

describe("the console's system commands", () => {
  const FAILURES: [line: string, status: number, message: string][] = [
    ["ifconfig gve9", 1, "ifconfig: interface gve9 does not exist"],
    ["ifconfig gve0 foo", 1, "ifconfig: foo: bad value"],
    ["ifconfig gve0 10.0.0.2/33", 1, "ifconfig: 10.0.0.2/33: bad value (width too large)"],
    ["ifconfig gve0 10.0.0.2", 1, "ifconfig: ERROR: setting interface address without mask is no longer supported."],
    ["ifconfig gve0 mtu", 1, "ifconfig: 'mtu' requires argument"],
    ["ifconfig gve0 mtu big", 1, "ifconfig: ioctl SIOCSIFMTU (set mtu): Invalid argument"],
    ["ifconfig gve0 promisc", 1, "ifconfig: promisc: not supported on this machine"],
    ["sysctl dev.gve.0.foo", 1, "sysctl: unknown oid 'dev.gve.0.foo'"],
    ["sysctl a b", 2, "sysctl: unknown oid 'a'\nsysctl: unknown oid 'b'"],
    ["sysctl hw.gve.driver_version=1", 1, "sysctl: oid 'hw.gve.driver_version' is read only"],
    [
      "sysctl hw.gve.disable_hw_lro=1",
      1,
      "sysctl: oid 'hw.gve.disable_hw_lro' is a read only tunable\nsysctl: Tunable values are set in /boot/loader.conf",
    ],
    ["sysctl dev.gve.0=1", 1, "sysctl: oid 'dev.gve.0' isn't a leaf node"],
    ["sysctl dev.gve.0.num_tx_queues=abc", 1, "sysctl: invalid unsigned integer 'abc'"],
    ["sysctl dev.gve.0.num_tx_queues=", 1, "sysctl: empty numeric value"],
    ["sysctl dev.gve.0.num_tx_queues=99", 1, "sysctl: dev.gve.0.num_tx_queues=99: Invalid argument"],
    ["kldload if_gve", 1, "kldload: can't load if_gve: module already loaded or in kernel"],
    ["kldload gve", 1, "kldload: can't load gve: No such file or directory"],
    ["kldunload if_em", 1, "kldunload: can't find file if_em"],
    ["kldstat -m if_gve", 1, "kldstat: can't find module if_gve: No such file or directory"],
    ["kenv a", 255, "kenv: unable to get a"],
    ["kenv -u a", 255, "kenv: unable to unset a"],
    ["pciconf -l em0", 1, "pciconf: Device not found"],
    ["devctl attach gve0", 1, "devctl: Failed to attach gve0: Device busy"],
    ["devctl detach gve0; devctl attach gve0", 1, "devctl: Failed to attach gve0: No such file or directory"],
    ["ping example.com", 68, "ping: cannot resolve example.com: Name does not resolve"],
    ["ping -c 1 10.0.0.1", 2, "ping: sendto: No route to host"],
    ["tcpdump -i em0", 1, "tcpdump: em0: No such device exists"],
  ];
  for (const [line, status, message] of FAILURES) {
    it(`refuses ${line} as FreeBSD does`, async () => {
      const { run } = await bootConsole();
      expect(await run(`kldload if_gve; ${line}`)).to.include({ status, err: `${message}\n` });
    });
  }

  it("shows an interface before and after it comes up", async () => {
    const { sh } = await bootConsole();
    const middle = ["\toptions=400723<RXCSUM,TXCSUM,JUMBO_MTU,TSO4,TSO6,LRO,TXCSUM_IPV6>", "\tether 42:01:0a:80:00:02"];
    expect(await sh("kldload if_gve; ifconfig gve0")).to.equal(
      lines(
        "gve0: flags=8802<BROADCAST,SIMPLEX,MULTICAST> metric 0 mtu 1500",
        ...middle,
        "\tmedia: Ethernet autoselect (none)",
        "\tstatus: no carrier",
      ),
    );
    expect(await sh(`${UP}; ifconfig`)).to.equal(
      lines(
        "gve0: flags=1008843<UP,BROADCAST,RUNNING,SIMPLEX,MULTICAST,LOWER_UP> metric 0 mtu 1500",
        ...middle,
        "\tinet 10.128.0.2 netmask 0xfffff000 broadcast 10.128.15.255",
        "\tmedia: Ethernet autoselect",
        "\tstatus: active",
      ),
    );
    expect(await sh("ifconfig gve0 down; ifconfig gve0")).to.include(
      "flags=8c02<BROADCAST,DRV_OACTIVE,SIMPLEX,MULTICAST>",
    );
    expect(await sh("ifconfig -lu; ifconfig -ld")).to.equal("\ngve0\n");
  });

  it("loads the driver of an interface that is named, unless -n is given", async () => {
    const { run } = await bootConsole();
    expect((await run("ifconfig -n gve0")).status).to.equal(1);
    expect((await run("ifconfig gve0")).status).to.equal(0);
  });

  it("changes offloads, and passes over those that the driver lacks", async () => {
    const { sh } = await bootConsole();
    expect(await sh("ifconfig gve0 -tso -lro -txcsum6 rxcsum6 -vlanhwtso tso6; ifconfig gve0 | grep options")).to.equal(
      "\toptions=223<RXCSUM,TXCSUM,JUMBO_MTU,TSO6>\n",
    );
  });

  it("replaces, adds and removes addresses", async () => {
    const { sh } = await bootConsole();
    const after = (words) => sh(`ifconfig gve0 ${words}; ifconfig gve0 inet | grep -o 'inet [0-9.]*'`);
    expect(await after("10.0.0.2 netmask 255.0.0.0")).to.equal(lines("inet 10.0.0.2"));
    expect(await after("inet 10.0.0.3/8")).to.equal(lines("inet 10.0.0.3"));
    expect(await after("alias 10.0.0.4 netmask 0xffffffff")).to.equal(lines("inet 10.0.0.3", "inet 10.0.0.4"));
    expect(await after("10.0.0.3 -alias")).to.equal(lines("inet 10.0.0.4"));
  });

  for (const format of FORMATS) {
    it(`carries traffic before and after each sysctl example of gve(4), in ${format}`, async () => {
      const { sh } = await bootConsole({ format, queues: 4, defaultQueues: 2 });
      const traffic = "ping -c 1 10.128.0.1 && gvnic flows -c 48 && gvnic flows -t -c 48";
      await sh(`${UP} && ${traffic}`);
      for (const [name, from, to] of [
        ["num_tx_queues", 2, 4],
        ["num_rx_queues", 2, 4],
        ["tx_ring_size", 1024, 512],
        ["rx_ring_size", 1024, 512],
      ]) {
        expect(await sh(`sysctl dev.gve.0.${name}=${to}`)).to.equal(`dev.gve.0.${name}: ${from} -> ${to}\n`);
        await sh(traffic);
      }
      expect(await sh("gvnic rings | grep -c '[rt]xq.* descriptors .* 512 '")).to.equal(
        format === "gqi-qpl" ? "8\n" : "4\n",
      );
    });
  }

  it("shows a sysctl in each of its forms", async () => {
    const { sh } = await bootConsole();
    const name = "dev.gve.0.num_tx_queues";
    expect(
      await sh(
        `kldload if_gve; sysctl -n ${name}; sysctl -N ${name}; sysctl -e ${name}; sysctl -d ${name}; sysctl -i a`,
      ),
    ).to.equal(lines("1", name, `${name}=1`, `${name}: Number of TX queues`));
    expect(await sh("sysctl -nw dev.gve.0.tx_ring_size=0x200 dev.gve.0.tx_ring_size=0400")).to.equal(
      "1024 -> 512\n512 -> 256\n",
    );
    expect(await sh(`sysctl ${name}:1 '${name} = 1'`)).to.equal(`${name}: 1 -> 1\n`.repeat(2));
    expect(await sh(`sysctl -W ${name}=1 2>&1 | head -1`)).to.include("Can't set variables when using -T or -W");
    expect(await sh("sysctl -a | grep dev.gve | head -1; sysctl dev.gve | tail -1")).to.equal(
      lines("dev.gve.0.rx_ring_size: 1024", "dev.gve.0.%desc: gVNIC"),
    );
  });

  it("sets a fail point, which fails an attach but not the load", async () => {
    const { sh } = await bootConsole();
    const out = await sh("sysctl debug.fail_point.pci_alloc_msix='1*return(6)'; kldload if_gve && dmesg");
    expect(out).to.include("pci_alloc_msix: off -> 1*return(6)").and.include("device_attach: gve0 attach returned");
  });

  it("reads a tunable only when the module loads", async () => {
    const { sh } = await bootConsole();
    const read = "sysctl -n hw.gve.disable_hw_lro";
    expect(
      await sh(`kldload if_gve; kenv hw.gve.disable_hw_lro=1; ${read}; kldunload if_gve; kldload if_gve; ${read}`),
    ).to.equal(lines('hw.gve.disable_hw_lro="1"', "0", "1"));
  });

  it("lists files and modules", async () => {
    const { sh } = await bootConsole();
    expect(await sh("kldload -v if_gve; kldstat -n if_gve; kldstat -m pci/gve; kldunload -v if_gve.ko")).to.equal(
      lines(
        "Loaded if_gve, id=2",
        "Id Refs Address                Size Name",
        " 2    1 0xffffffff82a10000    11a40 if_gve.ko",
        "Id  Refs Name",
        "  1    1 pci/gve",
        "Unloading if_gve.ko, id=2",
      ),
    );
  });

  it("lists the bus, where a device without a driver is none0", async () => {
    const { sh } = await bootConsole();
    const ids =
      "@pci0:0:4:0:\tclass=0x020000 rev=0x00 hdr=0x00 vendor=0x1ae0 device=0x0042 subvendor=0x1ae0 subdevice=0x0058";
    expect(await sh("pciconf -l; kldload if_gve; pciconf -lv gve0")).to.equal(
      lines(
        `none0${ids}`,
        `gve0${ids}`,
        "    vendor     = 'Google, Inc.'",
        "    device     = 'Compute Engine Virtual Ethernet [gVNIC]'",
        "    class      = network",
        "    subclass   = ethernet",
      ),
    );
  });

  it("shows the kernel's messages, and clears them", async () => {
    const { sh } = await bootConsole();
    expect(await sh("dmesg -c; dmesg")).to.equal("pci0: <network, ethernet> at device 4.0 (no driver attached)\n");
  });

  it("logs the link going down before the queues and the device go", async () => {
    const { sh } = await bootConsole();
    expect(await sh("ifconfig gve0 up; kldunload if_gve; dmesg | tail -6")).to.equal(
      lines(
        "gve0: link state changed to UP",
        "gve0: link state changed to DOWN",
        "gve0: Destroyed 1 rx queues",
        "gve0: Destroyed 1 tx queues",
        "gve0: detached",
        "pci0: <network, ethernet> at device 4.0 (no driver attached)",
      ),
    );
  });

  it("counts packets, interrupts and mbufs", async () => {
    const { sh } = await bootConsole({ format: "dqo-rda" });
    await sh(`${UP} mtu 1460; sleep 100; ping -c 3 10.128.0.1`);
    expect(await sh("netstat -I gve0 -bdn")).to.equal(
      lines(
        "Name    Mtu Network        Address              Ipkts Ierrs Idrop     Ibytes    Opkts Oerrs     Obytes  Coll  Drop",
        "gve0   1460 <Link#1>       42:01:0a:80:00:02        4     0     0        354        5     0        378     0     0",
        "gve0      - 10.128.0.0/20  10.128.0.2               3     -     -        252        3     -        252     -     -",
      ),
    );
    expect(await sh("vmstat -i")).to.equal(
      lines(
        "interrupt                          total       rate",
        "irq24: gve0:tx0                        5          0",
        "irq25: gve0:rx0                        4          0",
        "Total                                  9          0",
      ),
    );
    expect(await sh("vmstat -ia")).to.include("gve0:mgmnt");
    expect(await sh("netstat -m")).to.match(/^1023\/\d+\/\d+ mbufs in use/);
    expect(await sh("kldunload if_gve; netstat -m")).to.match(/^0\/\d+\/\d+ mbufs in use/);
  });
});
