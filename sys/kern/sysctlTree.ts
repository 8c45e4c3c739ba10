/** The sysctl tree: its entries, and adding, finding and removing them. Drivers use it through `sysctl.ts`. */

import { callers, here } from "../libkern/checks";
import { ref } from "../libkern/cIdioms";
import type { errno_t } from "../libkern/errno";
import { Ledger } from "../libkern/ledger";
import { panic } from "../libkern/panic";
import { atBoot } from "../libkern/sysinit";
import { getenv_quad, kern_getenv } from "./kenv";
import { printf } from "./msgbuf";
import { SleepQueue } from "./sleepqueue";

const CTLTYPE = 0xf;
export const CTLTYPE_NODE = 0x1;
export const CTLTYPE_INT = 0x2;
export const CTLTYPE_STRING = 0x3;
export const CTLTYPE_UINT = 0x6;
export const CTLTYPE_U64 = 0x9;
export const CTLTYPE_U8 = 0xa;
export const CTLTYPE_U32 = 0xf;

export const CTLFLAG_RD = 0x80000000 | 0;
export const CTLFLAG_WR = 0x40000000;
export const CTLFLAG_RW = CTLFLAG_RD | CTLFLAG_WR;
/** Added at run time by a driver, which must also remove it. */
export const CTLFLAG_DYN = 0x02000000;
export const CTLFLAG_TUN = 0x00080000;
export const CTLFLAG_RDTUN = CTLFLAG_RD | CTLFLAG_TUN;
export const CTLFLAG_RWTUN = CTLFLAG_RW | CTLFLAG_TUN;
export const CTLFLAG_MPSAFE = 0x00040000;

/** The least and the greatest value of each numeric type. */
const RANGES = new Map<number, readonly [number, number]>([
  [CTLTYPE_INT, [-(2 ** 31), 2 ** 31 - 1]],
  [CTLTYPE_UINT, [0, 2 ** 32 - 1]],
  [CTLTYPE_U64, [0, Number.MAX_SAFE_INTEGER]],
  [CTLTYPE_U8, [0, 255]],
  [CTLTYPE_U32, [0, 2 ** 32 - 1]],
]);

export type SysctlValue = number | string;

/** Where C passes buffers, this passes values. */
export class sysctl_req {
  /** What the handler put out. */
  oldptr: SysctlValue | null = null;

  /** `newptr` is the value to write, or null in a read. */
  constructor(readonly newptr: SysctlValue | null) {}
}

export type OidHandler = (oidp: sysctl_oid, req: sysctl_req) => errno_t | Promise<errno_t>;

export class sysctl_oid_list {
  /** By name, oldest first. */
  readonly members = new Map<string, sysctl_oid>();

  /** `node` is null at the top of the tree. */
  constructor(readonly node: sysctl_oid | null) {}
}

export class sysctl_oid {
  readonly oid_children: sysctl_oid_list = new sysctl_oid_list(this);
  oid_refcnt = 1;
  /** Writes that are inside the handler now. */
  oid_running = 0;
  /** Set as soon as removal begins, so that no new request starts. */
  removedBy: string | null = null;

  /** A node has no handler. */
  constructor(
    readonly oid_parent: sysctl_oid_list,
    readonly oid_name: string,
    readonly oid_kind: number,
    readonly oid_handler: OidHandler | null,
    readonly oid_fmt: string,
    readonly oid_descr: string,
  ) {}

  /** The whole dotted name. */
  get path(): string {
    const { node } = this.oid_parent;
    return node === null ? this.oid_name : `${node.path}.${this.oid_name}`;
  }

  /** One of the CTLTYPE values. */
  get type(): number {
    return this.oid_kind & CTLTYPE;
  }

  get isNode(): boolean {
    return this.type === CTLTYPE_NODE;
  }

  get isWritable(): boolean {
    return (this.oid_kind & CTLFLAG_WR) !== 0;
  }

  get isTunable(): boolean {
    return (this.oid_kind & CTLFLAG_TUN) !== 0;
  }
}

/** Remembers entries, so that they can be removed together. */
export class sysctl_ctx_list {
  readonly entries: sysctl_oid[] = [];
}

