import { expect } from "chai";
import { scheduler } from "../../../sys/kern/scheduler";
import { EACCES, EAGAIN, EINVAL, ENOMEM, ENXIO, EOPNOTSUPP, ETIMEDOUT } from "../../../sys/libkern/errno";
import { rejection } from "../../support/kernel";
import { FORMATS, inEach, loaded, powerOn, QPL_FORMATS, running } from "./vm";

const ERRORS = {
  aborted: EAGAIN,
  "already-exists": EINVAL,
  cancelled: EAGAIN,
  dataloss: EAGAIN,
  "deadline-exceeded": ETIMEDOUT,
  "failed-precondition": EAGAIN,
  "internal-error": EINVAL,
  "invalid-argument": EINVAL,
  "not-found": EINVAL,
  "out-of-range": EINVAL,
  "permission-denied": EACCES,
  unauthenticated: EACCES,
  "resource-exhausted": ENOMEM,
  unavailable: EAGAIN,
  unimplemented: EOPNOTSUPP,
  "unknown-error": EINVAL,
};

describe("the admin queue", () => {
  Object.entries(ERRORS).forEach(([status, errno], i) => {
    it(`turns the status ${status} into errno ${errno}`, async () => {
      const vm = await loaded("gqi-qpl", { faults: { "admin-fail": { opcode: "describe-device", status } } });
      expect(vm.log())
        .to.include(`gve0: AQ command(1): failed with status ${i - 16}\n`)
        .and.include(`attach returned ${errno}\n`)
        .and.not.include("unknown status");
    });
  });

  it("counts a command that failed, and not one whose status was never set", async () => {
    const vm = await running("gqi-qpl");
    vm.nic.setFault("admin-fail", { opcode: "set-driver-parameter" });
    await vm.sh("ifconfig gve0 mtu 1400");
    vm.nic.setFault("admin-no-status", { opcode: "set-driver-parameter" });
    await vm.sh("ifconfig gve0 mtu 1400");
    vm.expectLeaves("adminq_stats", { adminq_cmd_fail: 1, adminq_timeouts: 0, adminq_set_driver_parameter_cnt: 2 });
    expect(vm.ifp.if_mtu).to.equal(1500);
  });

  it("waits for a command that is slow", async () => {
    const vm = await running("gqi-qpl");
    vm.nic.setFault("admin-slow", { opcode: "set-driver-parameter", delay: 100_000 });
    await vm.sh("ifconfig gve0 mtu 1400");
    expect([vm.ifp.if_mtu, vm.leaf("adminq_stats.adminq_timeouts")]).to.deep.equal([1400, 0]);
  });

  it("gives up on a command after 200 ms, and works on once the device has caught up", async () => {
    const vm = await running("gqi-qpl");
    vm.nic.setFault("admin-hang", { opcode: "set-driver-parameter" });
    const began = scheduler.now;
    scheduler.spawn("device", () => scheduler.sleepFor("catch up", 190e6).then(() => vm.nic.clearFault()));
    await vm.sh("ifconfig gve0 mtu 1400");
    expect(vm.log()).to.include("AQ commands timed out, need to reset AQ\n");
    expect(scheduler.now - began).to.equal(200e6);
    expect([vm.ifp.if_mtu, vm.leaf("adminq_stats.adminq_timeouts"), vm.resets]).to.deep.equal([1500, 1, 0]);
    await vm.expectPing();
  });

  it("sends nothing behind a command that hangs, and recovers by a reset", async () => {
    const vm = await running("gqi-qpl");
    vm.nic.setFault("admin-hang", { opcode: "set-driver-parameter" });
    await rejection(vm.sh("ifconfig gve0 mtu 1400"));
    await vm.settle();
    expect(vm.log()).to.include(`Failed to register qpl 0, err: ${EINVAL}\n`);
    expect(vm.resets).to.equal(1);
    await vm.expectPing();
  });

  it("keeps its page until the device has let go of it", async () => {
    const vm = await loaded("gqi-qpl", { faults: { "release-slow": { delay: 90_000 } } });
    const began = scheduler.now;
    await vm.sh("kldunload if_gve");
    expect(vm.log().match(/Waiting until admin queue is released/g)).to.have.length(5);
    expect(scheduler.now - began).to.equal(100e6);
  });

  it("goes round its ring of 64 commands", async () => {
    const vm = await running("gqi-qpl");
    for (let round = 0; round < 10; round++) await vm.sh("ifconfig gve0 down up");
    vm.expectLeaves("adminq_stats", { adminq_prod_cnt: 87, adminq_cmd_fail: 0 });
    expect(vm.nic.counters.adminCommands).to.equal(87);
  });

  it("fails the attach with ENXIO if the device refuses its resources", async () => {
    const vm = await loaded("gqi-qpl", { faults: { "admin-fail": { opcode: "configure-device-resources" } } });
    expect(vm.log()).to.include(`attach returned ${ENXIO}\n`);
  });

  for (const [skip, what] of ["queue", "driver's description", "descriptor", "counters", "doorbell array"].entries()) {
    it(`fails the attach with ENOMEM if there is no memory for the ${what}`, async () => {
      const vm = await powerOn("gqi-qpl");
      await vm.fail("bus_dmamem_alloc", { skip, count: 1 });
      await vm.sh("kldload if_gve");
      expect(vm.log()).to.include(`attach returned ${ENOMEM}\n`);
    });
  }
});

describe("a command that fails while the interface comes up or goes down", () => {
  inEach(FORMATS.slice(0, 2), (format) => {
    for (const side of ["rx", "tx"]) {
      it(`undoes the ${side} queues already made, and brings a reset that works`, async () => {
        const vm = await loaded(format, { nic: { queues: 2 } });
        vm.nic.setFault("admin-fail", { opcode: `create-${side}-queue`, skip: 1 });
        await vm.sh("ifconfig gve0 up");
        expect(vm.log()).to.include(
          `Failed to create ${side}q 1, err: 22\ngve0: Destroyed 1 ${side} queues\ngve0: Scheduling reset task!\n`,
        );
        expect(vm.resets).to.equal(1);
        await vm.expectPing();
      });

      it(`brings a reset if a ${side} queue will not go`, async () => {
        const vm = await running(format);
        vm.nic.setFault("admin-fail", { opcode: `destroy-${side}-queue` });
        await vm.sh("ifconfig gve0 down");
        expect(vm.log()).to.include(`Failed to destroy ${side}q 0, err: 22\ngve0: Scheduling reset task!\n`);
        expect(vm.resets).to.equal(1);
      });
    }
  });

  inEach(QPL_FORMATS, (format) => {
    for (const id of [0, 1]) {
      it(`brings a reset if page list ${id} is refused, or will not go`, async () => {
        const vm = await loaded(format);
        vm.nic.setFault("admin-fail", { opcode: "register-page-list", skip: id });
        await vm.sh("ifconfig gve0 up");
        expect(vm.log()).to.include(`Failed to register qpl ${id}, err: 22\ngve0: Scheduling reset task!\n`);
        await vm.expectPing();

        vm.nic.setFault("admin-fail", { opcode: "unregister-page-list", skip: id });
        await vm.sh("ifconfig gve0 down");
        expect(vm.log().match(/Failed to unregister.*/g)).to.deep.equal([`Failed to unregister qpl ${id}, err: 22`]);
        expect(vm.resets).to.equal(2);
      });
    }
  });
});
