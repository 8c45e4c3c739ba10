/** The sysctl tree as a program sees it, through sysctl(3). */

import { EISDIR, ENOENT, EPERM, type errno_t } from "../libkern/errno";
import "./fail";
import { scheduler } from "./scheduler";
import {
  CTLTYPE_UINT,
  findSysctl,
  runHandler,
  sysctl__children,
  type sysctl_oid,
  type sysctl_oid_list,
  sysctl_req,
  type SysctlValue,
} from "./sysctlTree";

export { findSysctl, type SysctlValue };

function below(list: sysctl_oid_list): sysctl_oid[] {
  const members = [...list.members.values()].filter((oid) => oid.removedBy === null);
  return members.reverse().flatMap((oid) => walkSysctl(oid));
}

/** An entry and all below it, or the whole tree. A node comes before its children, and they come newest first. */
export function walkSysctl(from?: sysctl_oid): sysctl_oid[] {
  return from === undefined ? below(sysctl__children) : [from, ...below(from.oid_children)];
}

/** A leaf's value, at once. Null for an unknown name, a node, or a handler that refuses. */
export function readSysctl(path: string): SysctlValue | null {
  const oid = findSysctl(path);
  if (oid === null || oid.oid_handler === null) return null;
  const req = new sysctl_req(null);
  const result = oid.oid_handler(oid, req);
  if (typeof result !== "number") {
    // The panic of an async handler shows only later. A thread carries it to the scheduler.
    result.catch(() => scheduler.spawn(`sysctl ${path}`, async () => void (await result)));
  } else if (result !== 0) {
    return null;
  }
  return oid.type === CTLTYPE_UINT && typeof req.oldptr === "number" ? req.oldptr >>> 0 : req.oldptr;
}

/** May sleep, so it must run in a kernel thread. */
export async function writeSysctl(path: string, value: SysctlValue): Promise<errno_t> {
  const oid = findSysctl(path);
  if (oid === null) return ENOENT;
  if (oid.oid_handler === null) return EISDIR;
  if (!oid.isWritable) return EPERM;
  return runHandler(oid, oid.oid_handler, new sysctl_req(value));
}