const ledger = new Ledger("sysctl_oid");
export const sysctl__children = new sysctl_oid_list(null);
let handlerReturns = new SleepQueue();

atBoot(() => {
  sysctl__children.members.clear();
  handlerReturns = new SleepQueue();
  const roots = { debug: "Debugging", hw: "hardware", dev: "" };
  for (const [name, descr] of Object.entries(roots)) {
    addOid(null, sysctl__children, name, CTLTYPE_NODE | CTLFLAG_RW, null, "N", descr);
  }
});

export function findSysctl(path: string): sysctl_oid | null {
  let oid: sysctl_oid | null = null;
  for (const name of path.split(".")) {
    const list: sysctl_oid_list = oid?.oid_children ?? sysctl__children;
    oid = list.members.get(name) ?? null;
    if (oid === null || oid.removedBy !== null) return null;
  }
  return oid;
}

/** The list under a node that must exist. */
export function childrenOf(path: string): sysctl_oid_list {
  const oid = findSysctl(path);
  return oid?.isNode ? oid.oid_children : panic(`sysctl: there is no node ${path}`);
}

/** A tunable that is no number of the leaf's type is passed over. */
function loadTunable(oid: sysctl_oid): void {
  const range = RANGES.get(oid.type);
  const number = ref(0);
  let value: SysctlValue | null = null;
  if (range === undefined) value = kern_getenv(oid.path);
  else if (getenv_quad(oid.path, number) && number.value >= range[0] && number.value <= range[1]) value = number.value;
  if (value === null) return;
  const error = oid.oid_handler?.(oid, new sysctl_req(value));
  if (typeof error === "number" && error !== 0) printf("Setting sysctl %s failed: %d\n", oid.path, error);
}

/** Adding a node that exists shares it. Any other clash of names is refused with null. */
export function addOid(
  ctx: sysctl_ctx_list | null,
  parent: sysctl_oid_list,
  name: string,
  kind: number,
  handler: OidHandler | null,
  fmt: string,
  descr: string,
): sysctl_oid | null {
  const { node } = parent;
  if (node !== null && node.removedBy !== null) {
    panic(`sysctl: ${name} is added under ${node.path}\n  removed by ${node.removedBy}\n  now ${callers()}`);
  }
  const oid = new sysctl_oid(parent, name.replaceAll(".", "_"), kind, handler, fmt, descr);
  const existing = parent.members.get(oid.oid_name);
  if (existing === undefined) {
    parent.members.set(oid.oid_name, oid);
    if ((kind & CTLFLAG_DYN) !== 0) ledger.acquire(oid);
    if (oid.isTunable) loadTunable(oid);
  } else if (existing.isNode && oid.isNode) {
    existing.oid_refcnt++;
  } else {
    printf("sysctl_add_oid: can't re-use a leaf (%s)!\n", oid.path);
    return null;
  }
  ctx?.entries.push(existing ?? oid);
  return existing ?? oid;
}

/** Runs a handler that may sleep. The entry cannot go away meanwhile. */
export async function runHandler(oid: sysctl_oid, handler: OidHandler, req: sysctl_req): Promise<errno_t> {
  oid.oid_running++;
  const error = await handler(oid, req);
  if (--oid.oid_running === 0 && oid.removedBy !== null) handlerReturns.wakeup();
  return error;
}

/** Removes a context's entries, newest first, and waits for each one's handler to return. */
export async function sysctl_ctx_free(ctx: sysctl_ctx_list): Promise<void> {
  for (const oid of ctx.entries.splice(0).reverse()) {
    if (--oid.oid_refcnt > 0) continue;
    for (const child of oid.oid_children.members.values()) {
      panic(`sysctl_ctx_free: ${oid.path} still holds ${child.oid_name}, which is in no context or in another`);
    }
    oid.removedBy = here();
    while (oid.oid_running > 0) await handlerReturns.sleep("oidrm");
    oid.oid_parent.members.delete(oid.oid_name);
    if ((oid.oid_kind & CTLFLAG_DYN) !== 0) ledger.release(oid);
  }
}
