/** The settings of the Internet protocols. */

import { getenv_quad } from "../kern/kenv";
import { CTLFLAG_RDTUN, CTLFLAG_RW, CTLTYPE_INT, CTLTYPE_NODE, sysctl_handle_int } from "../kern/sysctl";
import { addOid, findSysctl, sysctl__children } from "../kern/sysctlTree";
import { ref, type Ref } from "../libkern/cIdioms";
import { atBoot } from "../libkern/sysinit";

/** The host forwards nothing. What these change is that LRO stands aside, as it must on a router. */
export const ipforwarding = ref(0);
export const ip6_forwarding = ref(0);

const TCP_LRO_ENTRIES = 8;
const MAX_LRO_ENTRIES = 1024;
const LRO_ENTRIES_NAME = "net.inet.tcp.lro.entries";

/** How many flows a new LRO structure holds. The tunable is read late, because loader.conf is applied after boot. */
export function tcp_lro_entries(): number {
  const entries = ref(TCP_LRO_ENTRIES);
  getenv_quad(LRO_ENTRIES_NAME, entries);
  return Math.min(Math.max(entries.value, TCP_LRO_ENTRIES), MAX_LRO_ENTRIES);
}

function addInteger(path: string, flags: number, variable: () => Ref<number>, descr: string): void {
  const names = path.split(".");
  let parent = sysctl__children;
  for (let depth = 1; depth < names.length; depth++) {
    const node =
      findSysctl(names.slice(0, depth).join(".")) ??
      addOid(null, parent, names[depth - 1], CTLTYPE_NODE | CTLFLAG_RW, null, "N", "");
    parent = node?.oid_children ?? parent;
  }
  const kind = CTLTYPE_INT | flags;
  addOid(
    null,
    parent,
    names[names.length - 1],
    kind,
    (oid, req) => sysctl_handle_int(oid, variable(), 0, req),
    "I",
    descr,
  );
}

atBoot(() => {
  ipforwarding.value = ip6_forwarding.value = 0;
  addInteger("net.inet.ip.forwarding", CTLFLAG_RW, () => ipforwarding, "Act as an IPv4 router: turns software LRO off");
  addInteger(
    "net.inet6.ip6.forwarding",
    CTLFLAG_RW,
    () => ip6_forwarding,
    "Act as an IPv6 router: turns software LRO off",
  );
  addInteger(LRO_ENTRIES_NAME, CTLFLAG_RDTUN, () => ref(tcp_lro_entries()), "Flows that each LRO queue holds at once");
});
