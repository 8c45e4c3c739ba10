import { expect } from "chai";
import { counter_u64_add, counter_u64_alloc, counter_u64_free } from "../../../sys/kern/counter";
import { kern_setenv } from "../../../sys/kern/kenv";
import { M_WAITOK } from "../../../sys/kern/malloc";
import { readMessages } from "../../../sys/kern/msgbuf";
import { scheduler } from "../../../sys/kern/scheduler";
import * as sysctl from "../../../sys/kern/sysctl";
import { childrenOf } from "../../../sys/kern/sysctlTree";
import { findSysctl, readSysctl, type SysctlValue, walkSysctl, writeSysctl } from "../../../sys/kern/sysctlUser";
import { ref } from "../../../sys/libkern/cIdioms";
import { EINVAL, EIO, EISDIR, ENOENT, EPERM } from "../../../sys/libkern/errno";
import { liveObjects } from "../../../sys/libkern/ledger";
import { panic } from "../../../sys/libkern/panic";
import { rejection, useKernel } from "../../support/kernel";

const { OID_AUTO, CTLFLAG_RD, CTLFLAG_RW, CTLFLAG_RDTUN, SYSCTL_CHILDREN } = sysctl;

describe("sysctl", () => {
  let ctx: sysctl.sysctl_ctx_list;
  let top: sysctl.sysctl_oid;
  const write = (name: string, value: SysctlValue) => scheduler.run("sysctl", () => writeSysctl(name, value));
  const free = (context = ctx) => scheduler.run("free", () => sysctl.sysctl_ctx_free(context));
  const addNode = (parent: sysctl.sysctl_oid_list, name: string, context = ctx) =>
    sysctl.SYSCTL_ADD_NODE(context, parent, OID_AUTO, name, CTLFLAG_RD, null, "A node");
  const addU32 = (name: string, flags: number, ptr = ref(0), parent = top) =>
    sysctl.SYSCTL_ADD_U32(ctx, SYSCTL_CHILDREN(parent), OID_AUTO, name, flags, ptr, 0, "A number");

  function addProc(body: (oidp: sysctl.sysctl_oid, req: sysctl.sysctl_req) => number | Promise<number>) {
    const kind = sysctl.CTLTYPE_UINT | CTLFLAG_RW;
    sysctl.SYSCTL_ADD_PROC(
      ctx,
      SYSCTL_CHILDREN(top),
      OID_AUTO,
      "proc",
      kind,
      0,
      0,
      (o, _1, _2, r) => body(o, r),
      "I",
      "",
    );
  }

  afterEach(() => scheduler.panicked ?? free());
  useKernel();
  beforeEach(() => {
    ctx = new sysctl.sysctl_ctx_list();
    top = addNode(childrenOf("hw"), "t");
  });

  it("lists a node before its children, and those newest first", () => {
    addU32("old", CTLFLAG_RD);
    addU32("leaf", CTLFLAG_RD, ref(0), addNode(SYSCTL_CHILDREN(top), "node"));
    addU32("new", CTLFLAG_RD);
    const paths = ["hw.t", "hw.t.new", "hw.t.node", "hw.t.node.leaf", "hw.t.old"];
    expect(walkSysctl(top).map(({ path }) => path)).to.deep.equal(paths);
    expect(walkSysctl().map(({ path }) => path)).to.include.members(["debug", ...paths]);
  });

  it("describes an entry", () => {
    addU32("n", CTLFLAG_RDTUN);
    const facts = {
      type: sysctl.CTLTYPE_U32,
      isNode: false,
      isWritable: false,
      isTunable: true,
      oid_descr: "A number",
    };
    expect(findSysctl("hw.t.n")).to.include(facts);
    expect(["", "hw.", "hw.t.n.x", "constructor"].map(findSysctl)).to.deep.equal([null, null, null, null]);
  });

  it("reads and writes the driver's own variable", async () => {
    const variable = ref(5);
    addU32("n", CTLFLAG_RW, variable);
    expect(readSysctl("hw.t.n")).to.equal(5);
    expect([await write("hw.t.n", 0xffffffff), variable.value]).to.deep.equal([0, 0xffffffff]);
  });

  it("refuses a bad write, and changes nothing", async () => {
    addU32("ro", CTLFLAG_RD);
    addU32("rw", CTLFLAG_RW);
    expect([await write("hw.t.x", 1), await write("hw.t", 1)]).to.deep.equal([ENOENT, EISDIR]);
    expect([await write("hw.t.ro", 1), await write("hw.t.rw", "1")]).to.deep.equal([EPERM, EINVAL]);
    expect(["hw.t.ro", "hw.t.rw", "hw.t"].map(readSysctl)).to.deep.equal([0, 0, null]);
  });

  it("follows a counter's pointer at each read, and clears it on a write", async () => {
    const pointer = ref(counter_u64_alloc(M_WAITOK));
    sysctl.SYSCTL_ADD_COUNTER_U64(ctx, SYSCTL_CHILDREN(top), OID_AUTO, "c", CTLFLAG_RW, pointer, "");
    counter_u64_free(pointer.value);
    expect(() => readSysctl("hw.t.c")).to.throw("freed");
    pointer.value = counter_u64_alloc(M_WAITOK);
    counter_u64_add(pointer.value, 2 ** 40);
    expect(readSysctl("hw.t.c")).to.equal(2 ** 40);
    await write("hw.t.c", 1);
    expect(readSysctl("hw.t.c")).to.equal(0);
    counter_u64_free(pointer.value);
  });

  it("reads an async handler at once, and gives it a signed int", async () => {
    const val = ref(4);
    addProc(async (oidp, req) => sysctl.sysctl_handle_int(oidp, val, 0, req));
    expect(readSysctl("hw.t.proc")).to.equal(4);
    await write("hw.t.proc", 0xfffffffe);
    expect([val.value, readSysctl("hw.t.proc")]).to.deep.equal([-2, 0xfffffffe]);
  });

  it("passes on a handler's refusal", async () => {
    addProc((oidp, req) => sysctl.sysctl_handle_int(oidp, ref(1), 0, req) || EIO);
    expect([readSysctl("hw.t.proc"), await write("hw.t.proc", 1)]).to.deep.equal([null, EIO]);
  });

  it("does not lose the panic of an async handler that is read", async () => {
    addProc(async () => panic("in the handler"));
    expect(readSysctl("hw.t.proc")).to.equal(null);
    expect((await rejection(scheduler.settle())).message).to.equal("in the handler");
  });

  it("waits for a sleeping handler before it removes an entry, and lets no new request in", async () => {
    const events: unknown[] = [];
    addProc(async () => {
      await scheduler.sleepFor("slow", 1000);
      events.push(findSysctl("hw.t.proc"), "handler returns");
      return 0;
    });
    scheduler.spawn("writer", async () => void (await writeSysctl("hw.t.proc", 1)));
    await scheduler.advance(1);
    await free();
    expect(events).to.deep.equal([null, "handler returns"]);
  });

  it("keeps a shared node until its last context is freed, and counts it as live", async () => {
    const other = new sysctl.sysctl_ctx_list();
    expect(addNode(childrenOf("hw"), "t", other)).to.equal(top);
    await free();
    expect([findSysctl("hw.t"), liveObjects()]).to.deep.equal([top, { sysctl_oid: 1 }]);
    await free(other);
    expect(findSysctl("hw.t")).to.equal(null);
    expect(() => addU32("late", CTLFLAG_RD)).to.throw("removed by free");
  });

  it("refuses a second leaf of one name", () => {
    addU32("n", CTLFLAG_RD, ref(1));
    expect([addU32("n", CTLFLAG_RD, ref(2)), readSysctl("hw.t.n")]).to.deep.equal([null, 1]);
    expect(readMessages()).to.contain("can't re-use a leaf (hw.t.n)");
  });

  it("takes a tunable only if it is a number of the leaf's type", () => {
    const values = ["1", "0x2", "0", "YES", "256", "-1"].map((text, i) => {
      kern_setenv(`hw.t.b${i}`, text);
      sysctl.SYSCTL_BOOL("hw.t", OID_AUTO, `b${i}`, CTLFLAG_RDTUN, ref(false), 0, "").register(ctx);
      return readSysctl(`hw.t.b${i}`);
    });
    expect(values).to.deep.equal([1, 1, 0, 0, 0, 0]);
  });

  it("keeps a string within its buffer", async () => {
    kern_setenv("hw.t.s", "ab");
    sysctl.SYSCTL_STRING("hw.t", OID_AUTO, "s", sysctl.CTLFLAG_RWTUN, ref(""), 4, "").register(ctx);
    expect([await write("hw.t.s", "abcd"), readSysctl("hw.t.s")]).to.deep.equal([EINVAL, "ab"]);
    expect([await write("hw.t.s", "abc"), readSysctl("hw.t.s")]).to.deep.equal([0, "abc"]);
  });
});
