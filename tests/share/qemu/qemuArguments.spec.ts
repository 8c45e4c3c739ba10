import { expect } from "chai";
import { UsageError } from "../../../share/bin/errors";
import { planQemu } from "../../../share/qemu/qemuArguments";

const [MIB, GIB] = [2 ** 20, 2 ** 30];
const plan = (line: string) => planQemu(line.split(" "));

describe("QEMU's arguments", () => {
  for (const [line, bytes] of Object.entries({
    "disk.img": 512 * MIB,
    "-m 0": 128 * MIB,
    "-m 512": 512 * MIB,
    "--m 512M": 512 * MIB,
    "-m 6g": 6 * GIB,
    "-m 1.5G": 1.5 * GIB,
    "-m 1T": 1024 * GIB,
    "-m 262144k": 256 * MIB,
    "-m 268435457B": 256 * MIB + 8192,
    "-m 0x200": 512 * MIB,
    "-m size=4096": 4 * GIB,
    "-m 4G,slots=2,maxmem=8G": 4 * GIB,
    "-m slots=2,size=2G,maxmem=8G": 2 * GIB,
    "-m 1G -m 2G": 2 * GIB,
    "-m 1G -m slots=2,maxmem=8G": GIB,
    "-M q35,memory.size=3G": 3 * GIB,
    "-m 1G -append -m -name -m": GIB,
  })) {
    it(`give ${line} a shared memory of ${bytes} bytes`, () => {
      const { memoryBytes, args } = plan(line);
      expect(memoryBytes).to.equal(bytes);
      expect(args[1]).to.include(`,size=${bytes},`);
    });
  }

  it("keep the user's own as they are, with the device after them", () => {
    const own = ["-machine", "q35", "-append", "a b,c $HOME", "-device", "virtio-rng,addr=3"];
    expect(planQemu(own).args.slice(-2 - own.length, -2)).to.deep.equal(own);
  });

  it("turn QEMU's default NIC off, unless the user sets up a network", () => {
    expect(plan("disk.img").args.join(" ")).to.include("-nic none");
    expect(plan("-netdev hubport,id=n,hubid=0").args).not.to.include("-nic");
  });

  it("run all CPUs in one thread, unless the user chooses an accelerator", () => {
    expect(plan("-smp 4").args).to.include("tcg,thread=single");
    for (const line of [
      "-enable-kvm",
      "-accel kvm -smp 1",
      "-M accel=kvm",
      "-accel tcg,thread=single,tb-size=9 -smp 2",
    ]) {
      expect(plan(line).args, line).not.to.include("tcg,thread=single");
    }
  });

  for (const [line, message] of Object.entries({
    "-m lots": '"lots" is not a memory size',
    "-m -1G": '"-1G" is not a memory size',
    "-m 4GB": '"4GB" is not a memory size',
    "-m 1E": "of up to 16T",
    "-m": '"" is not a memory size',
    "-daemonize": "-daemonize cannot be used",
    "-qtest stdio": "-qtest cannot be used",
    "-mem-path /huge": "-mem-path cannot be used",
    "-numa node": "-numa cannot be used",
    "-M pc,memory-backend=mine": "memory-backend= cannot be used",
    "-device intel-iommu,intremap=on": "intel-iommu cannot be used",
    "-enable-kvm -smp 2": "in parallel",
    "-accel tcg -smp cores=2": "in parallel",
    "-M accel=kvm,smp.cpus=2": "in parallel",
  })) {
    it(`refuse ${line}`, () => expect(() => plan(line)).to.throw(UsageError, message));
  }
});
