/** sysctl(9) and sysctl_add_oid(9), as drivers use them. Entries are found by name, so every number is OID_AUTO. */

import { ref, type Ref } from "../libkern/cIdioms";
import { EINVAL, EPERM, type errno_t } from "../libkern/errno";
import { panic } from "../libkern/panic";
import { counter_u64_fetch, type counter_u64_t, counter_u64_zero } from "./counter";
import {
  addOid,
  childrenOf,
  CTLFLAG_DYN,
  CTLTYPE_NODE,
  CTLTYPE_STRING,
  CTLTYPE_U32,
  CTLTYPE_U64,
  CTLTYPE_U8,
  type OidHandler,
  type sysctl_ctx_list,
  type sysctl_oid,
  type sysctl_oid_list,
  type sysctl_req,
} from "./sysctlTree";

export {
  CTLFLAG_MPSAFE,
  CTLFLAG_RD,
  CTLFLAG_RDTUN,
  CTLFLAG_RW,
  CTLFLAG_RWTUN,
  CTLFLAG_WR,
  CTLTYPE_INT,
  CTLTYPE_NODE,
  CTLTYPE_STRING,
  CTLTYPE_U32,
  CTLTYPE_U64,
  CTLTYPE_U8,
  CTLTYPE_UINT,
  sysctl_ctx_free,
  sysctl_ctx_list,
  sysctl_oid,
  sysctl_oid_list,
  sysctl_req,
} from "./sysctlTree";

export const OID_AUTO = -1;

/** Puts the old value out, and in a write stores the new one, cut to size by `convert`. */
function handleNumber(val: Ref<number>, req: sysctl_req, convert: (value: number) => number): errno_t {
  req.oldptr = convert(val.value);
  if (req.newptr === null) return 0;
  if (typeof req.newptr !== "number" || !Number.isInteger(req.newptr)) return EINVAL;
  val.value = convert(req.newptr);
  return 0;
}

/** `val` is a signed int, whatever the leaf's type. */
export function sysctl_handle_int(_oidp: sysctl_oid, val: Ref<number>, _arg2: number, req: sysctl_req): errno_t {
  return handleNumber(val, req, (value) => value | 0);
}

/** `arg2` is the size of the C buffer, with its NUL. 0 means that the string cannot grow. */
export function sysctl_handle_string(_oidp: sysctl_oid, val: Ref<string>, arg2: number, req: sysctl_req): errno_t {
  req.oldptr = val.value;
  if (req.newptr === null) return 0;
  if (typeof req.newptr !== "string" || req.newptr.length >= (arg2 || val.value.length + 1)) return EINVAL;
  val.value = req.newptr;
  return 0;
}

export function SYSCTL_CHILDREN(oid: sysctl_oid): sysctl_oid_list {
  return oid.isNode ? oid.oid_children : panic(`SYSCTL_CHILDREN: ${oid.path} is no node`);
}

export function SYSCTL_ADD_NODE(
  ctx: sysctl_ctx_list,
  parent: sysctl_oid_list,
  _nbr: typeof OID_AUTO,
  name: string,
  flags: number,
  handler: null,
  descr: string,
): sysctl_oid {
  const node = addOid(ctx, parent, name, CTLTYPE_NODE | CTLFLAG_DYN | flags, handler, "N", descr);
  return node ?? panic(`SYSCTL_ADD_NODE: ${name} is a leaf already`);
}

/** A read is synchronous, so an async handler must put its value out before it first awaits. */
export function SYSCTL_ADD_PROC<A>(
  ctx: sysctl_ctx_list,
  parent: sysctl_oid_list,
  _nbr: typeof OID_AUTO,
  name: string,
  kind: number,
  arg1: A,
  arg2: number,
  handler: (oidp: sysctl_oid, arg1: A, arg2: number, req: sysctl_req) => errno_t | Promise<errno_t>,
  fmt: string,
  descr: string,
): sysctl_oid | null {
  return addOid(ctx, parent, name, CTLFLAG_DYN | kind, (oidp, req) => handler(oidp, arg1, arg2, req), fmt, descr);
}

/** With a null `ptr` the leaf is the constant `val`. */
export function SYSCTL_ADD_U32(
  ctx: sysctl_ctx_list,
  parent: sysctl_oid_list,
  _nbr: typeof OID_AUTO,
  name: string,
  flags: number,
  ptr: Ref<number> | null,
  val: number,
  descr: string,
): sysctl_oid | null {
  const handler: OidHandler = (_oidp, req) =>
    ptr === null && req.newptr !== null ? EPERM : handleNumber(ptr ?? ref(val), req, (value) => value >>> 0);
  return addOid(ctx, parent, name, CTLTYPE_U32 | CTLFLAG_DYN | flags, handler, "IU", descr);
}

/** Follows `ptr` at each request. Any write clears the counter. */
export function SYSCTL_ADD_COUNTER_U64(
  ctx: sysctl_ctx_list,
  parent: sysctl_oid_list,
  _nbr: typeof OID_AUTO,
  name: string,
  flags: number,
  ptr: Readonly<Ref<counter_u64_t>>,
  descr: string,
): sysctl_oid | null {
  const handler: OidHandler = (_oidp, req) => {
    req.oldptr = counter_u64_fetch(ptr.value);
    if (req.newptr !== null) counter_u64_zero(ptr.value);
    return 0;
  };
  return addOid(ctx, parent, name, CTLTYPE_U64 | CTLFLAG_DYN | flags, handler, "QU", descr);
}

/** A declaration at the top of a module. It does nothing until the linker loads the module. */
export interface StaticSysctl {
  /** Puts the variable back as declared, adds the entry to `ctx`, and fetches its tunable. */
  register(ctx: sysctl_ctx_list): void;
}

export function SYSCTL_NODE(
  parent: string,
  _nbr: typeof OID_AUTO,
  name: string,
  flags: number,
  handler: null,
  descr: string,
): StaticSysctl {
  return { register: (ctx) => void addOid(ctx, childrenOf(parent), name, CTLTYPE_NODE | flags, handler, "N", descr) };
}

function staticLeaf<T>(
  parent: string,
  name: string,
  kind: number,
  ptr: Ref<T>,
  handler: OidHandler,
  fmt: string,
  descr: string,
): StaticSysctl {
  const declared = ptr.value;
  return {
    register(ctx) {
      ptr.value = declared;
      addOid(ctx, childrenOf(parent), name, kind, handler, fmt, descr);
    },
  };
}

export function SYSCTL_BOOL(
  parent: string,
  _nbr: typeof OID_AUTO,
  name: string,
  flags: number,
  ptr: Ref<boolean>,
  _val: 0,
  descr: string,
): StaticSysctl {
  const handler: OidHandler = (_oidp, req) => {
    const number = ref(Number(ptr.value));
    const error = handleNumber(number, req, (value) => Number(value !== 0));
    ptr.value = number.value !== 0;
    return error;
  };
  return staticLeaf(parent, name, CTLTYPE_U8 | flags, ptr, handler, "CU", descr);
}

export function SYSCTL_STRING(
  parent: string,
  _nbr: typeof OID_AUTO,
  name: string,
  flags: number,
  ptr: Ref<string>,
  len: number,
  descr: string,
): StaticSysctl {
  const handler: OidHandler = (oidp, req) => sysctl_handle_string(oidp, ptr, len, req);
  return staticLeaf(parent, name, CTLTYPE_STRING | flags, ptr, handler, "A", descr);
}
